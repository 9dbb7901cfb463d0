"""Minimising a convex function of non-negative prices, by the proximal bundle method."""

from collections.abc import Callable

import numpy as np

from solplan_planner.kernels.jit import Floats

_TOLERANCE = 2e-3
_DUAL_STEPS = 40


def minimise(
    evaluate: Callable[[Floats], tuple[float, Floats] | None],
    guess: Floats,
    safe: Floats,
    reach: float,
    steps: int,
) -> Floats:
    """The best prices found in so many evaluations.

    `evaluate` gives a value and a subgradient, or None where the function is infinite, as it should not be at
    `safe`. Every evaluation adds a plane below the function; the next prices minimise the highest plane, plus
    the squared distance from the best prices over twice `reach`.
    """
    best, least, prices = safe, np.inf, guess
    slopes, heights, weights = np.zeros((steps, len(guess))), np.zeros(steps), np.zeros(steps)
    weights[0], planes = 1.0, 0
    for _ in range(steps):
        if (found := evaluate(prices)) is None:
            prices = (prices + best) / 2 if planes else safe
            continue
        value, slopes[planes] = found
        heights[planes] = value - slopes[planes] @ prices
        planes += 1
        if value < least:
            best, least = prices, value
        prices, floor = _lowest(
            slopes[:planes], heights[:planes], weights[:planes], best, reach, _TOLERANCE * least / 10
        )
        if least - floor <= _TOLERANCE * least:
            break
    return best


def _lowest(
    slopes: Floats, heights: Floats, weights: Floats, centre: Floats, reach: float, tolerance: float
) -> tuple[Floats, float]:
    """The next prices and the planes' mean height there, by moving weight from low planes to high ones."""
    free = centre - reach * (weights @ slopes)
    for _ in range(_DUAL_STEPS):
        at = heights + slopes @ np.maximum(free, 0)
        high, low = at.argmax(), np.where(weights > 0, at, np.inf).argmin()
        if at[high] - at[low] <= tolerance:
            break
        direction = slopes[high] - slopes[low]
        moved = min(weights[low], (at[high] - at[low]) / (reach * direction @ direction + 1e-300))
        weights[high] += moved
        weights[low] -= moved
        free -= reach * moved * direction
    prices = np.maximum(free, 0)
    return prices, float(weights @ (heights + slopes @ prices))
