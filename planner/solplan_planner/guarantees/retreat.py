"""Making a policy take the likeliest way where no way home is safe.

A reward or a required chance counts on average over all runs. So the policy that earns most gambles the
vehicle at levels that few runs reach, and goes on working where the model gives it no chance of getting home.
Giving that up costs very little.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from solplan_planner.extract.evaluation import reached
from solplan_planner.extract.homeward import with_bonus
from solplan_planner.extract.solution import Solution
from solplan_planner.extract.solver import Solver
from solplan_planner.guarantees.demands import Demand
from solplan_planner.kernels.jit import Flags, Ints
from solplan_planner.kernels.values import STOP
from solplan_planner.result import OPTIMAL_WITHIN
from solplan_planner.search.limits import Limits, Stopped
from solplan_planner.task.model import COVER, Task, richest

# With a bonus of so many times the span of the values, value / bonus is about the chance of getting home.
_BONUS = 1e3
_HOPELESS, _EVEN = 2 / _BONUS, 0.5
_ROUNDING = 1e-12
_PRICE = 2e-4
"""The share of the value that retreating may cost."""


def price_of_retreating(value: float, upper_bound: float, epsilon: float) -> float:
    """The most that it may cost. A proof of optimality, or of the epsilon that was asked for, is kept."""
    gap = upper_bound - value
    if gap <= OPTIMAL_WITHIN * abs(upper_bound):
        return 0.0
    return min(_PRICE * abs(value), epsilon - gap) if gap <= epsilon else _PRICE * abs(value)


def retreating(
    task: Task,
    solution: Solution,
    demands: Sequence[Demand],
    price: float,
    limits: Limits,
    evaluated: Callable[[Solution], Solution | None],
) -> Solution:
    """The policy that retreats from as many cells as it can for this price.

    `evaluated` gives a policy its worth, or None if it misses a demand. It may raise Stopped.
    """
    homes = _ends_of_the_run(task)
    if not homes or time.monotonic() > limits.deadline:
        return solution
    bonus = _BONUS * (max(solution.worth.value, richest(task)) + task.overrun_penalty or 1.0)
    try:
        careful = Solver(task, with_bonus(solution.packed, homes, bonus), limits).values_in(solution)
    except Stopped:
        return solution
    chances = careful.values / bonus
    # A stop leaves the cell to the way home, which arrives if the vehicle takes less than the model says.
    choices = np.where(chances < _HOPELESS, STOP, careful.choices)
    differ = choices != solution.values.choices
    safe = max([_EVEN, *(1 - demand.allowed for demand in demands if demand.goal in homes)])
    if solution.pins:
        # They fix the choice at every level that the model reaches, so the worth stays as it is.
        return _with(solution, choices, differ & (chances < safe))

    def lots() -> Iterator[Flags]:
        for below in (safe, _EVEN, _HOPELESS) if price or demands else ():
            yield differ & (chances < below)
        yield differ & (chances < safe) & ~reached(task, solution, COVER)

    tried, before = np.zeros_like(differ), solution.worth
    least = before.value - price - _ROUNDING * abs(before.value)
    with suppress(Stopped):
        for cells in lots():
            limits.check()
            if cells.any() and (cells != tried).any():
                tried, trial = cells, evaluated(_with(solution, choices, cells))
                if trial is None or (trial.worth.doubt and not before.doubt):
                    continue
                if trial.worth.value + trial.worth.doubt >= least:
                    return trial
    return solution


def _ends_of_the_run(task: Task) -> list[int]:
    """The home goals that a step achieves as it ends the run."""
    if task.home is None:
        return []
    ending = {p.goal for rule in task.rules for branch in rule.branches if branch.end for p in branch.payoffs}
    return [goal for goal in task.home.goals if goal in ending]


def _with(solution: Solution, choices: Ints, cells: Flags) -> Solution:
    return solution.with_choices(np.where(cells, choices, solution.values.choices))
