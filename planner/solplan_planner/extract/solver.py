"""Solving a small graph at all levels, on the finest grid that a budget allows."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from solplan_planner.extract.candidate import Candidate
from solplan_planner.extract.evaluation import follow
from solplan_planner.extract.exact import Exact, TooCostly
from solplan_planner.extract.extremes import Extremes
from solplan_planner.extract.homeward import (
    give_up_hopeless,
    give_up_roaming,
    mark_strands,
    nudged,
    tempts_to_get_stuck,
)
from solplan_planner.extract.sampling import WORK_OF_A_STEP, Sampling
from solplan_planner.extract.solution import UNKNOWN, Solution, Worth, hedged
from solplan_planner.kernels.bounds import zero_bounds
from solplan_planner.kernels.forward import Progress, progress
from solplan_planner.kernels.graph import node_count
from solplan_planner.kernels.jit import Flags, Floats
from solplan_planner.kernels.schedule import components, make_schedule
from solplan_planner.kernels.sweep import sweep
from solplan_planner.kernels.values import Values, block_of, lay_out, new_values, plan_shapes
from solplan_planner.search import tuning
from solplan_planner.search.limits import Limits, Stopped
from solplan_planner.task.grid import Draws, Grid, GridChooser, coarsened
from solplan_planner.task.model import COVER, Task
from solplan_planner.task.packed import Packed

MOST_CELLS = 20_000_000
"""The most cells of one solution. Cutting them into trees must fit in the seconds after a time limit."""
# The memory to allow. Two solutions exist at once, and following one takes as much again.
_BYTES_FOR_A_CELL, _BYTES_FOR_AN_EVALUATED_CELL = 80, 400
_RUNS = 4_000, 300_000
_BOLDNESS = (0.4, 0.8)
_SHARE_OF_A_FIRST_PASS = 0.35
# An edge that the first pass takes less often than this is dropped. An axis that does not matter to it keeps
# this share of the cells of the one that matters most, since a coarser one might begin to.
_RARELY, _LEAST_SHARE_OF_CELLS = 3e-5, 0.3
_WORK_OF_AN_EDGE, _WORK_OF_A_COARSE_MOVE = 40, 4_000


class Solver:
    def __init__(self, task: Task, packed: Packed, limits: Limits) -> None:
        self._task, self._packed, self._limits = task, packed, limits
        self.draws = Draws(task)
        self._tops = [axis.top for axis in task.axes]
        self.work = 0.0
        self._too_little_to_be_exact = 0.0

    def solve(self, candidate: Candidate, budget: float) -> Solution:
        """The best policy in a graph for about `budget` work, and its worth from the covered starts.

        If that takes a coarse grid, a first pass shows which edges and which axes matter to the second.
        """
        solution, flown = self._solve_once(candidate, budget, None, _SHARE_OF_A_FIRST_PASS)
        if solution.grid is not None and solution.grid.blurs:
            used, curvature = _what_matters(solution, flown)
            if candidate.essential is not None:
                candidate = candidate.keeping(self._packed, candidate.essential | used)
            cells = np.array(
                [top // step + 1 for top, step in zip(self._tops, solution.grid.steps, strict=True)]
            )
            # The error from an axis goes with the square of its step.
            shares = np.sqrt(curvature / max(curvature.max(), 1e-300)).clip(_LEAST_SHARE_OF_CELLS) * cells
            del solution, flown
            solution = self._solve_once(candidate, budget, shares / shares.max(), 1 - _SHARE_OF_A_FIRST_PASS)[
                0
            ]
        return solution if solution.grid is None else self._emboldened(solution, budget)

    def choose(self, candidate: Candidate, budget: float) -> Solution:
        """The choices alone, in one pass. Their worth is only that on the grid."""
        return self._solve_once(candidate, budget, None, 1.0)[0]

    def values_in(self, solution: Solution) -> Values:
        """This task's optimal values in the cells of a solution for the same task with other rewards."""
        graph, old = solution.graph, solution.values
        model = self._packed if solution.grid is None else self._on_grid(Candidate(graph), solution.grid)
        values = old._replace(
            values=np.zeros_like(old.values),
            choices=old.choices.copy(),
            stale=old.shapes[:, -1] > 0,
            strands=np.zeros(0, np.bool_),
        )
        mark_strands(self._task, self._packed, graph, values)
        schedule = make_schedule(model, graph, values, self._task.actions)
        sweep(model, graph, values, zero_bounds(), schedule, self._limits.check)
        return values

    def _solve_once(
        self, candidate: Candidate, budget: float, shares: Floats | None, share_if_coarse: float
    ) -> tuple[Solution, Progress]:
        packed, acting = self._packed, np.flatnonzero(candidate.widths)
        branches = candidate.edges["branch"]
        chooser = GridChooser(self.draws, packed, branches)
        cells = min(MOST_CELLS, self._limits.memory / _BYTES_FOR_A_CELL, budget) / max(len(acting), 1)
        terms, grid = budget / tuning.WORK_OF_A_DRAW, chooser.stated()
        exact = packed.axes["dense"].all() and chooser.cells(grid) <= cells and chooser.work(grid) <= terms
        if not exact:
            grid = chooser.finest(terms, cells, shares)
            grid = (
                chooser.finest(terms * share_if_coarse, cells * share_if_coarse, shares)
                if grid.blurs
                else grid
            )
        model = packed if exact else self._on_grid(candidate, grid)

        values = new_values(model, halt=self._limits.halt)
        graph = candidate.graph._replace(tops=np.tile(model.axes["top"], (node_count(candidate.graph), 1)))
        lay_out(values, plan_shapes(model, values, graph.tops, acting))
        schedule = make_schedule(model, graph, values, self._task.actions)
        mark_strands(self._task, packed, graph, values)
        sweep(nudged(self._task, model), graph, values, zero_bounds(), schedule, self._limits.check)
        self._limits.check()
        give_up_hopeless(packed, values)
        # The solution outlives the search, and must still be usable once the deadline has passed.
        values = values._replace(halt=np.zeros(1, np.bool_))
        solution = Solution(
            packed, graph, values, UNKNOWN, None if exact else grid, candidate.ignored, home=self._task.home
        )
        if exact:
            solution.store_the_way_home(candidate.ways_home)
        flown = progress(model, graph, values, zero_bounds(), schedule, COVER)
        self._limits.check()
        if tempts_to_get_stuck(packed, values):
            give_up_roaming(packed, values, flown if exact else None)
        self.work += tuning.WORK_OF_A_PASS + tuning.WORK_OF_A_DRAW * chooser.work(grid)
        self.work += _WORK_OF_AN_EDGE * len(branches) + _WORK_OF_A_COARSE_MOVE * len(model.moves) * (
            not exact
        )
        solution.worth = hedged(self._task, solution, Worth(*flown[:4]))
        return solution, flown

    def evaluate(self, solution: Solution, start: int, budget: float) -> Worth:
        """Exact if half the budget allows that, and otherwise sampled."""
        return hedged(self._task, solution, self._evaluate(solution, start, budget))

    def _evaluate(self, solution: Solution, start: int, budget: float) -> Worth:
        packed, graph, values = solution.packed, solution.graph, solution.values
        # The way home or a safety margin may lead to levels that a sparse axis does not hold.
        strays = solution.home is not None or solution.has_margin
        if solution.grid is None and (packed.axes["dense"].all() or not strays):
            schedule = make_schedule(packed, graph, values, self._task.actions)
            return Worth(*progress(packed, graph, values, zero_bounds(), schedule, start)[:4])
        if solution.grid is not None:
            with suppress(TooCostly):
                return follow(self._task, solution, Extremes(self._task, solution.marks()), start)
        return self.follow(solution, start, budget)

    def follow(self, solution: Solution, start: int, budget: float) -> Worth:
        """An evaluation that reads only the solution's choice blocks."""
        packed, graph, check = solution.packed, solution.graph, self._limits.check
        if budget > 2 * self._too_little_to_be_exact:
            moves = np.unique(packed.branches["move"][Candidate(graph).edges["branch"]]).tolist()
            exact = Exact(
                self.draws, moves, budget / 2, self._limits.memory / _BYTES_FOR_AN_EVALUATED_CELL, check
            )
            try:
                return follow(self._task, solution, exact, start)
            except TooCostly:
                self._too_little_to_be_exact = budget
            finally:
                self.work += exact.work
        steps = (float(solution.worth.visits.sum()) + 1) * len(self._tops)
        sampling = Sampling(self.draws, int(np.clip(budget / 2 / steps / WORK_OF_A_STEP, *_RUNS)), check)
        worth = follow(self._task, solution, sampling, start)
        self.work += sampling.work
        return worth

    def _emboldened(self, solution: Solution, budget: float) -> Solution:
        """The blur of a grid makes a policy too cautious, so try it as if each level were a little higher."""
        best = replace(solution, worth=self.evaluate(solution, COVER, budget))
        assert solution.grid is not None
        with suppress(Stopped):  # The policy at hand is not lost for this. The caller's next check raises.
            for boldness in _BOLDNESS if solution.grid.blurs else ():
                bolder = replace(best, boldness=boldness)
                bolder.worth = self.evaluate(bolder, COVER, budget)
                if bolder.worth.sure_value <= best.worth.sure_value * (1 + 1e-9):
                    break
                best = bolder
        return best

    def _on_grid(self, candidate: Candidate, grid: Grid) -> Packed:
        """Small steps that form cycles are lengthened to a cell, if possible along the rows."""
        packed, graph, edges, parents = self._packed, candidate.graph, candidate.edges, candidate.parents
        least = (
            packed.extents[packed.branches["move"]][:, grid.axes, 0] * packed.axes["falling"][[*grid.axes]]
        )
        cells = least / np.array(grid.steps)[list(grid.axes)]
        lengthened: dict[int, int] = {}
        for width in dict.fromkeys([max(len(grid.axes) - 1, 1), len(grid.axes)]):
            small = cells[:, :width].max(axis=1) < 1
            small[list(lengthened)] = False
            cycle = components(graph, np.ones(node_count(graph), np.bool_), small).component_of
            cyclic = edges["branch"][
                (edges["child"] >= 0) & (cycle[parents] == cycle[edges["child"].clip(0)])
            ]
            for branch in np.unique(cyclic[small[cyclic]]).tolist():
                if cells[branch, :width].max() > 0:
                    lengthened[branch] = grid.axes[int(cells[branch, :width].argmax())]
        return coarsened(self.draws, packed, grid, np.unique(edges["branch"]), lengthened)


def _what_matters(solution: Solution, flown: Progress) -> tuple[Flags, Floats]:
    """Which edges the policy takes, and for each axis, how much the values bend where the policy goes."""
    graph, values = solution.graph, solution.values
    assert solution.grid is not None
    used, curvature = np.zeros(graph.tally[0]["edges"], np.bool_), np.zeros(len(solution.packed.axes))
    for node in np.flatnonzero((flown.starts >= 0) & (flown.visits > _RARELY)).tolist():
        block = block_of(values, values.values, node)
        density = flown.densities[flown.starts[node] :][: block.size]
        chances = np.bincount(block_of(values, values.choices, node).ravel(), density)[1:]
        used[graph.nodes["first_edge"][node] + np.flatnonzero(chances > _RARELY)] = True
        for own, axis in enumerate(solution.grid.axes if flown.visits[node] > 0.01 else ()):
            bends = np.abs(np.diff(block, 2, axis=own, prepend=0.0, append=block.take([-1], own)))
            curvature[axis] += float((bends.ravel() * density).sum())
    return used, curvature
