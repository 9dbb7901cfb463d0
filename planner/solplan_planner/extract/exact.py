"""Carrying the whole distribution of the levels through a policy."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from solplan_planner.extract.lattice import Distribution, Sum, lowered, point, trimmed, within_range
from solplan_planner.extract.solution import Worth
from solplan_planner.kernels.jit import Array, Floats, Ints
from solplan_planner.task.grid import Draws
from solplan_planner.task.model import NO_DRAW, Rule

# In units of work: numpy's calls for one operation, its passes over one cell, and one term of a convolution.
_WORK_OF_CALLS, _WORK_OF_A_CELL, _WORK_OF_A_TERM = 1_500, 0.25, 0.02
_CELLS_OF_AN_OFFSET = 8
"""Sorting and moving one offset takes as much work and memory as so many cells."""
# A resource that is restored and has no resolution is still worth a lattice of no more points than this.
_FEW_LEVELS = 64


class TooCostly(Exception):
    """The evaluation would take more work or memory than it was allowed."""


class Exact:
    def __init__(
        self, draws: Draws, moves: Sequence[int], budget: float, most_cells: float, check: Callable[[], None]
    ) -> None:
        self._draws, self._task = draws, draws.task
        self._budget, self._most_cells, self._check = budget, most_cells, check
        self._spacing = [self._spacing_of(moves, axis) for axis in range(len(self._task.axes))]
        self._lattice_draws: dict[tuple[int, int], list[tuple[Ints, Floats]]] = {}
        self.work = self._value = self._overrun = 0.0

    def start(self, move: int) -> Distribution:
        levels, _ = self._after(point(self._spacing, [0] * len(self._spacing)), move)
        assert levels is not None
        return levels

    def added(self, parts: Sequence[Distribution]) -> Distribution | None:
        return trimmed(self._sum(parts))

    def only(self, whole: Distribution, where: Array) -> Distribution | None:
        self._spend(2 * whole.mass.size)
        return trimmed(whole._replace(mass=whole.mass * where))

    def outcomes(self, before: Distribution, rule: Rule) -> Iterator[Distribution | None]:
        after = {move: self._after(before, move) for move in {branch.move for branch in rule.branches}}
        for branch in rule.branches:
            arrival, overrun = after[branch.move]
            self._overrun += branch.probability * overrun
            yield arrival and arrival._replace(mass=arrival.mass * branch.probability)

    def pay(self, arrival: Distribution, rewards: Floats | float) -> None:
        self._value += float((arrival.mass * rewards).sum())

    def worth(self, visits: Floats, chances: Floats) -> Worth:
        return Worth(self._value - self._task.overrun_penalty * self._overrun, self._overrun, visits, chances)

    def _spacing_of(self, moves: Sequence[int], axis: int) -> int:
        top, common = self._task.axes[axis].top, self._draws.common_step(moves, axis)
        few = common and top // common <= _FEW_LEVELS and not self._task.axes[axis].falling
        return self._draws.resolution(moves, axis) or (common if few else top + 1)

    def _after(self, before: Distribution, move: int) -> tuple[Distribution | None, float]:
        """The levels after a move, and its chance of an overrun."""
        overrun = 0.0
        for axis, scale in enumerate(self._task.axes):
            if self._task.moves[move][axis] == NO_DRAW:
                continue
            parts: list[Distribution] = []
            for shifts, odds in self._on_the_lattice(move, axis):
                length = before.mass.shape[1 + axis]
                grown = before.mass.size / length * (length + (shifts[-1] - shifts[0]) // self._spacing[axis])
                self._spend(grown, before.mass.size * len(shifts))
                kept, lost = within_range(lowered(before, axis, shifts, odds), axis, scale.top)
                parts, overrun = parts + kept, overrun + lost
            if not parts:
                return None, overrun
            before = self._sum(parts)
        return before, overrun

    def _on_the_lattice(self, move: int, axis: int) -> list[tuple[Ints, Floats]]:
        """A draw in parts, each of amounts that are whole spacings apart."""
        if (move, axis) not in self._lattice_draws:
            shifts, odds = self._draws.of(move, axis)
            # What always overruns, or always fills the resource, need not widen the array.
            apart = np.where(np.abs(shifts) >= self._task.axes[axis].top, np.sign(shifts), 0)
            keys = 3 * (shifts % self._spacing[axis]) + apart
            self._lattice_draws[move, axis] = [(shifts[keys == k], odds[keys == k]) for k in np.unique(keys)]
        return self._lattice_draws[move, axis]

    def _sum(self, parts: Sequence[Distribution]) -> Distribution:
        if len(parts) == 1:
            return parts[0]
        self._spend(_CELLS_OF_AN_OFFSET * sum(len(part.offsets) for part in parts), calls=len(parts) / 2)
        whole = Sum(parts)
        self._spend(whole.size)
        return whole.total()

    def _spend(self, cells: float, terms: float = 0.0, calls: float = 1.0) -> None:
        """Called before the work is done, so that it is never begun if it is too much."""
        self._check()
        work = _WORK_OF_CALLS * calls + _WORK_OF_A_CELL * cells + _WORK_OF_A_TERM * terms
        if self.work + work > self._budget or cells > self._most_cells:
            raise TooCostly
        self.work += work
