"""Running an exact algorithm to its end, and restarting it whenever a stronger heuristic is worth having."""

import math
from collections.abc import Iterator

from solplan_planner.search import tuning
from solplan_planner.search.algorithms import Algorithm
from solplan_planner.search.effort import Effort
from solplan_planner.search.limits import OutOfMemory


class Proof:
    def __init__(self, effort: Effort, algorithm: Algorithm, memory_share: float) -> None:
        self._effort, self._algorithm, self._memory_share = effort, algorithm, memory_share
        self.solved = False

    def steps(self) -> Iterator[None]:
        """Pauses after each pass. Ends unsolved if memory runs out and no stronger heuristic is left."""
        effort = self._effort
        guides = effort.heuristic(effort.task, effort.packed, effort.limits)
        effort.guide = next(guides)
        graph = effort.start(effort.guide)
        passes, first_estimate, outgrown = self._algorithm.passes(graph), graph.estimate, False
        while outgrown or not graph.finished:
            yield
            if outgrown or graph.work > effort.guide.patience:
                stronger = next(guides, None)
                fresh = stronger and effort.start(stronger)
                # One that is no tighter at the start is not worth a restart, but the finders take it up.
                effort.guide = stronger or effort.guide._replace(patience=math.inf)
                if fresh and fresh.estimate < tuning.WORTH_A_RESTART * first_estimate:
                    effort.retire(graph)
                    graph = fresh
                    passes, first_estimate, outgrown = self._algorithm.passes(graph), graph.estimate, False
                    continue
                effort.retire(fresh)
                if outgrown:
                    return
            graph.memory_share = self._memory_share
            try:
                next(passes)
            except OutOfMemory:
                effort.retire(graph)
                outgrown = True
                continue
            effort.offer(graph)
            if effort.guide.admissible:
                effort.tighten(graph)
        if effort.guide.admissible:
            effort.best = graph.subgraph()
        self.solved = True
