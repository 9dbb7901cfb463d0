"""Minimising a convex function of non-negative prices, by the proximal bundle method.

Every evaluation adds a plane below the function. The next prices minimise the highest plane, plus the squared
distance from the best prices so far over twice a reach, which follows how well the planes predict.
"""

import numpy as np

from solplan_planner.kernels.jit import Floats, kernel, summing

_PLANES = 64
"""More planes need fewer evaluations, and make each choice of prices dearer."""
_DUAL_STEPS = 200
"""In one choice of prices. It starts from the last one's weights, so it need not converge."""
_FURTHER, _NEARER = 1.5, 0.9
"""What the reach is multiplied by after a step that went as predicted, and after one that went too far."""


class Bundle:
    def __init__(self, centre: Floats, reach: float) -> None:
        self.centre, self.value, self.reach = centre, np.inf, reach
        """The best prices, and the function's value there."""
        self.promise = np.inf
        """How much lower the planes allow the last proposal to be."""
        self._slopes, self._heights = np.zeros((_PLANES, len(centre))), np.zeros(_PLANES)
        self._weights, self._count = np.zeros(_PLANES), 0
        self._weights[0] = 1.0

    def restate(self, value: float, slope: Floats) -> None:
        """Take the value at the centre, after the function has risen. Its planes still lie below it."""
        self.value = value
        self._add_plane(self.centre, value, slope)

    def propose(self) -> Floats:
        count = self._count
        slopes, heights, weights = self._slopes[:count], self._heights[:count], self._weights[:count]
        free = self.centre - self.reach * (weights @ slopes)
        _balance(slopes, heights, weights, free, self.reach, self.value * 1e-6)
        prices: Floats = np.maximum(free, 0)
        self.promise = self.value - float(weights @ (heights + slopes @ prices))
        return prices

    def learn(self, prices: Floats, value: float, slope: Floats) -> None:
        """Take the value and a subgradient at the last proposal."""
        self._add_plane(prices, value, slope)
        if self.value - value > self.promise / 2:
            self.reach *= _FURTHER
        elif value - self.value > self.promise:
            self.reach *= _NEARER
        if value < self.value:
            self.centre, self.value = prices, value

    def _add_plane(self, prices: Floats, value: float, slope: Floats) -> None:
        slopes, heights, weights, row = self._slopes, self._heights, self._weights, self._count
        if row < _PLANES:
            self._count += 1
        else:
            # Make room by merging the two that matter least.
            row, other = np.lexsort((heights + slopes @ self.centre, weights))[:2]
            share = weights[row] / (weights[row] + weights[other] + 1e-300)
            slopes[other] += share * (slopes[row] - slopes[other])
            heights[other] += share * (heights[row] - heights[other])
            weights[other], weights[row] = weights[other] + weights[row], 0.0
        slopes[row], heights[row] = slope, value - slope @ prices


@summing
def _rise(slope: Floats, free: Floats) -> float:
    total = 0.0
    for i in range(len(free)):
        total += slope[i] * max(free[i], 0.0)
    return total


@kernel
def _balance(
    slopes: Floats, heights: Floats, weights: Floats, free: Floats, reach: float, tolerance: float
) -> None:
    """Move weight from low planes to high ones. `free` is the resulting prices, not yet cut at 0."""
    for _ in range(_DUAL_STEPS):
        high, low, highest, lowest = 0, 0, -np.inf, np.inf
        for plane in range(len(heights)):
            height = heights[plane] + _rise(slopes[plane], free)
            if height > highest:
                high, highest = plane, height
            if height < lowest and weights[plane] > 0:
                low, lowest = plane, height
        if highest - lowest <= tolerance:
            return
        curvature = 1e-300
        for i in range(len(free)):
            curvature += reach * (slopes[high, i] - slopes[low, i]) ** 2
        moved = min(weights[low], (highest - lowest) / curvature)
        weights[high] += moved
        weights[low] -= moved
        for i in range(len(free)):
            free[i] -= reach * moved * (slopes[high, i] - slopes[low, i])
