"""Sharing the effort between proving a bound and finding a good policy early.

HAO* gives the upper bound and, in the end, the optimal policy. Until then its greedy graph is a poor policy,
because it heads for whatever has not been looked at. So on a hard mission, the finders of `candidates` take
turns with it. Turns are measured in estimated work, so they do not depend on the clock.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from solplan_planner.result import Status
from solplan_planner.search import tuning
from solplan_planner.search.algorithms import Algorithm
from solplan_planner.search.effort import Effort
from solplan_planner.search.explicit_graph import TOLERANCE
from solplan_planner.search.limits import Stopped
from solplan_planner.search.proof import Proof

_Search: TypeAlias = Iterator[None]
Finder: TypeAlias = Callable[[Effort], _Search]
"""Offers policies to the effort and charges it for the work. It pauses often."""


class Anytime:
    def __init__(self, effort: Effort, algorithm: Algorithm, finders: Sequence[Finder], eager: bool) -> None:
        self.effort, self._finders, self._eager = effort, finders, eager
        self.proof = Proof(effort, algorithm, 0.6 if eager else 1.0)

    def run(self, epsilon: float, report: Callable[[Status], None]) -> str:
        """Search until there is a reason to stop, and return that."""
        effort = self.effort
        try:
            for _ in self.steps():
                gap, closed = effort.covered_bound - effort.value, TOLERANCE * abs(effort.covered_bound)
                if effort.guide.admissible and gap <= max(epsilon, closed):
                    return "epsilon" if gap > closed else "solved"
                report(effort.status())
        except Stopped as stop:
            return str(stop)
        finally:
            effort.retire_all()
        return "solved" if self.proof.solved else "memory limit"

    def _head_start(self) -> float:
        """The work that the proof does alone. It is below 0 where even its first step may use up the time."""
        effort = self.effort
        if not self._eager:
            return tuning.HEAD_START
        # With several sparse axes, the levels that a pass reaches can multiply without warning.
        unforeseeable = sum(not axis.dense for axis in effort.task.axes) > 1
        large = len(effort.task.rules) > tuning.MANY_RULES or effort.work_of_a_node > tuning.EAGER_HEAD_START
        return -1.0 if large or unforeseeable else tuning.EAGER_HEAD_START

    def steps(self) -> Iterator[None]:
        """Pauses after each turn of the proof or a finder, until the proof is done or all have given up."""
        effort, proof = self.effort, self.proof.steps()
        finders = [finder(effort) for finder in self._finders]
        turns = _Turns(proof, finders, self._eager, self._head_start())
        last_work = math.inf
        while turns.due and not self.proof.solved and effort.work < last_work:
            turn, work, gap = turns.next(), effort.work, effort.covered_bound - effort.value
            try:
                next(turn)
            except StopIteration:
                turns.remove(turn)
                if turn is proof and effort.limits.deadline == math.inf:
                    # It has run out of memory, and nothing else would end the search for a long time.
                    last_work = max(2 * effort.work, tuning.WORK_AFTER_THE_MEMORY)
                continue
            useful = effort.covered_bound - effort.value < (1 - tuning.USEFUL_GAIN) * gap
            turns.record(turn, effort.work - work, effort.postponed, useful or effort.promising)
            effort.postponed, effort.promising = 0.0, False
            yield


class _Turns:
    """Each search is due when the work that it has done, divided by its share, is the least of all.

    A finder that has lately narrowed the gap is the likeliest to narrow it further, so it has the largest
    share.
    """

    def __init__(self, proof: _Search, finders: Sequence[_Search], eager: bool, head_start: float) -> None:
        self._proof, self._first = proof, next(iter(finders), None)
        self._scale = 1.0 if eager else tuning.SPARE_SHARE
        self.due = {proof: -head_start}
        self.due |= {finder: 0.0 if finder is self._first else tuning.LATE_START for finder in finders}
        self._waited, self._work = dict.fromkeys(self.due, 0.0), dict.fromkeys(self.due, 0.0)
        self._useful_at: dict[_Search, float] = {}

    def next(self) -> _Search:
        return min(self.due, key=self.due.__getitem__)

    def remove(self, search: _Search) -> None:
        due = self.due.pop(search)
        if search is self._first and search not in self._useful_at:
            self._first = next((each for each in self.due if each is not self._proof), None)
            if self._first:
                self.due[self._first] = min(self.due[self._first], due)

    def record(self, search: _Search, work: float, waiting_for: float, useful: bool) -> None:
        self._work[search] += work
        if useful:
            self._useful_at[search] = self._work[search]
        # Work that a search has waited for is not counted again once it is done.
        self.due[search] += (work + waiting_for - self._waited[search]) / self._share(search)
        self._waited[search] = waiting_for

    def _share(self, search: _Search) -> float:
        if search is self._proof:
            return 1.0
        lately = self._work[search] <= tuning.LATELY * self._useful_at.get(search, 0.0) + tuning.TRIAL
        if search in self._useful_at or search is self._first:
            return self._scale * (tuning.USEFUL_SHARE if lately else tuning.IDLE_SHARE)
        return self._scale * (tuning.TRIAL_SHARE if lately else tuning.IDLE_SHARE)
