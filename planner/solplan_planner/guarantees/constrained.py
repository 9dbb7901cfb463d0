"""The best policy that can be found within some demands, by Lagrangian relaxation.

Each demand has a weight, its multiplier. A search maximises the value less each weight times the chance of
missing its demand. So no policy within the demands earns more than that optimum plus each weight times the
chance allowed. The first search has weights so high that its policy meets the demands, if any can with room
to spare. Between searches, `weighing` finds the next weights in the small graph of the policies so far.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from solplan_planner.candidates.finders import FINDERS
from solplan_planner.extract.candidate import Candidate, among
from solplan_planner.extract.solution import Solution
from solplan_planner.guarantees.demands import OVERRUN, Demand, percent
from solplan_planner.guarantees.frontier import Frontier, Point, misses
from solplan_planner.guarantees.pricing import Pricing
from solplan_planner.guarantees.retreat import price_of_retreating, retreating
from solplan_planner.guarantees.safety_margin import with_safety_margin
from solplan_planner.guarantees.weighing import SHARE_OF_THE_LEAD, Weighing
from solplan_planner.kernels.graph import link_more, new_graph, node_count
from solplan_planner.kernels.jit import Floats, Ints
from solplan_planner.mission.errors import UnmetDemand
from solplan_planner.result import OPTIMAL_WITHIN, Status
from solplan_planner.search import tuning
from solplan_planner.search.anytime import Anytime
from solplan_planner.search.effort import Effort
from solplan_planner.search.finishing import finish, polished
from solplan_planner.search.found import Found
from solplan_planner.search.limits import Limits, Stopped
from solplan_planner.search.subgraph import union
from solplan_planner.settings import Settings
from solplan_planner.task.model import COVER, START, Task

# Effort is counted in work and not in seconds, so that one mission always gives one policy.
_USUAL_SEARCHES = 3
_ONE_WEIGHING = 0.4
"""The work of one weighing, as a share of the mean work of a search."""
_NEXT_TO_NOTHING = 1e6
"""Work that may always be spent, since nobody would notice: about 25 ms."""
_FOR_A_TINY_TASK = 4e6
"""The least work of weighing a tiny task. Each of its few decisions carries much risk, so it must branch."""
_MOST_SEARCHES = 6
# Shares of the time that is left. Annealing gains more from one long search than from several short ones.
_FIRST_SHARE, _FEASIBLE_SHARE, _LONG_SHARE = 0.15, 0.4, 0.74
_LEAST_SHARE_OF_FIRST_WEIGHTS = 0.002
"""A demand that a short search left slack may bind in a longer one. This share of the span may be lost."""
_WEIGHT_IF_SLACK = 0.25
"""A share of the upper bound. If a miss costs much less, a search may find only routes that never return."""
_WORTH_SECURING = 0.8
"""The best policy within the demands is poor if it earns less than this share of a bolder one."""
_SHARE_BEFORE_A_FLIGHT = 0.9
_SHARE_OF_WEIGHING = 0.1, 0.7
"""Shares of the time left: between searches, and at the end. After a last long search it may take all."""
_LEAST_FOR_A_SOLVE = 2e5
"""On a sparse axis a solve takes as many cells as it is allowed, however easy the search was."""
_WORK_OF_A_SOLVE = 0.025
"""A share of the searches' work, if they were cut short. Half a dozen solves then fit in the time left."""
# Weights are multiples of the span of the values. Past the highest, a bonus would drown the mission's rewards
# in rounding. A surcharge does not, since it is hardly ever paid.
_HIGHEST_FIRST_WEIGHT, _HIGHEST_BONUS, _HIGHEST_SURCHARGE = 1e6, 1e8, 1e24
_LARGEST_NUMBER = 1e30
"""The route finder computes in single precision."""
_SAME_WEIGHTS = 1e-6


