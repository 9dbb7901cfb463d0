"""Estimating the work of a backup from the task alone."""

from collections.abc import Mapping

import numpy as np

from solplan_planner.search import tuning
from solplan_planner.task.packed import Packed


def work_of_a_cell(packed: Packed, steps: Mapping[int, int] | None = None) -> float:
    """For one edge. With `steps`, on those axes alone and with so many levels in a cell."""
    moves = packed.branches["move"]
    if steps is None:
        ranges = packed.moves[moves]
        draws = ranges["end_row"] - ranges["first_row"] + ranges["end_column"] - ranges["first_column"]
    else:
        extents = packed.extents[moves][:, list(steps)]
        # An amount is taken to spread as far above its mean as below.
        widths = 1 + 2.0 * (extents[:, :, 1] - extents[:, :, 0]) / np.array(list(steps.values()))
        draws = widths[:, :-1].prod(axis=1) + widths[:, -1:].sum(axis=1)
    return float(tuning.WORK_OF_A_DRAW * max(draws.sum(), 1) / max(len(draws), 1))
