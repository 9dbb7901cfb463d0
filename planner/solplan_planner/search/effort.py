"""What all the searches for one plan share: the task, the limits, the best policy and the best bound."""

import math

import numpy as np

from solplan_planner.heuristics.guide import Guide, Heuristic
from solplan_planner.heuristics.remaining import remaining_bounds
from solplan_planner.result import Status
from solplan_planner.search.explicit_graph import ExplicitGraph
from solplan_planner.search.limits import Limits
from solplan_planner.search.subgraph import only_the_start
from solplan_planner.task.model import Task
from solplan_planner.task.packed import Packed


class Effort:
    """At any time, `best` is the best policy found, and no policy earns more than `upper_bound`."""

    def __init__(self, task: Task, packed: Packed, heuristic: Heuristic, limits: Limits) -> None:
        self.task, self.packed, self.heuristic, self.limits = task, packed, heuristic, limits
        self.best = only_the_start(task, packed)
        self.upper_bound = self.covered_bound = math.inf
        """For the mission's own start, and for all the starts that are covered."""
        self.guide = Guide(remaining_bounds(task, packed))
        """The strongest that the heuristic has given so far."""
        self._graphs: list[ExplicitGraph] = []
        self._retired_counts = np.zeros(2, np.int64)
        self._retired_work = 0.0
        self.tighten(ExplicitGraph(task, packed, self.guide.bounds, None, Limits.none()))

    @property
    def work(self) -> float:
        return self._retired_work + sum(graph.work for graph in self._graphs)

    def charge(self, work: float, counts: tuple[int, int] = (0, 0)) -> None:
        """Count work, and nodes created and expanded, that no graph from `start` accounts for."""
        self._retired_work += work
        self._retired_counts += counts

    def status(self) -> Status:
        created, expanded = sum((np.array(g.counts) for g in self._graphs), self._retired_counts).tolist()
        return Status(min(self.best.value, self.upper_bound), self.upper_bound, created, expanded)

    def start(self, guide: Guide, weight: float = 1.0) -> ExplicitGraph:
        """A new graph, whose work, nodes and memory count until it is retired."""
        graph = ExplicitGraph(self.task, self.packed, guide.bounds, guide.graph, self.limits, weight)
        self._graphs.append(graph)
        return graph

    def retire(self, graph: ExplicitGraph | None) -> None:
        if graph in self._graphs:
            self._graphs.remove(graph)
            self.charge(graph.work, graph.counts)
            graph.release()

    def retire_all(self) -> None:
        while self._graphs:
            self.retire(self._graphs[-1])

    def offer(self, graph: ExplicitGraph) -> None:
        """Keep the graph's greedy policy if it is the best so far."""
        if graph.greedy.value > self.best.value:
            self.best = graph.subgraph()

    def tighten(self, graph: ExplicitGraph) -> None:
        """Take the bound of a graph whose guide is admissible."""
        # The division gives back what the tie-breaking discount may have taken.
        self.lower_the_bounds(graph.own_estimate() / graph.weight**2, graph.estimate)

    def lower_the_bounds(self, own: float, covered: float) -> None:
        self.upper_bound, self.covered_bound = min(self.upper_bound, own), min(self.covered_bound, covered)