class Constrained:
    def __init__(self, task: Task, demands: Sequence[Demand], settings: Settings, limits: Limits) -> None:
        self._demands, self._settings, self._limits = demands, settings, limits
        self._pricing = Pricing(task, demands)
        self._frontier = Frontier(self._pricing, demands, limits)
        self._allowed = self._frontier.allowed.copy()
        self._riskless = [(demand.goal, demand.allowed) for demand in demands] == [(OVERRUN, 0)]
        self._covering = task.moves[START] != task.moves[COVER]
        plain = Effort(self._pricing.task, self._pricing.packed, settings.guides, limits)
        self._upper_bound, self._work_of_a_node = plain.upper_bound, plain.work_of_a_node
        self._span = max(plain.upper_bound, 0) + task.overrun_penalty or 1.0
        self._highest = self._span * np.array(
            [_HIGHEST_SURCHARGE if demand.goal == OVERRUN else _HIGHEST_BONUS for demand in demands]
        )
        self._highest = self._highest.clip(max=_LARGEST_NUMBER)
        self._states = self._few_states()
        self._tiny = self._states is not None
        self._graph: Candidate | None = None
        self._works: list[float] = []
        self._counts = np.zeros(2, np.int64)
        self._cut_short: str | None = None
        self._impossible = False
        self._answered: Point | None = None

    def run(self) -> Found:
        """Raises UnmetDemand if no policy is found."""
        flies = self._settings.fly is not None and self._demands[0].goal != OVERRUN
        with self._limits.part(_SHARE_BEFORE_A_FLIGHT if flies else 1.0):
            return self._answer(self._best())

    def _best(self) -> Point | None:
        frontier, tried = self._frontier, []
        weights = first = self._span / np.maximum(self._allowed, 1 / _HIGHEST_FIRST_WEIGHT)
        share = _FIRST_SHARE if self._allowed.any() else _LONG_SHARE
        earning = True
        if self._riskless:
            weights, share = self._highest, 1.0
        while True:
            self._search(weights, earning, share)
            tried += [weights] * (earning and not self._cut_short)
            last = share >= _LONG_SHARE and self._cut_short is not None
            if self._riskless and frontier.best:
                return frontier.best
            if self._cut_short and earning:
                self._secure(first)
            self._weigh(1.0 if last else _SHARE_OF_WEIGHING[0])
            if last or self._is_settled() or not self._may_search():
                break
            hull = self._weighing().hull(frontier.points)
            weights, earning = hull.weights, hull.fits
            if not earning:
                weights, share = weights / weights.max(), _FEASIBLE_SHARE
                continue
            known = self._upper_bound - hull.value <= SHARE_OF_THE_LEAD * self._gap() < math.inf
            if known or any(np.allclose(weights, old, _SAME_WEIGHTS, 0) for old in tried):
                break
            share = _LONG_SHARE
            if self._cut_short:
                guess = _WEIGHT_IF_SLACK * self._upper_bound - self._pricing.own_weights()
                weights = np.maximum(
                    np.where(weights > 0, weights, guess), _LEAST_SHARE_OF_FIRST_WEIGHTS * first
                )
        self._weigh(_SHARE_OF_WEIGHING[1], under=True)
        return frontier.best

    def tightened(self, allowed: Floats) -> Found | None:
        """The best policy found that misses no more often than this. The bound stays that of the demands."""
        self._frontier.allowed = allowed
        for under in (False, True):
            self._weigh(_SHARE_OF_WEIGHING[1], under)
        best = self._frontier.best
        return self._answer(best) if best and best is not self._answered else None

    def with_safety_margin(self, amounts: Mapping[str, Fraction]) -> Found | None:
        """The last answer with these amounts as a safety margin, or None if it then misses a demand."""
        frontier, point = self._frontier, self._answered
        assert point is not None
        point = frontier.evaluated(
            with_safety_margin(self._pricing.task, point.solution, amounts), point.weights
        )
        frontier.allowed = self._allowed
        return self._answer(point) if amounts and frontier.allows(point) else None

    @property
    def overdue(self) -> bool:
        with suppress(Stopped):
            self._limits.check()
            return False
        return True

    def _search(self, weights: Floats, earning: bool, share: float) -> None:
        """Unless `earning`, look only for a way to meet the demands, or a proof that there is none."""
        settings, frontier = self._settings, self._frontier
        effort = Effort(*self._pricing.priced(weights, earning), settings.guides, self._limits)
        search = Anytime(effort, settings.method, FINDERS, settings.eager)
        with self._limits.part(share):
            # Half of epsilon is left for the gap between the hull and the policy.
            ended = search.run(earning * settings.epsilon / 2, self._report)
        self._cut_short = None if ended in ("solved", "epsilon") else ended
        seconds = settings.time_limit and settings.time_limit * share
        solution = finish(effort, self._cut_short is not None, seconds, settings.policy_version == 1)
        self._works.append(effort.work)
        self._counts += effort.status().nodes_created, effort.status().nodes_expanded
        # On dense axes an exact solve takes only what it needs, and less than evaluating one on a grid would.
        dense = all(axis.dense for axis in effort.task.axes)
        budget = max(effort.work, tuning.LEAST_FOR_A_CANDIDATE if dense else _LEAST_FOR_A_SOLVE)
        if self._cut_short:
            budget = max(_WORK_OF_A_SOLVE * sum(self._works), tuning.LEAST_FOR_A_CANDIDATE)
        frontier.budget = min(budget, tuning.MOST_FOR_A_CANDIDATE)

        optimum, earned = effort.upper_bound, solution.worth.value
        if not self._cut_short and abs(optimum - earned) <= OPTIMAL_WITHIN * abs(optimum):
            optimum = earned
        bound = optimum - self._pricing.offset(weights) + float(weights @ self._allowed)
        if earning:
            self._upper_bound = min(self._upper_bound, bound)
            frontier.add(frontier.unpriced(solution, weights))
        else:
            self._impossible = bound < -OPTIMAL_WITHIN
            frontier.add(frontier.evaluated(solution, weights * self._span))
        self._graph = self._graph_around(solution)
        if frontier.best and frontier.best.value > 0:
            self._limits.end_overtime()

    def _few_states(self) -> Ints | None:
        """All the states, or None unless solving them all takes next to no work."""
        graph = new_graph(self._pricing.task, self._pricing.packed)
        while node_count(graph) * self._work_of_a_node < _NEXT_TO_NOTHING / 10:
            if link_more(self._pricing.packed, graph):
                states = graph.states.keys[: node_count(graph)]
                return states if len(states) * self._work_of_a_node < _NEXT_TO_NOTHING / 10 else None
        return None

    def _graph_around(self, solution: Solution) -> Candidate:
        if solution.ignored is not None:
            return Candidate(solution.graph, solution.ignored)
        nodes = [node for node, visits in enumerate(solution.worth.visits) if visits or solution.acts(node)]
        states = solution.graph.states.keys[nodes]
        self._states = states if self._states is None else union(self._states, states)
        return among(self._pricing.task, self._pricing.packed, self._states)

    def _weighing(self) -> Weighing:
        work = max(
            _ONE_WEIGHING * float(np.mean(self._works)), _FOR_A_TINY_TASK if self._tiny else _NEXT_TO_NOTHING
        )
        return Weighing(self._frontier, self._highest, self._frontier.work + work, self._settings.epsilon / 2)

    def _weigh(self, share: float, under: bool = False) -> None:
        frontier, weighing, graph = self._frontier, self._weighing(), self._graph
        assert graph is not None
        if self._is_settled():
            return
        try:
            with self._limits.part(share):
                if under:
                    weighing.under_the_hull(graph)
                else:
                    weighing.along_the_hull(graph, {}, frontier.points)
        except Stopped as stop:
            self._cut_short = str(stop)
            if frontier.best is None:
                # One solve past the deadline is better than no answer.
                frontier.solve(graph, self._highest, {}, self._limits.without_a_deadline())

    def _secure(self, weights: Floats) -> None:
        """If the last policy is far better but too bold, find a safe one like it, even past the deadline."""
        frontier, best, bold = self._frontier, self._frontier.best, self._frontier.points[-1]
        assert self._graph is not None
        if best and best.value < _WORTH_SECURING * bold.value:
            with suppress(Stopped):
                frontier.solve(self._graph, weights, {}, self._limits.for_polishing())

    def _gap(self) -> float:
        best = self._frontier.best
        return self._upper_bound - best.value if best else math.inf

    def _is_settled(self) -> bool:
        return self._impossible or self._gap() <= max(
            self._settings.epsilon, OPTIMAL_WITHIN * abs(self._upper_bound)
        )

    def _may_search(self) -> bool:
        few = len(self._works) < _USUAL_SEARCHES or sum(self._works) < _NEXT_TO_NOTHING
        return few and len(self._works) < _MOST_SEARCHES and not self.overdue

    def _report(self, status: Status) -> None:
        best, (created, expanded) = self._frontier.best, self._counts.tolist()
        counts = created + status.nodes_created, expanded + status.nodes_expanded
        self._settings.on_progress(Status(best.value if best else 0.0, self._upper_bound, *counts))

    def _finished(self, point: Point | None) -> Point:
        """The policy after retreating, and with a closer evaluation if its own was sampled."""
        if point is None:
            raise self._refusal(self._frontier.nearest)
        self._answered = point
        frontier, settings, task = self._frontier, self._settings, self._pricing.task
        limits = self._limits.for_polishing()

        def evaluated(solution: Solution) -> Solution | None:
            trial = frontier.evaluated(solution, point.weights, limits.check)
            return trial.solution if frontier.allows(trial) else None

        price = price_of_retreating(point.value, self._upper_bound, settings.epsilon)
        solution = retreating(task, point.solution, self._demands, price, limits, evaluated)
        closer = frontier.point(polished(task, solution, settings.time_limit, limits), point.weights)
        if frontier.allows(closer):
            return closer
        others = [other for other in frontier.points if other is not point]
        refuted = (misses(self._demands, closer.solution.worth) > frontier.allowed).any()
        if refuted and any(map(frontier.allows, others)):
            frontier.points = others
            return self._finished(frontier.best)
        return frontier.point(solution, point.weights)

    def _answer(self, point: Point | None) -> Found:
        best = self._finished(point)
        gap = self._upper_bound - best.value
        closed = gap <= OPTIMAL_WITHIN * abs(self._upper_bound) and not best.solution.worth.doubt
        within_epsilon = 0 < self._settings.epsilon >= gap
        ended = "solved" if closed else "epsilon" if within_epsilon else self._cut_short or "solved"
        worth = best.solution.worth
        if self._demands[-1].goal == OVERRUN:
            worth = worth._replace(overrun_probability=min(worth.overrun_probability, self._allowed[-1]))
        bound = best.value if closed else max(self._upper_bound, best.value)
        # The bounds are for the mission's own start, and prove nothing about other covered levels.
        optimal = closed and not self._covering
        return Found(
            replace(self._frontier.for_writing(best), worth=worth),
            bound,
            optimal,
            ended,
            int(self._counts[0]),
            int(self._counts[1]),
            best.weights,
        )

    def _refusal(self, nearest: Point) -> UnmetDemand:
        missed = misses(self._demands, nearest.solution.worth).tolist()
        chances = {
            d.name: m if d.goal == OVERRUN else 1 - m for d, m in zip(self._demands, missed, strict=True)
        }
        wanted, found = " and ".join(map(str, self._demands)), " and ".join(map(percent, chances.values()))
        if self._impossible:
            text = f"no policy {wanted}, which is proved for the discretised model"
        else:
            cause = (
                f"the search was stopped by its {self._cut_short}" if self._cut_short else "none is ruled out"
            )
            text = f"no policy was found that {wanted}, but {cause.replace('its interrupt', 'an interrupt')}"
        return UnmetDemand(f"{text}; the best chance found is {found}", chances, self._impossible)
