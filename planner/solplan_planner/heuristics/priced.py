"""A Lagrangian bound: solve the abstraction, charging for what it forgets.

Give each class of each forgotten factor a price of at least 0. A step that assumes one class and leaves another
pays the first price and is refunded the second. Along any real run the payments telescope, so the abstraction's
value plus the prices of a state's own classes bounds that state's value, whatever the prices. Subgradient steps
then look for the prices that make the bound least.
"""

from collections.abc import Iterator

import numpy as np

from solplan_planner.heuristics.abstraction import (
    Machine,
    Outline,
    as_abstraction,
    machine,
    nearest,
    outline,
    successors,
)
from solplan_planner.heuristics.guide import Check, Guide
from solplan_planner.heuristics.relax import relax
from solplan_planner.heuristics.remaining import coarsening_for, remaining_bounds
from solplan_planner.jit import Array, Floats, Ints, kernel
from solplan_planner.search.bounds import PRICED, Bounds, new_bounds, nothing_solved
from solplan_planner.task.model import COVER, Task
from solplan_planner.task.packed import Packed, typical

MAX_MEMORY = 10
# The best prices fall as the level does, so there is a table for each of these shares of the initial level.
_SHARES_AND_STEPS = ((1.0, 60), (0.75, 12), (0.5, 15), (0.28, 15))
EFFORTS = ((3e5, 3e6), (4e6, 6e7), (2.5e7, float("inf")))
"""The terms in one solution of the abstraction, and the work for which a search should then persevere."""


def priced_routes(task: Task, packed: Packed, check: Check) -> Iterator[Guide]:
    remaining = remaining_bounds(task)
    shape = outline(task, remaining.prices[:, 0])
    if shape is None or not shape.options:
        yield Guide(remaining)
        return
    axes = [number for number, axis in enumerate(task.axes) if axis.falling and axis.top]
    sizes = [_size(task, shape, axes, effort) for effort, _ in EFFORTS]
    for (memory, cells), (_, patience) in dict(zip(sizes, EFFORTS, strict=True)).items():
        yield Guide(_bounds(task, shape, axes, memory, cells, remaining, check), patience=patience)


def _size(task: Task, shape: Outline, axes: list[int], effort: float) -> tuple[int, int]:
    """The bits of memory, and the cells on an axis, that the effort affords."""
    cells = 256 if effort < 1e6 else 1024
    terms = 1.0
    for axis in axes:
        bits = coarsening_for(task.axes[axis].top, cells)
        draws = [len({shift >> bits for shift, _ in move[axis]}) for move in task.moves]
        terms += ((task.axes[axis].top >> bits) + 1) * sum(
            draws[s.move] for o in shape.options for s in o.steps
        )
    return min(int(effort / terms).bit_length() or 1, MAX_MEMORY, len(shape.rewarding)), cells


def _bounds(
    task: Task, shape: Outline, axes: list[int], memory: int, cells: int, remaining: Bounds, check: Check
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
            found = pricer.improve(found, round(level * share), steps, check)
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
        self._step = np.zeros(classes)
        for number, factor in task.factors.items():
            if number not in shape.kept:
                own = slice(first[number], first[number + 1])
                self._start[first[number] + factor.initial] = 1
                self.ceiling[own] = remaining.prices[own, 0]
                self._step[own] = (self.ceiling[own].max() or remaining.prices.max() or 1) * ~shape.spent[own]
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
        return values if _solve(self._machine, gains, values, choices, self._row) else None

    def improve(self, prices: Floats, level: int, steps: int, check: Check) -> Floats:
        """The prices that give the least bound for the start at this level, of those tried."""
        best, least = self.ceiling, np.inf
        direction, scale = np.zeros_like(prices), np.zeros_like(prices)
        for step in range(steps if len(self._sign) else 1):
            check()
            values = self.solve(prices, level + 1)
            if values is None:
                prices = (prices + best) / 2 if least < np.inf else self.ceiling
                continue
            if (bound := values[level, self._root] + self._start @ prices) < least:
                best, least = prices, bound
            # Reuse the values' space for the chance of being in each state.
            values[:] = 0
            values[level, self._root] = 1
            uses = np.zeros(len(self._machine.branches))
            _count_uses(self._machine, self._choices[: level + 1], values, uses)
            slope = self._start + np.bincount(self._class, self._sign * uses[self._branch], len(prices))
            direction = MOM * direction + (1 - MOM) * slope
            scale = 0.8 * scale + 0.2 * slope**2
            rate = R0 * (R1 / R0) ** (step / steps)
            move = direction / (np.sqrt(scale / (1 - 0.8 ** (step + 1))) + 0.1)
            prices = np.maximum(prices - rate * self._step * move, 0)
        return best


MOM, R0, R1 = 0.5, 0.25, 0.02


@kernel
def _solve(arrays: Machine, gains: Floats, values: Floats, choices: Array, q: Floats) -> bool:
    width = len(q)
    for level in range(len(values)):
        improved = False
        for _ in range(arrays.passes):
            improved = False
            for number in range(len(arrays.options)):
                option = arrays.options[number]
                if level < option["low"]:
                    continue
                flat = 0.0
                for memory in range(width):
                    q[memory] = 0.0
                for each in range(option["first_branch"], option["end_branch"]):
                    branch, following = arrays.branches[each], arrays.successors[each]
                    for draw in range(
                        arrays.first_draw[branch["move"]], arrays.first_draw[branch["move"] + 1]
                    ):
                        arrival, odds = level - arrays.shifts[draw], branch["probability"] * arrays.odds[draw]
                        if arrival < 0:
                            flat -= odds * arrays.penalty
                            continue
                        flat += odds * (gains[each] + arrays.rewards[branch["reward"], arrival])
                        there = values[arrival]
                        for memory in range(width if following[0] >= 0 else 0):
                            q[memory] += odds * there[np.uint64(following[memory])]
                best, chosen = (
                    values[level, option["place"] * width :],
                    choices[level, option["place"] * width :],
                )
                unspent = option["unspent"]
                for memory in range(width):
                    value = q[memory] + flat
                    better = (value > best[memory] * (1 + 1e-14)) & (memory & unspent == 0)
                    best[memory] = value if better else best[memory]
                    chosen[memory] = number if better else chosen[memory]
                    improved |= better
            if not improved:
                break
        if improved and arrays.passes > 1:
            return False
    return True


@kernel
def _count_uses(arrays: Machine, choices: Array, chances: Floats, uses: Floats) -> None:
    """How often the abstraction's policy is expected to take each branch."""
    width = arrays.successors.shape[1]
    for level in range(len(chances) - 1, -1, -1):
        for _ in range(arrays.passes):
            for state in range(chances.shape[1]):
                chance = chances[level, state]
                if chance == 0 or choices[level, state] < 0:
                    continue
                chances[level, state] = 0
                option = arrays.options[choices[level, state]]
                for each in range(option["first_branch"], option["end_branch"]):
                    branch, successor = arrays.branches[each], arrays.successors[each, state % width]
                    for draw in range(
                        arrays.first_draw[branch["move"]], arrays.first_draw[branch["move"] + 1]
                    ):
                        if level >= arrays.shifts[draw]:
                            share = chance * branch["probability"] * arrays.odds[draw]
                            uses[each] += share
                            if successor >= 0:
                                chances[level - arrays.shifts[draw], successor] += share
