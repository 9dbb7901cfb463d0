"""Solving every reachable state on a coarse grid, for a mission that is hard only in its fine levels."""

from collections.abc import Iterator

from solplan_planner.kernels.graph import link_more, new_graph, node_count
from solplan_planner.search import tuning
from solplan_planner.search.effort import Effort

_GROWTH = 3


def all_states(effort: Effort) -> Iterator[None]:
    if effort.work_of_a_node < _GROWTH * effort.edges_per_node * effort.least_work_of_an_edge:
        return  # The proof does the same on the stated grid.
    graph = new_graph(effort.task, effort.packed)
    while True:
        complete = link_more(effort.packed, graph)
        needed = int(graph.tally[0]["edges"]) * max(effort.least_work_of_an_edge, tuning.WORK_OF_LINKING)
        if needed > tuning.MOST_FOR_A_CANDIDATE:
            return
        if complete:
            break
        effort.limits.check()
    budget = max(needed, tuning.LEAST_FOR_A_CANDIDATE)
    while budget < _GROWTH * tuning.MOST_FOR_A_CANDIDATE:
        # Asking for the work first lets the others have their turn before it.
        effort.postpone(budget)
        yield
        if effort.solve_states(graph.states.keys[: node_count(graph)], budget).grid is None:
            return
        budget *= _GROWTH
