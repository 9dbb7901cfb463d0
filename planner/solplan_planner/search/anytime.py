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

Finder: TypeAlias = Callable[[Effort], Iterator[None]]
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
                gap, closed = effort.covered_bound - effort.value, TOLERANCE * effort.covered_bound
                if effort.guide.admissible and gap <= max(epsilon, closed):
                    return "epsilon" if gap > closed else "solved"
                report(effort.status())
        except Stopped as stop:
            return str(stop)
        finally:
            effort.retire_all()
        return "solved" if self.proof.solved else "memory limit"

    def steps(self) -> Iterator[None]:
        """Pauses after each turn of the proof or a finder, until the proof is done or all have given up."""
        effort, proof = self.effort, self.proof.steps()
        share = tuning.EAGER_SHARE if self._eager else tuning.SPARE_SHARE
        head_start = tuning.HEAD_START / (5 if self._eager else 1)
        # Whoever has had the least work for its share goes next.
        spent = {proof: -head_start} | {finder(effort): 0.0 for finder in self._finders}
        last_work = math.inf
        leader, waited = None, dict[Iterator[None], float]()
        while spent and not self.proof.solved and effort.work < last_work:
            turn, before, value = min(spent, key=spent.__getitem__), effort.work, effort.value
            try:
                next(turn)
            except StopIteration:
                del spent[turn]
                if turn is proof and effort.limits.deadline == math.inf:
                    # It has run out of memory, and nothing else would end the search for a long time.
                    last_work = max(2 * effort.work, tuning.WORK_AFTER_THE_MEMORY)
                continue
            leader = turn if effort.value > value else leader
            # The finder of the best policy so far is the likeliest to find a better one.
            weights = {
                each: tuning.LEADER_SHARE if each is leader else 1.0 for each in spent if each is not proof
            }
            own = 1.0 if turn is proof else share * weights[turn] / sum(weights.values())
            spent[turn] += (effort.work - before + effort.postponed - waited.get(turn, 0.0)) / own
            waited[turn], effort.postponed = effort.postponed, 0.0
            yield
