"""Heuristics that solve a relaxed task, with the planner's own backups, over every reachable node."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from solplan_planner.heuristics.grid import step_for
from solplan_planner.heuristics.guide import Building, Guide, Pause, Problem
from solplan_planner.heuristics.relax import as_drawn, at_least, at_mean, relax
from solplan_planner.kernels.bounds import Bounds, Solved, zero_bounds
from solplan_planner.kernels.graph import Graph, link_more, new_graph, node_count
from solplan_planner.kernels.schedule import FreeCycleError, make_schedule
from solplan_planner.kernels.sweep import sweep_in_parts
from solplan_planner.kernels.values import lay_out, new_values, plan_shapes
from solplan_planner.mission.errors import MissionWarning
from solplan_planner.search.work import work_of_a_cell
from solplan_planner.task.model import Draw, Task
from solplan_planner.task.packed import pack

MAX_NODES, MAX_CELLS = 1_500_000, 150_000_000
"""Either takes about a gigabyte. Beyond that, the search itself would not have room."""
CELLS_PER_AXIS = 256
"""More round less, and cost more than in proportion, since amounts then spread over more cells too."""
# Generous, so that the search itself still has room.
_BYTES_OF_A_NODE, _BYTES_OF_AN_EDGE, _BYTES_OF_A_CELL = 600, 30, 30
WORK_OF_LINKING_AN_EDGE = 2.5
_WORK_OF_RELAXING_A_RULE = 1_000


def min_consumption(problem: Problem) -> Iterator[Guide | Pause]:
    """Every amount takes its most favourable value."""
    return _or_remaining(problem, [grid(problem.task, resource_axes(problem.task))], at_least)


def mean_consumption(problem: Problem) -> Iterator[Guide | Pause]:
    """Every amount takes its mean. That is no bound, so the search proves nothing."""
    return _or_remaining(problem, [grid(problem.task, resource_axes(problem.task))], at_mean)


def one_resource(problem: Problem) -> Iterator[Guide | Pause]:
    """The least of the values with each resource alone, the others being unlimited."""
    return _or_remaining(problem, [grid(problem.task, [a]) for a in resource_axes(problem.task)], as_drawn)


def resource_axes(task: Task) -> list[int]:
    return [number for number, axis in enumerate(task.axes) if axis.resource is not None]


def grid(task: Task, axes: Sequence[int]) -> dict[int, int]:
    return {axis: step_for(task, axis, CELLS_PER_AXIS) for axis in axes}


def link_all(problem: Problem, graph: Graph, most_nodes: float = MAX_NODES) -> Building[bool]:
    """Link every reachable node. False if there are too many; the graph can then be linked further."""
    while True:
        before = int(graph.tally[0]["edges"])
        done, edges = link_more(problem.packed, graph), int(graph.tally[0]["edges"])
        yield Pause(WORK_OF_LINKING_AN_EDGE * (edges - before))
        size = _BYTES_OF_A_NODE * node_count(graph) + _BYTES_OF_AN_EDGE * edges
        if done or node_count(graph) > most_nodes or size > problem.limits.memory:
            return done


def cells_of(graph: Graph, steps: Mapping[int, int]) -> float:
    tops = graph.tops[: node_count(graph), list(steps)]
    return float((tops // np.array(list(steps.values()), np.int64) + 1.0).prod(axis=1).sum())


def with_solved(
    problem: Problem,
    bounds: Bounds,
    graph: Graph,
    grids: Sequence[Mapping[int, int]],
    amounts: Callable[[Draw], Draw] = as_drawn,
) -> Building[Bounds | None]:
    """The bounds with one more table for each grid. None if no relaxation is finite and fits."""
    tables = [bounds.solved] if len(bounds.solved.starts) else []
    used, before = len(bounds.solved.values), len(tables)
    for steps in grids:
        if used + cells_of(graph, steps) > min(MAX_CELLS, problem.limits.memory // _BYTES_OF_A_CELL):
            continue
        if table := (yield from _solve(problem, graph, steps, amounts)):
            tables.append(table._replace(starts=table.starts + used))
            used += len(table.values)
    if len(tables) == before:
        return None
    if len(tables) > 1:
        tables = [Solved(*(np.concatenate(parts) for parts in zip(*tables, strict=True)))]
    return bounds._replace(solved=tables[0])


def _solve(
    problem: Problem, graph: Graph, steps: Mapping[int, int], amounts: Callable[[Draw], Draw]
) -> Building[Solved | None]:
    task, kept, count = problem.task, list(steps), node_count(graph)
    packed = pack(relax(task, steps, amounts))
    yield Pause(_WORK_OF_RELAXING_A_RULE * len(task.rules))
    values = new_values(packed)
    every_step = np.array([steps.get(number, axis.top + 1) for number, axis in enumerate(task.axes)])
    tops = graph.tops[:count] // every_step
    lay_out(values, plan_shapes(packed, values, np.ascontiguousarray(tops[:, kept]), np.arange(count)))
    try:
        schedule = make_schedule(packed, graph, values, task.actions)
    except FreeCycleError:
        return None
    work = work_of_a_cell(packed) * int(graph.tally[0]["edges"]) / count
    for cells in sweep_in_parts(packed, graph, values, zero_bounds(), schedule, problem.limits.check):
        yield Pause(work * cells)
    return Solved(values.starts[None], tops[None] + 1, every_step[None], values.values)


def _or_remaining(
    problem: Problem, grids: Sequence[Mapping[int, int]], amounts: Callable[[Draw], Draw]
) -> Iterator[Guide | Pause]:
    graph = new_graph(problem.task, problem.packed)
    if (yield from link_all(problem, graph)) and (
        bounds := (yield from with_solved(problem, problem.remaining, graph, grids, amounts))
    ):
        yield Guide(bounds, graph)
        return
    del graph
    message = "the heuristic's relaxed problem is too large or has no end; using remaining-rewards instead"
    warnings.warn(message, MissionWarning, stacklevel=2)
    yield Guide(problem.remaining)
