"""Solving every reachable state on a coarse grid, for a mission that is hard only in its fine levels."""

from collections.abc import Iterator

from solplan_planner.kernels.graph import link_more, new_graph, node_count
from solplan_planner.search import tuning
from solplan_planner.search.effort import Effort

_GROWTH, _LEAST_WORK_OF_AN_EDGE = 3, 1_000


def all_states(effort: Effort) -> Iterator[None]:
    if effort.work_of_a_node < _GROWTH * effort.edges_per_node * effort.least_work_of_an_edge:
        return  # The proof does the same on the stated grid.
    graph, complete, edges = new_graph(effort.task, effort.packed), False, 0
    while not complete:
        complete, before = link_more(effort.packed, graph), edges
        edges = int(graph.tally[0]["edges"])
        effort.charge(tuning.WORK_OF_LINKING * (edges - before))
        needed = edges * max(effort.least_work_of_an_edge, _LEAST_WORK_OF_AN_EDGE)
        if needed > tuning.MOST_FOR_A_CANDIDATE:
            return
        effort.limits.check()
        yield
    budget = max(needed, tuning.LEAST_FOR_A_CANDIDATE)
    while budget < _GROWTH * tuning.MOST_FOR_A_CANDIDATE:
        # Asking for the work first lets the others have their turn before it.
        effort.postpone(budget)
        yield
        if effort.solve_states(graph.states.keys[: node_count(graph)], budget).grid is None:
            return
        budget *= _GROWTH
