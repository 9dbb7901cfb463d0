"""A Lagrangian bound: solve the abstraction, charging for what it forgets.

Give each class of each forgotten factor a price of at least 0. A step that assumes one class and leaves
another pays the first price and is refunded the second. Along any real run the payments telescope, so the
abstraction's value plus the prices of a state's own classes bounds that state's value, whatever the prices. A
convex search then looks for the prices that make the bound least.
"""

import math
from bisect import bisect
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from solplan_planner.heuristics.guide import Guide
from solplan_planner.heuristics.priced.abstraction import (
    Outline,
    as_abstraction,
    machine,
    nearest,
    outline,
    successors,
)
from solplan_planner.heuristics.priced.bundle import minimise
from solplan_planner.heuristics.priced.machine import Machine, count_uses, solve_levels
from solplan_planner.heuristics.relax import relax
from solplan_planner.heuristics.remaining import coarsening_for, remaining_bounds
from solplan_planner.kernels.bounds import PRICED, Bounds, new_bounds, nothing_solved
from solplan_planner.kernels.jit import Floats, Ints
from solplan_planner.search.limits import Limits
from solplan_planner.task.model import COVER, Task
from solplan_planner.task.packed import Packed, typical

MAX_MEMORY = 10
# The best prices fall as the level does, so there is a table for each of these shares of the initial level.
_SHARES_AND_STEPS = ((1.0, 100), (0.75, 30), (0.5, 30), (0.28, 30))
# A tier is (bits of memory at most, cells on an axis, the work that building it should take).
_TIERS = ((3, 512, 2e6), (7, 1024, 3e7), (MAX_MEMORY, 2048, 3e8))
_WORK_OF_A_TERM = 1.1
_TERMS_OF_OVERHEAD = 10
_FEW_STATES, _MANY_RULES = 1_000, 500
_WORK_OF_OUTLINING_A_RULE = 20_000


def priced_routes(task: Task, packed: Packed, limits: Limits) -> Iterator[Guide]:
    """Each guide is used for about as much work as the next will take to build."""
    remaining = remaining_bounds(task)
    few_states = math.prod(factor.size for factor in task.factors.values()) <= _FEW_STATES
    if few_states or len(task.rules) > _MANY_RULES:
        yield Guide(remaining, patience=_WORK_OF_OUTLINING_A_RULE * len(task.rules) + _TIERS[0][2])
    shape = outline(task, remaining.prices[:, 0])
    axes = [number for number, axis in enumerate(task.axes) if axis.falling and axis.top]
    if shape is None or not axes:
        yield Guide(remaining)
        return
    tiers = list(dict.fromkeys(_tier(task, shape, axes, limits.memory / 4, *most) for most in _TIERS))
    if tiers[0].work > 3 * _TIERS[0][2]:
        yield Guide(remaining, patience=0.3 * tiers[0].work)
    for tier, following in zip_longest(tiers, tiers[1:]):
        bounds = _bounds(task, shape, axes, tier.memory, tier.cells, remaining, limits)
        yield Guide(bounds, patience=following.work if following else math.inf)


class _Tier(NamedTuple):
    memory: int
    cells: int
    work: float


def _tier(
    task: Task, shape: Outline, axes: list[int], room: float, most_memory: int, cells: int, work: float
) -> _Tier:
    terms = most_cells = 0
    for axis in axes:
        bits = coarsening_for(task.axes[axis].top, cells)
        draws = [len({shift >> bits for shift, _ in move[axis]}) for move in task.moves]
        most_cells = max(most_cells, (task.axes[axis].top >> bits) + 1)
        terms += ((task.axes[axis].top >> bits) + 1) * sum(
            draws[s.move] for o in shape.options for s in o.steps
        )
    works = [
        _WORK_OF_A_TERM * terms * ((1 << memory) + _TERMS_OF_OVERHEAD) for memory in range(most_memory + 1)
    ]
    table_bytes = 8 * most_cells * len(shape.places) * (len(axes) + 1) * len(_SHARES_AND_STEPS)
    fitting = int(room / table_bytes).bit_length() - 1
    memory = min(max(min(bisect(works, work) - 1, fitting), 2), len(shape.rewarding))
    return _Tier(memory, most_cells, works[memory])


