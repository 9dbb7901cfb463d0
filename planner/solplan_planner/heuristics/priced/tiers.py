"""The priced bound with ever more memory and finer cells. Each tier starts from the last one's prices."""

import math
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from solplan_planner.heuristics.grid import step_for
from solplan_planner.heuristics.guide import Building, Guide, Pause, Problem
from solplan_planner.heuristics.priced.memory import as_abstraction, distances, remembering
from solplan_planner.heuristics.priced.outline import Outline, outline
from solplan_planner.heuristics.priced.prices import BYTES_OF_A_CELL, Market, Pricer, work_of_a_trial
from solplan_planner.kernels.bounds import PRICED, Bounds, new_bounds, nothing_solved
from solplan_planner.kernels.jit import Floats, Ints

TIERS = ((3, 256, 2e-3), (6, 512, 1e-3), (8, 1024, 5e-4), (10, 2048, 5e-4))
"""Bits of memory, cells on an axis, and the share of the bound that a search for prices may leave.

Each takes about five times the work of the last, and on the routing benchmarks nearly halves the gap.
"""
_TRIALS, _LATER_TRIALS = 90, 24
"""Of prices, for the first table of a tier and for each other one. More gain little on those benchmarks."""
_SHARES = (0.75, 0.5, 0.28)
"""The best prices fall as the level does, so a search also gets tables for these shares of the level."""
_PROVABLE_GOALS, _PROVABLE_GOALS_WITH_SEVERAL_AXES = 36, 24
"""With more rewarding factors a search seldom ends, so the work goes to the bound at the start instead."""
_PATIENCE_WITH_MORE_GOALS = 0.01
_SCARCE_WITHIN = 1.1
"""Later tiers drop an axis whose bound is over this times the tightest. The start needs only that one."""
_MOST_MADE_FREE = 0.2
"""Steps that round down to nothing are repeated in each cell. Above this share, finer cells are cheaper."""
_SHARE_OF_MEMORY = 0.3
"""For building any tier but the first, which a search can least do without."""
_BYTES_OF_A_STATE = 1_500
_WORK_OF_A_DRAW, _WORK_OF_A_STEP, _WORK_OF_A_PATTERN = 8, 12, 10


class _Tier(NamedTuple):
    bits: int
    steps: tuple[int, ...]
    """For each falling axis."""


def priced_routes(problem: Problem) -> Iterator[Guide | Pause]:
    """Each guide is used for about as much work as the next will take to build."""
    task = problem.task
    axes = [number for number, axis in enumerate(task.axes) if axis.falling and axis.top]
    shape = (yield from outline(problem)) if axes else None
    if shape and not _provable(problem, shape):
        # An axis that most steps leave alone is slow to follow, and its toll says nearly as much.
        axes = [axis for axis in axes if np.mean(_least(problem, shape, axis) > 0) > 0.5] or axes
    tiers = {} if shape is None else _tiers(problem, shape, axes)
    if shape is None or not tiers:
        yield Guide(problem.remaining)
        return
    market = Market(problem, shape)
    yield Pause(_WORK_OF_A_DRAW * sum(len(draws.odds) for draws in market.draws.values()))
    nearest = shape.rewarding[np.argsort(distances(problem, shape), axis=1, kind="stable")]
    yield Pause(_WORK_OF_A_STEP * len(shape.step_place))
    provable = _provable(problem, shape)
    guesses = dict.fromkeys(axes, market.guess)
    for tier, following in zip_longest(tiers, list(tiers)[1:]):
        steps = dict(zip(axes, tier.steps, strict=True))
        near, shares = nearest[:, : tier.bits], _SHARES if provable else ()
        bounds = yield from _bounds(market, near, steps, shares, tiers[tier], guesses)
        patience = math.inf
        if following:
            steps = dict(zip(axes, following.steps, strict=True))
            patience = _TRIALS * sum(work_of_a_trial(market, following.bits, a, steps[a]) for a in guesses)
        yield Guide(bounds, patience=patience * (1 if provable else _PATIENCE_WITH_MORE_GOALS))


