"""Making a policy keep a safety margin, against the part of each amount that the resolution hides.

No weight can do that where the model sees no risk at all, as when a policy leaves exactly its worst case.
"""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from solplan_planner.extract.solution import Solution
from solplan_planner.kernels.values import block_of
from solplan_planner.task.model import Task


def with_safety_margin(task: Task, solution: Solution, amounts: Mapping[str, Fraction]) -> Solution:
    """The policy that decides as if it had so much less of each resource. Its worth is not yet known."""
    packed, grid, values = solution.packed, solution.grid, solution.values
    axes = range(len(task.axes)) if grid is None else grid.axes
    margins = [axis.shift(amounts.get(axis.resource or "", Fraction(0))) for axis in task.axes]
    choices = values.choices.copy()
    for node in filter(solution.acts, range(len(values.shapes))):
        block, levels = block_of(values, choices, node), solution.value_block(node).levels
        cells = (np.searchsorted(levels[a], levels[a] - margins[a], "right") - 1 for a in axes)
        lower = block[np.ix_(*(own.clip(0) for own in cells))]
        # On a grid, the solution itself sees to it that each choice applies.
        if grid is None:
            ends = packed.boxes[packed.branches["rule"][solution.edges(node)["branch"]]]
            for axis, own in enumerate(np.ix_(*levels)):
                low, high = np.vstack([[0, task.axes[axis].top + 1], ends[:, axis]]).T
                lower = np.where((low[lower] <= own) & (own < high[lower]), lower, block)
        block[...] = lower
    return replace(solution, pins=None, has_margin=True).with_choices(choices)