def _bounds(
    task: Task, shape: Outline, axes: list[int], memory: int, cells: int, remaining: Bounds, limits: Limits
) -> Bounds:
    near = nearest(task, shape, memory)
    following = successors(shape, near)
    tables = [tuple(remaining.priced[0])]
    blocks, prices = [remaining.cells], [remaining.prices[:, 0]]
    for axis in axes:
        bits = coarsening_for(task.axes[axis].top, cells)
        pricer = _Pricer(
            task, shape, machine(relax(task, {axis: bits}), shape, near, following), near, remaining
        )
        level = -typical(task.moves[COVER][axis]) >> bits
        found = 0.5 * pricer.ceiling
        for share, steps in _SHARES_AND_STEPS:
            found = pricer.improve(found, round(level * share), steps, limits)
            if (values := pricer.solve(found, pricer.cells)) is not None:
                tables.append((axis, bits, sum(map(len, blocks)), pricer.cells))
                blocks.append(values.T.ravel())
                prices.append(found)
    abstraction = as_abstraction(task, shape, near)
    return new_bounds(
        1.0,
        np.array(tables, PRICED),
        np.concatenate(blocks),
        np.stack(prices, axis=1),
        abstraction,
        nothing_solved(),
    )


class _Pricer:
    def __init__(self, task: Task, shape: Outline, arrays: Machine, near: Ints, remaining: Bounds) -> None:
        self._machine = arrays
        self.cells = arrays.rewards.shape[1]
        first, classes = shape.first_class, len(shape.spent)
        self._start = np.zeros(classes)
        self.ceiling = np.zeros(classes)
        self._priced = np.zeros(classes)
        for number, factor in task.factors.items():
            if number not in shape.kept:
                own = slice(first[number], first[number + 1])
                self._start[first[number] + factor.initial] = 1
                self.ceiling[own] = remaining.prices[own, 0]
                self._priced[own] = ~shape.spent[own] if number in shape.rewarding else 1
        self._root = 0
        for factor in near[0]:
            self._root = 2 * self._root + int(shape.spent[first[factor] + task.factors[factor].initial])
        steps = [step for option in shape.options for step in option.steps]
        terms = [
            (number, first[factor] + value, sign)
            for number, step in enumerate(steps)
            for factor, assumed, left in step.trades
            for value, sign in ((assumed, -1), (left, 1))
            if value >= 0
        ]
        self._branch, self._class, self._sign = np.array(terms, np.int64).reshape(-1, 3).T
        self._values = np.zeros((self.cells, len(shape.places) << near.shape[1]))
        self._choices = np.zeros(self._values.shape, np.int32)
        self._row = np.zeros(arrays.successors.shape[1])

    def solve(self, prices: Floats, cells: int) -> Floats | None:
        """(level, state) -> value. None if free steps earn without end at these prices."""
        gains = np.bincount(
            self._branch, self._sign * prices[self._class], len(self._machine.branches)
        ).astype(float)
        values, choices = self._values[:cells], self._choices[:cells]
        values[:], choices[:] = 0, -1
        return values if solve_levels(self._machine, gains, values, choices, self._row) else None

    def improve(self, prices: Floats, level: int, steps: int, limits: Limits) -> Floats:
        """Prices that tighten the upper bound for the start at this level."""

        def evaluate(prices: Floats) -> tuple[float, Floats] | None:
            limits.check()
            if (values := self.solve(prices, level + 1)) is None:
                return None
            bound = values[level, self._root] + self._start @ prices
            # Reuse the values' space for the chance of being in each state.
            values[:] = 0
            values[level, self._root] = 1
            uses = np.zeros(len(self._machine.branches))
            count_uses(self._machine, self._choices[: level + 1], values, uses)
            slope = self._start + np.bincount(self._class, self._sign * uses[self._branch], len(prices))
            return bound, slope * self._priced

        return minimise(evaluate, prices, self.ceiling, 0.4 * self.ceiling.max(initial=0), steps)
