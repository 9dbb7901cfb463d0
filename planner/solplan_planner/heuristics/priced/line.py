"""The task along one axis, as the machine reads it, and what its steps take from the other axes.

Unlike `relax`, this keeps upper limits and negative rewards, on which time windows depend.
"""

from typing import NamedTuple

import numpy as np

from solplan_planner.heuristics.grid import Draws
from solplan_planner.heuristics.guide import Problem
from solplan_planner.heuristics.priced.machine import OPTION, PADDING, STEP, Machine
from solplan_planner.heuristics.priced.memory import Memory
from solplan_planner.heuristics.priced.outline import Outline
from solplan_planner.kernels.jit import Array, Flags, Floats, Ints
from solplan_planner.task.model import COVER, Task, greatest

_SLACKS = (0.0, 0.01, 0.025, 0.05, 0.1, 0.2)
"""The shares of an axis that are tried. More loosens the bound; less leaves wide amounts partly unpaid."""


class Toll(NamedTuple):
    """A resource that the abstraction does not follow, but pays for.

    A run is granted its level and some slack, and each step is charged its mean amount. An overrun pays
    nothing, so the charge is less where the slack does not cover what an overrun is expected to lack.
    """

    slack: float
    charges: Floats
    """By step."""


def toll(problem: Problem, shape: Outline, axis: int, draws: Draws, likely: Flags) -> Toll:
    """With the slack that gives least away on the `likely` steps."""
    packed, first = problem.packed, np.flatnonzero(np.diff(draws.moves, prepend=-1))
    moves, rules = packed.branches["move"][shape.step_branch], packed.branches["rule"]
    least = np.full(len(packed.rules), np.inf)
    np.minimum.at(least, rules, draws.shifts[first][packed.branches["move"]].astype(np.float64))
    # Below this level a rule is never worth taking.
    lowest = np.maximum(least, packed.boxes[:, axis, 0])[rules[shape.step_branch]]
    terms = draws.odds * draws.shifts
    spent, survived = (_running_sums(each, draws.moves, first) for each in (terms, draws.odds))
    means, top = np.add.reduceat(terms, first)[moves], problem.task.axes[axis].top

    def with_slack(slack: float) -> Toll:
        at_each_level = spent + (np.maximum(draws.shifts, 0) + slack) * (1 - survived)
        return Toll(slack, np.minimum(np.minimum.reduceat(at_each_level, first)[moves], lowest + slack))

    def given_away(each: Toll) -> float:
        return each.slack / top + float((means - each.charges)[likely].sum() / (abs(means[likely]).sum() + 1))

    return min((with_slack(share * top) for share in _SLACKS), key=given_away)


