"""The policies found so far, each with what it earns and how often it misses each demand."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from solplan_planner.extract.candidate import Candidate
from solplan_planner.extract.evaluation import follow
from solplan_planner.extract.sampling import Sampling
from solplan_planner.extract.solution import Solution, Worth, hedged
from solplan_planner.extract.solver import Solver
from solplan_planner.guarantees.demands import OVERRUN, Demand, noise
from solplan_planner.guarantees.pricing import Favours, Pricing, favouring
from solplan_planner.kernels.jit import Floats
from solplan_planner.kernels.values import CELL_BYTES
from solplan_planner.search import tuning
from solplan_planner.search.limits import Limits
from solplan_planner.task.model import COVER, START

# A goal's chance is a sum of millions of terms near 1, so it has fewer good digits than a small risk.
_ROUNDING, _ROUNDING_OF_A_GOAL = 1e-12, 1e-11
# A sampled policy gets enough runs to miss so many times, if it misses as often as is allowed.
_MISSES_TO_SAMPLE, _RUNS = 60, (4_000, 300_000)
_LARGE, _NUDGE = 1e3, 1e-4
_WORK_OF_A_CELL = 1.0
"""Reading one cell's choice off a grid, for an evaluation."""
_SHARE_OF_MEMORY = 0.4
_Check: TypeAlias = Callable[[], None]


@dataclass(frozen=True, eq=False)
class Point:
    solution: Solution
    """Its worth is in the mission's own rewards, from the mission's own start."""
    weights: Floats
    """The weights at which it was found."""
    misses: Floats
    """The chance of missing each demand, plus two standard errors if it was sampled."""

    @property
    def value(self) -> float:
        return self.solution.worth.value


def misses(demands: Sequence[Demand], worth: Worth) -> Floats:
    found = [worth.overrun_probability if d.goal == OVERRUN else 1 - worth.chances[d.goal] for d in demands]
    return np.clip(found, 0.0, 1.0)


def most_misses(demands: Sequence[Demand], worth: Worth) -> Floats:
    """The chances of a miss, plus two standard errors if they were sampled."""
    missed = misses(demands, worth)
    return missed + [noise(miss, worth.runs) for miss in missed] if worth.runs else missed


