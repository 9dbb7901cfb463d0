"""Sharing the effort between proving a bound and finding a good policy early.

The main search uses the heuristic as it is, and gives the upper bound and, in the end, the optimal policy. Until
then its greedy graph is a poor policy, because it heads for whatever has not been looked at. So scouts run in
between: the same search with the heuristic scaled down, which finishes soon, at a rising weight.
"""

import math
import os
from collections.abc import Callable, Iterator

import numpy as np

from solplan_planner.heuristics.guide import Guide
from solplan_planner.heuristics.remaining import remaining_bounds
from solplan_planner.result import Status
from solplan_planner.search.hao import TOLERANCE, Search, Sketch
from solplan_planner.search.limits import Limits, OutOfMemory, Stopped
from solplan_planner.search.values import Held
from solplan_planner.task.model import Task
from solplan_planner.task.packed import Packed, initial_state

P = lambda k, d: float(os.environ.get(k, d))
SCOUT_WEIGHTS = (0.5, 0.7, 0.8, 0.87, 0.92, 0.96)
# A scout is done when this share of its estimate is open.
_SCOUT_TOLERANCE = 0.003
# The scouts' work for each unit of the main search's: when planning may be cut short, and when only an
# interrupt or the memory could do that.
_EAGER_SHARE, _SPARE_SHARE = 1.0, 0.12
_HEAD_START = 1.5e7


class Anytime:
    """After `run`, `best` is the best policy found, and no policy earns more than `upper_bound`."""

    def __init__(
        self, task: Task, packed: Packed, limits: Limits, epsilon: float, report: Callable[[Status], None]
    ) -> None:
        self._task, self._packed, self._limits = task, packed, limits
        self._epsilon, self._report = epsilon, report
        self._eager = epsilon > 0 or limits.deadline < math.inf
        none = np.zeros(0, np.int64)
        self.best = Sketch(0.0, initial_state(task, packed)[None], np.ones(1, np.int64), Held(none, none))
        plain = Search(task, packed, remaining_bounds(task), None, lambda: None)
        self._ceiling, self.upper_bound = plain.estimate / plain.weight, plain.own_estimate() / plain.weight
        self.admissible = True
        self._main: Search | None = None
        self._scout: Search | None = None
        self._weights = list(SCOUT_WEIGHTS)
        self._main_work = self._scout_work = 0.0
        self._created = self._expanded = 0

    def run(self, guides: Iterator[Guide], exhaustive: bool) -> str:
        """Search until there is a reason to stop, and return that."""
        try:
            return self._run(guides, exhaustive)
        except Stopped as stop:
            return str(stop)
        finally:
            self._main = self._retire(self._main)
            self._scout = self._retire(self._scout)

    def status(self) -> Status:
        counts = [(self._created, self._expanded), *(s.counts for s in (self._main, self._scout) if s)]
        created, expanded = map(sum, zip(*counts, strict=True))
        return Status(min(self.best.value, self.upper_bound), self.upper_bound, created, expanded)

    def _run(self, guides: Iterator[Guide], exhaustive: bool) -> str:
        guide = next(guides)
        self.admissible = guide.admissible
        self._main = self._search(guide)
        while not (self._main and self._main.finished):
            gap = self._ceiling - self.best.value
            if guide.admissible and gap <= max(self._epsilon, TOLERANCE * self._ceiling):
                return "epsilon" if gap > TOLERANCE * self._ceiling else "solved"
            if self._weights and (self._main is None or self._scouts_turn(exhaustive)):
                self._advance_scout(guide)
            elif self._main is not None and self._main.work <= guide.patience:
                self._advance_main(self._main, guide, exhaustive)
            elif (stronger := next(guides, None)) is not None:
                guide = stronger
                self._retire(self._main)
                self._main, self._scout = self._search(guide), self._retire(self._scout)
                self._weights = [
                    weight for weight in SCOUT_WEIGHTS if weight * self._main.estimate > 0.8 * self.best.value
                ]
            elif self._main is None:
                return "memory limit"
            else:
                guide = guide._replace(patience=math.inf)
            self._report(self.status())
        if guide.admissible or self._main.greedy.value >= self.best.value:
            self.best = self._main.sketch()
        return "solved"

    def _scouts_turn(self, exhaustive: bool) -> bool:
        if exhaustive:
            return self._eager and self._scout_work < _HEAD_START and self._weights[0] == SCOUT_WEIGHTS[0]
        if self._eager:
            return self._scout_work < _EAGER_SHARE * (self._main_work - _HEAD_START / 10)
        return self._scout_work < _SPARE_SHARE * (self._main_work - _HEAD_START)

    def _advance_main(self, main: Search, guide: Guide, exhaustive: bool) -> None:
        before = main.work
        main.memory_limit = self._limits.memory - (self._scout.memory if self._scout else 0)
        try:
            main.exhaust() if exhaustive else main.iterate()
        except OutOfMemory:
            self._main = self._retire(main)
            return
        self._main_work += main.work - before
        self._offer(main)
        if guide.admissible:
            self._ceiling = min(self._ceiling, main.estimate)
            # Give back what the tie-breaking discount may have taken.
            self.upper_bound = min(self.upper_bound, main.own_estimate() / main.weight**2)

    def _advance_scout(self, guide: Guide) -> None:
        scout = self._scout = self._scout or self._search(guide, self._weights[0])
        before = scout.work
        scout.memory_limit = self._limits.memory - (self._main.memory if self._main else 0)
        try:
            if not scout.finished:
                scout.iterate(surprise=P("SK", 0))
        except OutOfMemory:
            # A better policy is worth more than the little that the bound would still move.
            if self._main is None:
                self._weights.clear()
            self._main, self._scout = self._retire(self._main), self._retire(scout)
            return
        self._scout_work += scout.work - before
        self._offer(scout)
        if os.environ.get("V"):
            print("scout", self._weights[0], scout.greedy.value, scout.estimate, scout.counts, scout.dbg)
        if scout.gain <= _SCOUT_TOLERANCE * scout.estimate:
            self._weights.pop(0)
            self._scout = self._retire(scout)

    def _search(self, guide: Guide, weight: float = 1.0) -> Search:
        return Search(self._task, self._packed, guide.bounds, guide.graph, self._limits.check, weight)

    def _offer(self, search: Search) -> None:
        if search.greedy.value > self.best.value:
            self.best = search.sketch()

    def _retire(self, search: Search | None) -> None:
        if search is not None:
            self._created += search.counts[0]
            self._expanded += search.counts[1]
