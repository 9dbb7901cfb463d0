"""The few thresholds that best explain why an action is chosen.

A tree can cut an action's region into many slivers. Growing them into the largest boxes that hold no other
action gives rules that are exact and short, and the simulated levels say which of these matter.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from solplan_policies.trees import Leaf
from solplan_sim.monte_carlo.ticks import Floats

_MAX_RULES = 3
_SEEDS = 4


def explain(action: str | None, leaves: Sequence[Leaf], points: Floats) -> list[tuple[Leaf, float]]:
    """Boxes in which the action is chosen, each with the share of the points (rows) that it adds."""
    low, high = np.array([(leaf.low, leaf.high) for leaf in leaves], np.float64).swapaxes(0, 1)
    own = np.array([leaf.action == action for leaf in leaves])
    others, axes, total = (low[~own], high[~own]), list(range(low.shape[1])), len(points)
    low, high = low[own], high[own]
    rules: list[tuple[Leaf, float]] = []
    while len(points) and len(rules) < _MAX_RULES:
        spaced = points[np.lexsort(points.T)][len(points) // (2 * _SEEDS) :: max(len(points) // _SEEDS, 1)]
        seeds = sorted({int(k) for point in spaced for k in np.flatnonzero(_inside(point, low, high))})
        boxes = [_grown(low[k], high[k], others, order) for k in seeds for order in (axes, axes[::-1])]
        if not boxes:
            break
        box = max(boxes, key=lambda box: int(_inside(points, *box).sum()))
        covered = _inside(points, *box)
        rules.append((Leaf(action, tuple(box[0].tolist()), tuple(box[1].tolist())), covered.sum() / total))
        points = points[~covered]
    return rules


def _inside(points: Floats, low: Floats, high: Floats) -> NDArray[np.bool_]:
    return np.asarray(((low <= points) & (points < high)).all(axis=-1))


def _grown(
    low: Floats, high: Floats, others: tuple[Floats, Floats], axes: list[int]
) -> tuple[Floats, Floats]:
    """The box stretched along each axis in turn, until it touches one of the others."""
    low, high = low.copy(), high.copy()
    for axis in axes:
        overlaps = (others[0] < high) & (low < others[1])
        overlaps[:, axis] = True
        starts, ends = (corners[overlaps.all(axis=1), axis] for corners in others)
        low[axis] = ends[ends <= low[axis]].max(initial=0)
        high[axis] = starts[starts >= high[axis]].min(initial=np.inf)
    return low, high
