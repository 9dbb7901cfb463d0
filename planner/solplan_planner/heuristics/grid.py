"""Choosing how many levels of an axis make one cell of a relaxation.

A relaxation rounds every amount down to whole cells, and what that gives away makes its bound loose. So a
cell is a multiple of the step that most amounts share: one cost of 1.01 among whole numbers makes the axis a
hundred times finer, and leaves the cells as they were.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from solplan_planner.heuristics.rows import counting
from solplan_planner.kernels.jit import Floats, Ints
from solplan_planner.task.model import COVER, Task
from solplan_planner.task.packed import SHIFT

_SHARED_BY = 0.75
"""The share of the amounts that a step must divide. Above a half, so that even numbers do not by chance."""
_MOVES, _VALUES = 200, 12
"""A step is judged on so many moves, and so many values of each. More only takes longer."""
_CANDIDATES = 32
"""The steps that are tried. A good one is nearly always among the first few."""


class Draws(NamedTuple):
    """All that the moves take from one axis, move after move."""

    moves: Ints
    shifts: Ints
    odds: Floats


def draws_on(task: Task, axis: int) -> Draws:
    counts = np.array([len(move[axis]) for move in task.moves])
    rows = np.fromiter(chain.from_iterable(move[axis] for move in task.moves), SHIFT, counts.sum())
    return Draws(counting(counts)[0], rows["shift"].copy(), rows["probability"].copy())


def shared_step(task: Task, axis: int) -> int:
    """The largest number of levels of which most amounts are multiples."""
    shifts, weights = _sample(task, axis)
    some = shifts[:: len(shifts) // _CANDIDATES + 1]
    steps = np.unique(np.gcd.outer(some, some))
    shared = (shifts % steps[:, None] == 0) @ weights >= _SHARED_BY * weights.sum()
    # A step above an amount would make that one free, and a cycle of such steps endless.
    return int(steps[shared & (steps <= shifts.min(initial=task.axes[axis].top))].max(initial=1))


def step_for(task: Task, axis: int, cells: int) -> int:
    """A step that cuts the axis into at most so many cells, and gives little away."""
    shared = shared_step(task, axis)
    fewest = task.axes[axis].top // shared // cells + 1
    shifts, weights = _sample(task, axis)
    steps = shared * np.arange(fewest, fewest + min(fewest, _CANDIDATES))
    return int(steps[np.argmin(shifts % steps[:, None] @ weights)])


def _sample(task: Task, axis: int) -> tuple[Ints, Floats]:
    """Amounts that can be survived, and how much each counts."""
    moves, top = task.moves[COVER + 1 :], task.axes[axis].top
    rows = []
    for move in moves[:: len(moves) // _MOVES + 1]:
        # The least value, and some from the middle. They are neighbours, so that they show the true spacing.
        middle = max((len(move[axis]) - _VALUES) // 2, 1)
        some = move[axis][:1] + move[axis][middle : middle + _VALUES]
        total = sum(p for _, p in some) or 1.0
        rows += [(shift, p / total) for shift, p in some if 0 < shift <= top]
    table = np.array(rows, SHIFT)
    return table["shift"], table["probability"]