def _provable(problem: Problem, shape: Outline) -> bool:
    several = sum(axis.top > 0 for axis in problem.task.axes) > 1
    return len(shape.rewarding) <= (_PROVABLE_GOALS_WITH_SEVERAL_AXES if several else _PROVABLE_GOALS)


def _least(problem: Problem, shape: Outline, axis: int) -> Ints:
    """The least that each step takes from an axis."""
    least: Ints = problem.packed.extents[problem.packed.branches["move"][shape.step_branch], axis, 0]
    return least


def _tiers(problem: Problem, shape: Outline, axes: Sequence[int]) -> dict[_Tier, float]:
    """Those that fit the memory, with their tolerances. One that does not fit keeps the last one's cells."""
    tables = len(axes) * (2 + len(_SHARES) if _provable(problem, shape) else 1)
    tiers: dict[_Tier, float] = {}
    for most_bits, cells, tolerance in TIERS:
        bits = min(most_bits, len(shape.rewarding))
        finer = tuple(_step(problem, shape, axis, cells) for axis in axes)
        for steps in [finer, *(tier.steps for tier in reversed(tiers))]:
            most_cells = max(
                problem.task.axes[a].top // step + 1 for a, step in zip(axes, steps, strict=True)
            )
            # The tables are held twice while they are joined.
            size = (shape.places << bits) * (most_cells * (BYTES_OF_A_CELL + 16 * tables) + _BYTES_OF_A_STATE)
            if size <= (_SHARE_OF_MEMORY if tiers else 1) * problem.limits.memory:
                tiers.setdefault(_Tier(bits, steps), tolerance)
                break
    return tiers


def _step(problem: Problem, shape: Outline, axis: int, cells: int) -> int:
    least = _least(problem, shape, axis)
    while True:
        step = step_for(problem.task, axis, cells)
        if cells >= TIERS[-1][1] or np.mean((least > 0) & (least < step)) <= _MOST_MADE_FREE:
            return step
        cells *= 2


def _bounds(
    market: Market,
    near: Ints,
    steps: dict[int, int],
    shares: Sequence[float],
    tolerance: float,
    guesses: dict[int, Floats],
) -> Building[Bounds]:
    """One tier's tables. It leaves in `guesses` the prices of the axes that are worth another."""
    remaining, classes = market.problem.remaining, len(market.shape.spent)
    memory = remembering(market.shape, near)
    yield Pause(_WORK_OF_A_PATTERN * len(memory.successors))
    tables, blocks, columns = [tuple(remaining.priced[0])], [remaining.cells], [remaining.prices[:, 0]]
    bounds = {}

    def keep(pricer: Pricer, prices: Floats) -> None:
        values, slope = pricer.table(prices)
        tables.append((pricer.axis, pricer.step, sum(map(len, blocks)), pricer.cells, slope))
        blocks.append(values.ravel())
        columns.append(prices[:classes])

    for axis in guesses:
        pricer = Pricer(market, memory, axis, steps[axis])
        yield Pause(_WORK_OF_A_STEP * len(market.shape.step_place))
        prices = yield from pricer.improve(guesses[axis], 1.0, _TRIALS, tolerance, tolled=True)
        if prices is not None:
            keep(pricer, prices)
            guesses[axis], bounds[axis] = prices, pricer.bound
            guesses.update({other: prices for other, guess in guesses.items() if guess is market.guess})
            # A table with tolls grants the other resources whole to every state, so it bounds only the start
            # well.
            tolled = np.delete(prices[classes:], axis).any()
            for share in (1.0, *shares) if tolled and shares else shares:
                found = yield from pricer.improve(prices, share, _LATER_TRIALS, tolerance, tolled=False)
                if found is not None:
                    keep(pricer, prices := found)
        del pricer
    tightest = min(bounds, key=bounds.__getitem__, default=-1)
    for axis, bound in bounds.items():
        if axis != tightest and (not shares or bound > _SCARCE_WITHIN * bounds[tightest]):
            del guesses[axis]
    return new_bounds(
        1.0,
        np.array(tables, PRICED),
        np.concatenate(blocks),
        np.stack(columns, axis=1),
        as_abstraction(market.shape, near),
        nothing_solved(),
    )