class Frontier:
    def __init__(self, pricing: Pricing, demands: Sequence[Demand], limits: Limits) -> None:
        self.pricing, self.demands, self.limits = pricing, demands, limits
        self.allowed = np.array([demand.allowed for demand in demands])
        """The chances of a miss to stay within. They are lowered if a flight misses more than the model."""
        self.points: list[Point] = []
        self.budget = tuning.LEAST_FOR_A_CANDIDATE
        """The work for solving one graph."""
        self._plain = Solver(pricing.task, pricing.packed, limits.without_a_deadline())
        self._work = 0.0

    @property
    def work(self) -> float:
        return self._work + self._plain.work

    @property
    def best(self) -> Point | None:
        return max(filter(self.allows, self.points), key=lambda point: point.value, default=None)

    @property
    def nearest(self) -> Point:
        """The policy that comes closest to meeting the demands."""
        return min(self.points, key=lambda point: (self.excess(point).clip(0).sum(), -point.value))

    def allows(self, point: Point) -> bool:
        return not (self.excess(point) > 0).any()

    def excess(self, point: Point) -> Floats:
        """By how much each demand is missed too often, which is 0 if that is only rounding."""
        excess = point.misses - self.allowed
        of_goals = _ROUNDING_OF_A_GOAL * np.array([demand.goal != OVERRUN for demand in self.demands])
        return np.where(np.abs(excess) <= _ROUNDING * self.allowed + of_goals, 0.0, excess)

    def solve(
        self, candidate: Candidate, weights: Floats, favours: Favours, limits: Limits | None = None
    ) -> Point:
        """The best policy in a graph at these weights."""
        solver, task = self._solver(weights, favours, limits or self.limits), self.pricing.task
        solution = solver.solve(candidate, self.budget)
        self._work += solver.work
        if favours or task.moves[START] != task.moves[COVER]:
            return self.add(self.evaluated(solution, weights))
        return self.add(self.unpriced(solution, weights))

    def for_writing(self, point: Point) -> Solution:
        """The point's solution without the bonuses in its value to come, since the rover reports that value.

        The bonuses' part of an optimal value is the weights times its derivative with respect to them, which
        a second solve at slightly higher weights gives.
        """
        solution = point.solution
        if not self.pricing.offset(point.weights):
            return solution
        solvers = (self._solver(point.weights * k, {}, Limits.none()) for k in (1, 1 + _NUDGE))
        low, high = (solver.values_in(solution).values for solver in solvers)
        return replace(solution, values=solution.values._replace(values=low - (high - low) / _NUDGE))

    def _solver(self, weights: Floats, favours: Favours, limits: Limits) -> Solver:
        task, packed = self.pricing.priced(weights)
        stake = float(weights.sum()) + max(abs(point.value) for point in self.points)
        solver = Solver(task, favouring(packed, favours, stake), limits)
        solver.draws = copy(self._plain.draws)
        solver.draws.task = task
        return solver

    def unpriced(self, solution: Solution, weights: Floats) -> Point:
        """The point of a solution that was evaluated with these weights, with the weights taken out again."""
        worth = solution.worth
        # Taking a large bonus off again would leave few good digits, so a cheap evaluation is made afresh.
        large = self.pricing.offset(weights) > _LARGE * abs(self._own(worth, weights))
        if worth.doubt or (large and solution.grid is None and solution.packed.axes["dense"].all()):
            return self.evaluated(solution, weights)
        worth = worth._replace(value=self._own(worth, weights))
        return self.point(replace(self._plainly(solution), worth=worth), weights)

    def evaluated(self, solution: Solution, weights: Floats, check: _Check = lambda: None) -> Point:
        solution = self._plainly(solution)
        worth, budget = solution.worth, max(self.budget, tuning.LEAST_FOR_A_CANDIDATE)
        if not worth.runs or budget > self.budget:
            worth = self._plain.evaluate(solution, START, budget)
        self._work += tuning.WORK_OF_A_PASS + _WORK_OF_A_CELL * len(solution.values.choices) * bool(
            solution.grid
        )
        runs = int(np.clip(_MISSES_TO_SAMPLE / max(self.allowed.min(), _ROUNDING), *_RUNS))
        if worth.runs:
            worth = self.sample(solution, max(runs, worth.runs), check=check)
        return self.point(replace(solution, worth=worth), weights)

    def point(self, solution: Solution, weights: Floats) -> Point:
        return Point(solution, weights, most_misses(self.demands, solution.worth))

    def sample(
        self, solution: Solution, runs: int, uses: Floats | None = None, check: _Check = lambda: None
    ) -> Worth:
        sampling = Sampling(self._plain.draws, runs, check)
        worth = follow(self.pricing.task, solution, sampling, START, uses)
        self._work += sampling.work
        return hedged(self.pricing.task, solution, worth)

    def add(self, point: Point) -> Point:
        """Keep a policy, and forget those that it beats in every way."""
        kept = [p for p in self.points if p.value > point.value or (p.misses < point.misses).any()]
        self.points = [*kept, point]
        needed = {self.best, self.nearest, point}
        while self._bytes() > _SHARE_OF_MEMORY * self.limits.memory and set(self.points) - needed:
            self.points.remove(next(old for old in self.points if old not in needed))
        self.limits.claim(self, self._bytes())
        return point

    def _bytes(self) -> int:
        return CELL_BYTES * sum(len(point.solution.values.choices) for point in self.points)

    def _own(self, worth: Worth, weights: Floats) -> float:
        bonuses = self.pricing.offset(weights)
        own = worth.value + float(weights @ misses(self.demands, worth)) - bonuses
        # What rounding leaves of the bonuses must not pass for a policy that earns something.
        return own if abs(own) > _ROUNDING * bonuses else 0.0

    def _plainly(self, solution: Solution) -> Solution:
        # The flag of a search whose time ran out would cut every later pass short.
        values = solution.values._replace(halt=np.zeros(1, np.bool_))
        return replace(solution, packed=self.pricing.packed, values=values)
