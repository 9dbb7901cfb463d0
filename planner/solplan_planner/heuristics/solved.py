"""Heuristics that solve a relaxed task, with the planner's own backups, over every reachable node."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from solplan_planner.heuristics.guide import Guide
from solplan_planner.heuristics.relax import as_drawn, at_least, at_mean, relax
from solplan_planner.heuristics.remaining import coarsening_for, remaining_bounds
from solplan_planner.kernels.bounds import Bounds, Solved, zero_bounds
from solplan_planner.kernels.graph import Graph, link_more, new_graph, node_count
from solplan_planner.kernels.schedule import FreeCycleError, make_schedule
from solplan_planner.kernels.sweep import sweep
from solplan_planner.kernels.values import lay_out, new_values, plan_shapes
from solplan_planner.mission.errors import MissionWarning
from solplan_planner.search.limits import Limits
from solplan_planner.task.model import Draw, Task
from solplan_planner.task.packed import Packed, pack

MAX_NODES = 1_500_000
MAX_CELLS = 150_000_000
_CELLS_PER_AXIS = 256
# Generous, so that the search itself still has room.
_BYTES_OF_A_NODE, _BYTES_OF_A_CELL = 1_000, 30


def min_consumption(task: Task, packed: Packed, limits: Limits) -> Iterator[Guide]:
    """Every amount takes its most favourable value."""
    yield _or_remaining(task, solved_guide(task, packed, limits, [resource_axes(task)], at_least))


def mean_consumption(task: Task, packed: Packed, limits: Limits) -> Iterator[Guide]:
    """Every amount takes its mean. That is no bound, so the search proves nothing."""
    guide = solved_guide(task, packed, limits, [resource_axes(task)], at_mean)
    yield _or_remaining(task, guide)._replace(admissible=False)


def one_resource(task: Task, packed: Packed, limits: Limits) -> Iterator[Guide]:
    """The least of the values with each resource alone, the others being unlimited."""
    yield _or_remaining(task, solved_guide(task, packed, limits, [[axis] for axis in resource_axes(task)]))


def resource_axes(task: Task) -> list[int]:
    return [number for number, axis in enumerate(task.axes) if axis.resource is not None]


def solved_guide(
    task: Task,
    packed: Packed,
    limits: Limits,
    kept_axes: Sequence[Sequence[int]],
    amounts: Callable[[Draw], Draw] = as_drawn,
    max_nodes: int = MAX_NODES,
    base: Bounds | None = None,
) -> Guide | None:
    """One table for each set of kept axes. None if there are too many nodes, or no relaxation is finite."""
    graph = new_graph(task, packed)
    while not link_more(packed, graph):
        limits.check()
        if node_count(graph) > min(max_nodes, limits.memory / _BYTES_OF_A_NODE):
            return None
    tables, used = [], 0
    for kept in kept_axes:
        coarsening = {axis: coarsening_for(task.axes[axis].top, _CELLS_PER_AXIS) for axis in kept}
        room = min(MAX_CELLS, limits.memory // _BYTES_OF_A_CELL) - used
        if table := _solve(task, graph, coarsening, amounts, room, limits):
            tables.append(table._replace(starts=table.starts + used))
            used += len(table.values)
    if not tables:
        return None
    solved = (
        tables[0]
        if len(tables) == 1
        else Solved(*(np.concatenate(parts) for parts in zip(*tables, strict=True)))
    )
    return Guide((base or remaining_bounds(task))._replace(solved=solved), graph)


def _solve(
    task: Task,
    graph: Graph,
    coarsening: Mapping[int, int],
    amounts: Callable[[Draw], Draw],
    room: int,
    limits: Limits,
) -> Solved | None:
    kept, count = list(coarsening), node_count(graph)
    packed = pack(relax(task, coarsening, amounts))
    values = new_values(packed)
    bits = np.full(len(task.axes), 63, np.int64)
    bits[kept] = list(coarsening.values())
    tops = graph.tops[:count] >> bits
    if (tops + 1.0).prod(axis=1).sum() > room:
        return None
    lay_out(values, plan_shapes(packed, values, np.ascontiguousarray(tops[:, kept]), np.arange(count)))
    try:
        sweep(
            packed,
            graph,
            values,
            zero_bounds(),
            make_schedule(packed, graph, values, task.actions),
            limits.check,
        )
    except FreeCycleError:
        return None
    return Solved(values.starts[None], tops[None] + 1, bits[None], values.values)


def _or_remaining(task: Task, guide: Guide | None) -> Guide:
    if guide is None:
        message = (
            "the heuristic's relaxed problem is too large or has no end; using remaining-rewards instead"
        )
        warnings.warn(message, MissionWarning, stacklevel=2)
    return guide or Guide(remaining_bounds(task))
