"""Turning the best of what the searches found into the policy that is written."""

import math
from contextlib import suppress
from dataclasses import replace

from solplan_planner.extract.candidate import among
from solplan_planner.extract.complete import complete
from solplan_planner.extract.solution import Solution
from solplan_planner.extract.solver import MOST_CELLS, Solver
from solplan_planner.extract.unfolding import unfolded
from solplan_planner.kernels.jit import Ints
from solplan_planner.search import tuning
from solplan_planner.search.effort import Effort
from solplan_planner.search.limits import Limits, Stopped
from solplan_planner.task.model import COVER, START, Task
from solplan_planner.task.packed import pack_states

_MOST_STATES = 20_000
_TIE = 1e-9
# The numbers of real states to try, when replacing nodes that ignore part of the state.
_UNFOLDED = (200, 1_500)
_BYTES_FOR_A_CELL = 40


def finish(effort: Effort, cut_short: bool, time_limit: float | None, whole_states: bool) -> Solution:
    """Solve the best policy at all levels and evaluate it. With `whole_states`, no node ignores a factor."""
    task, packed, found = effort.task, effort.packed, effort.solution
    solver = Solver(task, packed, effort.limits.without_a_deadline())

    budget = _budget(time_limit)

    def solve(states: Ints) -> Solution:
        affordable = min(_MOST_STATES, int(budget / tuning.WORK_OF_LINKING / effort.edges_per_node))
        return solver.solve(among(task, packed, states[: max(affordable, 1)]), budget / 3)

    if found is None or _as_good(effort.best.value, found.worth.sure_value):
        cells = min(MOST_CELLS, effort.limits.memory / _BYTES_FOR_A_CELL)
        if cut_short or time_limit is not None:
            cells = min(
                cells, (budget if cut_short else max(budget, effort.work / 2)) / effort.work_of_a_cell
            )
        if not cut_short or effort.best.cells.sum() <= cells:
            return complete(task, packed, effort.best, cells, solver, budget / 3)
        found = solve(effort.best.states)
    elif found.ignored is not None and (whole_states or not cut_short):
        # Rovers that read only version 1 of the file can fly the result, if few enough states matter.
        for most in _UNFOLDED[-1:] if whole_states else _UNFOLDED:
            plain = solve(pack_states(packed, unfolded(task, found, most)[0]))
            if whole_states or _as_good(plain.worth.value, found.worth.value):
                found = plain
                break
    if task.moves[START] != task.moves[COVER]:
        return replace(found, worth=solver.evaluate(found, START, 2 * budget))
    return found


def polished(task: Task, solution: Solution, time_limit: float | None, limits: Limits) -> Solution:
    """A solution whose worth was sampled, with an exact or a closer one if the limits leave time for that."""
    if solution.worth.doubt:
        with suppress(Stopped):
            worth = Solver(task, solution.packed, limits).evaluate(solution, START, 2 * _budget(time_limit))
            if not 0 < worth.runs < solution.worth.runs:
                return replace(solution, worth=worth)
    return solution


def _budget(time_limit: float | None) -> float:
    seconds = math.inf if time_limit is None else time_limit
    within_the_slack = tuning.FINISHING + tuning.FINISHING_FOR_EACH_SECOND * seconds
    return min(within_the_slack, tuning.FINISHING_WITHOUT_A_TIME_LIMIT)


def _as_good(value: float, other: float) -> bool:
    return value >= other - _TIE * abs(other)
