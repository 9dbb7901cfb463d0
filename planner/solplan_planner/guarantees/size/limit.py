"""The search for the best policy within a number of bytes.

If the lossless steps are not enough, bytes get a price, which rises until the file fits and is then bisected.
Every policy that fits is evaluated in the stated model, and the best so far are flown.
"""

import math
import time
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from solplan_planner.extract.solution import Worth
from solplan_planner.extract.solver import Solver
from solplan_planner.extract.trees import followed, grow_trees
from solplan_planner.guarantees.demands import OVERRUN, Demand
from solplan_planner.guarantees.flight import Earning, aims, falling_short, flown
from solplan_planner.guarantees.frontier import most_misses
from solplan_planner.guarantees.size.contents import trimmed_contents
from solplan_planner.guarantees.size.imitation import Imitation
from solplan_planner.guarantees.size.iteration import Occupancy, PolicyIteration, Prices
from solplan_planner.guarantees.size.policy_graph import PolicyGraph, Trees, TreeSolution
from solplan_planner.guarantees.size.telemetry import too_large, with_less_telemetry
from solplan_planner.mission.model import Mission
from solplan_planner.result import OPTIMAL_WITHIN, Flight, Result
from solplan_planner.search import tuning
from solplan_planner.search.found import Found
from solplan_planner.search.limits import Limits, Stopped
from solplan_planner.settings import Settings
from solplan_planner.task.model import START, Task
from solplan_policies import Policy
from solplan_policies.contents import Summary

_FIRST_PRICE, _RISE, _HIGH_PRICE, _LAST_PRICE = 1e-6, 4.0, 1e-3, 1.0
"""The price of a byte is a share of the stake. It starts at the first, and grows by the factor `_RISE`."""
# The bisections of the price in the main search and in later ones; the refits of a policy that misses a
# demand; and the rounds that there must be time for, or the price rises faster.
_NARROWINGS, _FEW_NARROWINGS, _REPAIRS, _ENOUGH_ROUNDS = 5, 2, 4, 6
# Dropping goals ends after so many, after so many in a row that gain nothing, or at this share of the stake.
_MOST_FORGONE, _PATIENCE, _NEARLY_ALL = 12, 3, 0.99
_WEIGHT_OF_A_SHORTFALL = 3
_BYTES_OF_DOUBT = 16
"""The final figures in the header may compress a little worse than those that stand in for them."""
_SHARES_OF_RUNS = (1e-6, 3e-6, 1e-5, 3e-5, 1e-3, 0.0101, 0.05)
"""The prices of a cut that `Imitation` tries."""
_GAIN_TO_BE_BARE = 0.01
"""A policy is bare only if that earns this share more."""
_ROUNDING = 1e-11
_WRITING = 0.3
"""The seconds that are kept for writing the file."""
_TRUE_SHARE = 0.98
"""A flight must earn this share of the policy's value."""


def _shortfall(flight: Flight | None, value: float, whole: Result) -> float:
    """How far a flight falls short of the value. It is 0 within 2%, or as near as the whole policy comes."""
    if not isinstance(flight, Earning):
        return 0.0
    full = whole.simulated
    own = full.mean / whole.value if isinstance(full, Earning) and whole.value > 0 else 1.0
    lacking = value - flight.mean - flight.stderr
    return lacking if lacking > abs(value) * (1 - min(_TRUE_SHARE, own)) else 0.0


class _Attempt(NamedTuple):
    trees: Trees
    worth: Worth
    result: Result
    bare: bool
    shortfall: float = 0.0