def machine(
    problem: Problem, shape: Outline, memory: Memory, axis: int, draws: Draws, step: int
) -> tuple[Machine, Array]:
    """The machine and all its options, with each step's constant reward as its gain."""
    task, packed = problem.task, problem.packed
    cells = task.axes[axis].top // step + 1
    shifts, remainders = np.divmod(np.where(draws.moves > COVER, draws.shifts, 0), step)
    survives, first = shifts < cells, np.flatnonzero(np.diff(draws.moves, prepend=-1))
    least = shifts[first]
    counts = np.maximum(np.maximum.reduceat(np.where(survives, shifts, 0), first) - least + 1, 0)
    # The arrays are reversed in the end, so each move's padding comes first here.
    starts, owners = np.cumsum(counts + PADDING) - counts, np.repeat(np.arange(len(counts)), counts + PADDING)
    slots = (starts[draws.moves] + shifts - least[draws.moves])[survives]
    odds, paid = (
        np.bincount(slots, terms[survives], len(owners)).astype(np.float64)
        for terms in (draws.odds, draws.odds * remainders / step)
    )

    curves = _curves(task, shape, axis, step)
    varies, moves = np.ptp(curves, axis=1) > 0, packed.branches["move"][shape.step_branch]
    steps = np.zeros(len(moves), STEP)
    steps["least"], steps["count"], steps["place"] = least[moves], counts[moves], shape.step_place
    steps["first_odds"] = (len(odds) - starts - counts)[moves]
    steps["probability"] = packed.branches["probability"][shape.step_branch]
    steps["curve"] = np.where(varies, np.cumsum(varies) - 1, -1)[shape.step_reward]
    steps["gain"] = np.where(varies, 0.0, curves[:, 0])[shape.step_reward]

    options, numbers = np.zeros(len(shape.option_rule), OPTION), np.arange(len(shape.option_rule) + 1)
    for name, rows in (("step", shape.step_option), ("pattern", memory.patterns["option"])):
        edges = np.searchsorted(rows, numbers)
        options[f"first_{name}"], options[f"end_{name}"] = edges[:-1], edges[1:]
    low, high = packed.boxes[shape.option_rule, axis].T
    options["low"] = np.maximum(low // step, np.minimum.reduceat(steps["least"], options["first_step"]))
    options["high"] = (high - 1) // step + 1
    backwards = (odds, *(_running_sums(terms, owners, starts) for terms in (odds, paid)))
    odds, survival, paid = (each[::-1].copy() for each in backwards)
    penalty, patterns, successors = task.overrun_penalty, memory.patterns, memory.successors
    curves = np.pad(curves[varies], ((0, 0), (0, PADDING)))
    return Machine(
        steps, patterns, successors, odds, survival, paid, curves, penalty, shape.places, step > 1
    ), options


def _running_sums(terms: Floats, owners: Ints, starts: Ints) -> Floats:
    """Each term plus those before it that have the same owner."""
    # The long total would lose the last digits in double precision.
    totals = np.concatenate([[0], np.cumsum(terms, dtype=np.longdouble)])
    sums: Floats = (totals[1:] - totals[starts][owners]).astype(np.float64)
    return sums


def _curves(task: Task, shape: Outline, axis: int, step: int) -> Floats:
    """(rewards paid together, cell) -> the most that they pay to a step that is taken to arrive there."""
    each = {number: _most_by_cell(task, number, axis, step) for number in set(np.concatenate(shape.rewards))}
    nothing = np.zeros(task.axes[axis].top // step + 1)
    curves = np.array([sum((each[number] for number in together), nothing) for together in shape.rewards])
    if step > 1:
        curves[:, 1:] = np.maximum(curves[:, 1:], curves[:, :-1])
    # Where the real step may overrun unseen, that may be cheaper than a negative reward.
    unseen = curves[:, : None if sum(a.resource is not None for a in task.axes) > 1 else int(step > 1)]
    np.maximum(unseen, -task.overrun_penalty, out=unseen)
    return curves


def _most_by_cell(task: Task, reward: int, number: int, step: int) -> Floats:
    axis = task.axes[number]
    lowest = np.arange(0, axis.top + 1, step)
    highest = np.minimum(lowest + step - 1, axis.top)
    most, unclaimed = np.full(len(lowest), -np.inf), np.ones(len(lowest), np.bool_)
    for piece in task.rewards[reward]:
        (low, high), slope = piece.box[number], piece.per[number]
        pay = np.full(len(lowest), greatest(task, piece))
        if slope:
            edge, within = (high - 1, highest) if slope > 0 else (low, lowest)
            units, phase = np.divmod(np.clip(within, low, high - 1), len(axis.phases))
            levels = units * float(axis.unit) + np.array(axis.phases, np.float64)[phase]
            pay += slope * (levels - float(axis.level(edge)))
        most = np.where(unclaimed & (highest >= low) & (lowest < high), np.maximum(most, pay), most)
        if all(piece.box[a] == (0, other.top + 1) for a, other in enumerate(task.axes) if a != number):
            unclaimed &= (lowest < low) | (highest >= high)
    return np.where(unclaimed, np.maximum(most, 0.0), most)
