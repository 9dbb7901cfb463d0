"""Sharing the effort between proving a bound and finding a good policy early.

The main search uses the heuristic as it is, and gives the upper bound and, in the end, the optimal policy.
Until then its greedy graph is a poor policy, because it heads for whatever has not been looked at. So a hard
mission gets help in between:

- A scout is the same search with the heuristic scaled down, so that it finishes soon. Each has a higher
  weight.
- A lead plans the mission with one resource alone, which is far cheaper. Its bound holds for the real
  mission, and the nodes of its policy are a good place to look for a real one.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from solplan_planner.heuristics.guide import Guide, Heuristic
from solplan_planner.heuristics.relax import relax
from solplan_planner.heuristics.remaining import coarsening_for, remaining_bounds
from solplan_planner.result import Status
from solplan_planner.search.bounds import zero_bounds
from solplan_planner.search.graph import new_graph
from solplan_planner.search.hao import TOLERANCE, Search
from solplan_planner.search.limits import Limits, OutOfMemory, Stopped
from solplan_planner.search.schedule import FreeCycleError
from solplan_planner.search.sketch import Sketch, only_the_start, union
from solplan_planner.task.model import Task
from solplan_planner.task.packed import Packed, pack

SCOUT_WEIGHTS = (0.15, 0.35, 0.6, 0.72, 0.8, 0.86, 0.91, 0.95)
# A scout is done when this share of its estimate is open.
_SCOUT_TOLERANCE = 0.003
# The help's work for each unit of the main search's: when planning may be cut short and there are leads, when
# there are none, and when only an interrupt or the memory could cut it short.
_LEADS_SHARE, _EAGER_SHARE, _SPARE_SHARE = 5.0, 0.5, 0.15
_HEAD_START = 1e7
_WORTH_A_RESTART = 0.998
_WORTH_TRYING_FOR_REAL = 1.002
_MOST_CELLS_TRIED = 20_000_000


class Anytime:
    """At any time, `best` is the best policy found, and no policy earns more than `upper_bound`."""

    def __init__(
        self,
        task: Task,
        packed: Packed,
        heuristic: Heuristic,
        limits: Limits,
        *,
        eager: bool,
        exhaustive: bool = False,
    ) -> None:
        self._task, self._packed, self._heuristic, self._limits = task, packed, heuristic, limits
        self._eager, self._exhaustive = eager, exhaustive
        self.best = only_the_start(task, packed)
        self.upper_bound = self._ceiling = math.inf
        """For the mission's own start, and for all that is covered."""
        self.admissible = True
        self.work = 0.0
        self._help_work = 0.0
        self._searches: list[Search] = []
        self._retired_counts = np.zeros(2, np.int64)
        self._tighten(Search(task, packed, remaining_bounds(task), None, Limits.none()))

    def run(self, epsilon: float, report: Callable[[Status], None]) -> str:
        """Search until there is a reason to stop, and return that."""
        steps = self.steps()
        try:
            for ended in steps:
                gap = self._ceiling - self.best.value
                if ended or (self.admissible and gap <= max(epsilon, TOLERANCE * self._ceiling)):
                    return ended or ("epsilon" if gap > TOLERANCE * self._ceiling else "solved")
                report(self.status())
        except Stopped as stop:
            return str(stop)
        finally:
            del steps
            while self._searches:
                self._retire(self._searches[-1])
        return "memory limit"

    def status(self) -> Status:
        created, expanded = sum(
            (np.array(search.counts) for search in self._searches), self._retired_counts
        ).tolist()
        return Status(min(self.best.value, self.upper_bound), self.upper_bound, created, expanded)

    def steps(self) -> Iterator[str]:
        """Do one pass of some search for each item, which is empty until the main search is finished."""
        guides = self._heuristic(self._task, self._packed, self._limits)
        self._guide = next(guides)
        self.admissible = self._guide.admissible
        main, help_, self._leading = self._main(guides), self._help(), False
        for ended in main:
            yield ended
            while self._help_is_due():
                before = self.work
                if next(help_, None) is None:
                    self._help_work = math.inf
                self._help_work += self.work - before
                yield ""
        yield from help_

    def _help_is_due(self) -> bool:
        if self._exhaustive:
            return self._eager and self._help_work < _HEAD_START
        if not self._eager:
            return self._help_work < _SPARE_SHARE * (self.work - self._help_work - _HEAD_START)
        share = _LEADS_SHARE if self._leading and self._guide.graph is None else _EAGER_SHARE
        return self._help_work < share * (self.work - self._help_work - _HEAD_START / 5)

    def _main(self, guides: Iterator[Guide]) -> Iterator[str]:
        """Ends without a word if it outgrows the memory with the strongest guide."""
        search, outgrown = self._start(self._guide), False
        first_estimate = search.estimate
        while outgrown or not search.finished:
            yield ""
            if outgrown or search.work > self._guide.patience:
                stronger = next(guides, None)
                fresh = stronger and self._start(stronger)
                if stronger and fresh and fresh.estimate < _WORTH_A_RESTART * first_estimate:
                    self._retire(search)
                    search, outgrown, first_estimate, self._guide = fresh, False, fresh.estimate, stronger
                    continue
                self._retire(fresh)
                if outgrown:
                    return
                # It is no tighter at the start, so only the scouts take it up.
                self._guide = stronger or self._guide._replace(patience=math.inf)
            search.memory_share = 0.6 if self._eager and not self._exhaustive else 1.0
            outgrown = not self._advance(search, search.exhaust if self._exhaustive else search.iterate)
            if self.admissible and not outgrown:
                self._tighten(search)
        if self.admissible or search.greedy.value > self.best.value:
            self.best = search.sketch()
        yield "solved"

    def _help(self) -> Iterator[str]:
        axes = self._task.axes
        if (
            len(axes) > 1
            and all(axis.dense for axis in axes)
            and self._guide.graph is None
            and not self._exhaustive
        ):
            self._leading = True
            yield from self._follow_leads()
            self._leading = False
        for weight in SCOUT_WEIGHTS:
            guide, scout = self._guide, None
            while scout is None or scout.gain > _SCOUT_TOLERANCE * abs(scout.estimate):
                if scout is None or guide.bounds is not self._guide.bounds:
                    self._retire(scout)
                    guide = self._guide
                    scout = self._start(guide, weight)
                elif not self._advance(scout, scout.dive):
                    return
                yield ""
            self._retire(scout)

    def _follow_leads(self) -> Iterator[str]:
        leads, tried = {}, {}
        for number, axis in enumerate(self._task.axes):
            if axis.falling:
                alone = relax(self._task, {number: coarsening_for(axis.top, 512)})
                lead = Anytime(alone, pack(alone), self._heuristic, self._limits, eager=True)
                leads[lead], tried[lead] = lead.steps(), (0.0, 0.0)
        while leads:
            # Most of the work goes to the scarcest resource.
            tightest = min(leads, key=lambda each: each._ceiling)
            lead = min(leads, key=lambda each: each.work * (1 if each is tightest else 4))
            before, ended = lead.work, "no end"
            with suppress(FreeCycleError):
                ended = next(leads[lead], "memory limit")
            self.work += lead.work - before
            if lead.admissible:
                self._ceiling, self.upper_bound = (
                    min(self._ceiling, lead._ceiling),
                    min(self.upper_bound, lead.upper_bound),
                )
            over = ended or lead.best.value > self._ceiling
            value, due = tried[lead]
            if lead.best.value > _WORTH_TRYING_FOR_REAL * value and (over or lead.work > due):
                before = self.work
                self._try_for_real(lead.best)
                tried[lead] = lead.best.value, lead.work + (self.work - before) / 2
            if over:
                del leads[lead], tried[lead]
                self._retired_counts += lead.status().nodes_created, lead.status().nodes_expanded
            yield ""

    def _try_for_real(self, sketch: Sketch) -> None:
        """Find the best real policy among a lead's likeliest nodes and those of the best policy so far."""
        block = math.prod(axis.top + 1 for axis in self._task.axes) / 2 ** len(self._task.axes)
        states = union(
            self.best.states,
            sketch.states[: int(min(_MOST_CELLS_TRIED, self._limits.memory / 50) / block) + 1],
        )
        search = self._start(Guide(zero_bounds(), new_graph(self._task, self._packed, states)), 0.0)
        self._advance(search, search.expand_all)
        self._retire(search)

    def _start(self, guide: Guide, weight: float = 1.0) -> Search:
        self._searches.append(
            Search(self._task, self._packed, guide.bounds, guide.graph, self._limits, weight)
        )
        return self._searches[-1]

    def _advance(self, search: Search, one_pass: Callable[[], None]) -> bool:
        """False if the search has outgrown the memory, and is retired."""
        before = search.work
        try:
            one_pass()
        except OutOfMemory:
            self._retire(search)
            return False
        self.work += search.work - before
        if search.greedy.value > self.best.value:
            self.best = search.sketch()
        return True

    def _tighten(self, search: Search) -> None:
        # The division gives back what the tie-breaking discount may have taken.
        self._ceiling = min(self._ceiling, search.estimate)
        self.upper_bound = min(self.upper_bound, search.own_estimate() / search.weight**2)

    def _retire(self, search: Search | None) -> None:
        if search in self._searches:
            self._searches.remove(search)
            self._retired_counts += search.counts
            search.release()