class Shrinker:
    def __init__(
        self,
        mission: Mission,
        task: Task,
        found: Found,
        result: Result,
        demands: Sequence[Demand],
        settings: Settings,
        limits: Limits,
    ) -> None:
        assert settings.max_bytes is not None
        self._mission, self._task, self._found, self._demands = mission, task, found, demands
        self._settings, self._limits, self._most = settings, limits, settings.max_bytes
        self._allowed = np.array([demand.allowed for demand in demands])
        self._stake = abs(found.solution.worth.value) or task.overrun_penalty or 1.0
        self._weights = np.clip(
            np.zeros(len(demands)) if found.weights is None else found.weights,
            0.01 * self._stake,
            self._stake / np.maximum(self._allowed, 1e-9),
        )
        self._best: _Attempt | None = None
        self._forgone: frozenset[int] = frozenset()
        self._too_large: list[Occupancy] = []
        self._result, self._full = with_less_telemetry(result, self._most), result.policy.contents
        self._least, solution = len(self._result.policy.to_bytes()), found.solution
        self._own = Limits(
            None, None, self._settings.cancelled if result.ended != "interrupt" else lambda: False
        )
        self._own.memory = self._limits.memory
        self._own.deadline = time.monotonic() + self._limits.left - _WRITING
        self._graph = PolicyGraph(self._task, solution, self._settings.policy_version == 1)
        self._solver = Solver(self._task, solution.packed, self._own)

    def run(self) -> Result:
        """Raises PolicyTooLarge if no policy is found."""
        result, solution = self._result, self._found.solution
        if self._least <= self._most:
            return result
        whole, why = grow_trees(solution, followed(solution)), ""
        for bare in (False, True):
            kept = self._written(whole, solution.worth, bare)
            self._least = min(self._least, size := len(kept.policy.to_bytes()))
            if size <= self._most and (not bare or self._settings.cover):
                return replace(kept, simulated=result.simulated)
        if self._settings.cover:
            raise too_large(self._most, self._least, " and is optimal from all the levels to cover")
        if size <= self._most:
            self._best = _Attempt(whole, solution.worth, replace(kept, simulated=result.simulated), True)
        try:
            self._search(whole)
        except Stopped as stop:
            why, self._result = f" before the {stop}", replace(self._result, ended=str(stop))
        if self._best is None:
            raise too_large(self._most, self._least, " and meets the demands" * bool(self._demands) + why)
        return replace(self._best.result, ended=self._result.ended)

    def _search(self, whole: Trees) -> None:
        graph, draws, check = self._graph, self._solver.draws, self._own.check
        visits = self._found.solution.worth.visits
        if not graph.version_1:
            # Each node takes a few bytes, so there is no room for more than these.
            likeliest = sorted(whole, key=lambda node: -visits[node])[: self._most]
            whole = {node: whole[node] for node in likeliest}
        self._iteration = PolicyIteration(graph, whole, draws, check)
        if not graph.version_1 or self._task.home is None:
            self._consider(self._iteration.occupancy({}), True)
        if not graph.version_1:
            self._consider(self._iteration.occupancy(self._likeliest_that_fit(whole)), True)
        imitated = cache(Imitation(graph, whole, draws, check).trees)
        fitting = bisect_left(
            _SHARES_OF_RUNS, True, key=lambda s: self._size(imitated(s), True) <= self._most
        )
        if fitting < len(_SHARES_OF_RUNS):
            self._consider(self._iteration.occupancy(imitated(_SHARES_OF_RUNS[fitting])), True)
        if self._best is not None and not (self._best.bare or self._lost(self._best.worth)):
            return
        occupancy, price = self._priced(self._iteration.occupancy(whole), _FIRST_PRICE * self._stake, True)
        self._forgo(occupancy, price)
        if self._best is None:
            # The user is told the least size that would meet the demands.
            for larger in reversed(self._too_large):
                if self._consider(larger, True):
                    break
        elif self._best.bare and self._size({}, False) < self._most:
            self._priced(occupancy, price, False, _FEW_NARROWINGS)

    def _likeliest_that_fit(self, whole: Trees) -> Trees:
        """As many of the first trees as fit unchanged. This is quick, in case the time runs out."""
        trees = list(whole.items())

        def size(count: int) -> int:
            self._own.check()
            return self._size(dict(trees[:count]), True) + _BYTES_OF_DOUBT

        return dict(trees[: bisect_right(range(1, len(trees) + 1), self._most, key=size)])

    def _forgo(self, occupancy: Occupancy, price: float) -> None:
        """Drop one goal after another, the least earning first.

        A price alone cannot do that, because goals that earn alike for their bytes all go at the same price.
        """
        required, idle = {demand.goal for demand in self._demands}, 0
        for _ in range(_MOST_FORGONE):
            best = self._best
            earned = {
                g: sum_
                for g, sum_ in occupancy.earned.items()
                if sum_ > 0 and g not in {*required, *self._forgone}
            }
            if (
                len(earned) < 2
                or idle == _PATIENCE
                or (best and best.worth.value > _NEARLY_ALL * self._stake)
            ):
                break
            self._forgone |= {min(earned, key=earned.__getitem__)}
            occupancy = self._iteration.occupancy(
                self._iteration.revived(occupancy, self._prices(price / _RISE**2))
            )
            occupancy = self._priced(occupancy, price / _RISE, True, _FEW_NARROWINGS)[0]
            idle = (idle + 1) * (self._best is best)
        self._forgone = frozenset()

    def _priced(
        self, occupancy: Occupancy, price: float, bare: bool, narrowings: int = _NARROWINGS
    ) -> tuple[Occupancy, float]:
        """Search the prices around this one. Returns the last policy that was too large, and its price."""
        low, high, began = price / _RISE**4, math.inf, time.monotonic()
        while narrowings >= 0 and price < _LAST_PRICE * self._stake:
            fitted = self._iteration.occupancy(self._iteration.refitted(occupancy, self._prices(price)))
            if (size := self._size(fitted.trees, bare)) <= self._most:
                fitted = self._repaired(fitted, price, bare)
                size = self._size(fitted.trees, bare)
            if size > self._most:
                occupancy, low = fitted, price
                self._too_large.append(fitted._replace(mass={}))
            elif self._best is not None and not self._lost(self._best.worth) and self._best.bare <= bare:
                break
            else:
                high = price
            narrowings -= high < math.inf
            a_round, began = time.monotonic() - began, time.monotonic()
            rise = _RISE ** (1.5 if size > 2 * self._most else 1)
            # Something must fit in half of the rounds that there is time for.
            if (rounds := (self._own.deadline - began) / max(a_round, 1e-6) / 2) < _ENOUGH_ROUNDS:
                rise = max(rise, (_HIGH_PRICE * self._stake / price) ** (1 / max(rounds, 1)))
            price = price * rise if high == math.inf else math.sqrt(low * high)
        return occupancy, low

    def _repaired(self, occupancy: Occupancy, price: float, bare: bool) -> Occupancy:
        """Consider a policy, and refit it with higher weights for as long as it fits but misses a demand."""
        for _ in range(_REPAIRS):
            if self._consider(occupancy, bare):
                break
            occupancy = self._iteration.occupancy(self._iteration.refitted(occupancy, self._prices(price)))
            if self._size(occupancy.trees, bare) > self._most:
                break
        return occupancy

    def _prices(self, price: float) -> Prices:
        weights = {d.goal: weight for d, weight in zip(self._demands, self._weights.tolist(), strict=True)}
        return Prices(price, weights.pop(OVERRUN, 0.0), weights, self._forgone)

    def _size(self, trees: Trees, bare: bool) -> int:
        # The value and the risk are not known yet, so use numbers that compress as badly as they will.
        unround = self._found.solution.worth._replace(
            value=math.pi * self._stake, overrun_probability=math.e / 99
        )
        return len(self._written(trees, unround, bare).policy.to_bytes())

    def _consider(self, occupancy: Occupancy, bare: bool) -> bool:
        """Keep a policy if it is the best that fits. A missed demand gives False, and its weight rises."""
        solution = TreeSolution.of(self._graph, occupancy.trees)
        worth = self._solver.follow(solution, START, tuning.FINISHING)
        if occupancy.off_graph > _ROUNDING:
            worth = worth._replace(
                doubt=worth.doubt + occupancy.off_graph * (self._stake + self._task.overrun_penalty)
            )
        missed = most_misses(self._demands, worth)
        missed += [occupancy.off_graph * (demand.goal == OVERRUN) for demand in self._demands]
        over = missed > self._allowed + _ROUNDING
        if occupancy.trees:
            self._weights *= np.where(over, 3.0, np.where(missed < self._allowed / 2, 0.7, 1.0))
        if over.any():
            return False
        result = self._written(occupancy.trees, worth, False)
        if bare := bare and len(result.policy.to_bytes()) > self._most:
            result = self._written(occupancy.trees, worth, True)
        attempt, size = _Attempt(occupancy.trees, worth, result, bare), len(result.policy.to_bytes())
        better = size <= self._most and (self._best is None or self._merit(attempt) > self._merit(self._best))
        if better and (fly := self._settings.fly):
            self._own.check()
            flight = flown(result, worth, self._demands, fly, self._limits.left)
            if flight is not None and (short := falling_short(self._demands, flight)):
                self._allowed = np.minimum(self._allowed, aims(self._demands, missed, short))
                self._weights[list(short)] *= 3
                return False
            shortfall = _shortfall(flight, worth.value, self._result)
            attempt = attempt._replace(result=replace(result, simulated=flight), shortfall=shortfall)
            better = self._best is None or self._merit(attempt) > self._merit(self._best)
        self._least = min(self._least, size)
        self._best = attempt if better else self._best
        return True

    def _merit(self, attempt: _Attempt) -> float:
        """A shortfall counts more than once, so that a policy that flies as planned is preferred."""
        return (
            attempt.worth.sure_value
            - _WEIGHT_OF_A_SHORTFALL * attempt.shortfall
            - attempt.bare * _GAIN_TO_BE_BARE * self._stake
        )

    def _lost(self, worth: Worth) -> bool:
        return worth.value < self._result.value - OPTIMAL_WITHIN * abs(self._result.value)

    def _written(self, trees: Trees, worth: Worth, bare: bool) -> Result:
        achieved, risk = self._mission.achieved_at_start(), min(worth.overrun_probability, 1.0)
        chances = zip(self._task.goals, worth.chances.tolist(), strict=True)
        contents = trimmed_contents(self._mission, self._full, self._graph, trees, bare)
        same = worth is self._found.solution.worth or not (self._lost(worth) or worth.doubt)
        return replace(
            self._result,
            policy=Policy(replace(contents, summary=Summary(worth.value, risk))),
            value=worth.value,
            upper_bound=max(self._result.upper_bound, worth.value),
            optimal=self._result.optimal and same,
            overrun_probability=risk,
            value_error=worth.doubt,
            goals={name: 1.0 if name in achieved else min(chance, 1.0) for name, chance in chances},
            simulated=None,
            unlimited=self._result.unlimited and replace(self._result.unlimited, bare=bare),
        )
