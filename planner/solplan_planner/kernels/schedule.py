"""The order in which expanded nodes are backed up.

Nodes form cycles, but states with levels do not. So the graph is cut into strongly connected components,
taken children first, and within one the cells are taken in order of the sum of the levels that only fall.
Edges that need not lower that sum are acyclic, and give each node its rank for breaking ties.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.containers import pop, push
from solplan_planner.kernels.graph import Graph, node_count
from solplan_planner.kernels.jit import Array, Flags, Ints, inline, kernel, routine
from solplan_planner.kernels.references import by_reference
from solplan_planner.kernels.values import Values, expanded, row_count, row_levels
from solplan_planner.mission.errors import MissionError
from solplan_planner.task.packed import Packed


class FreeCycleError(MissionError):
    """Some cycle of actions need not lower any resource that only falls."""


@by_reference
class Schedule(NamedTuple):
    nodes: Array
    """The expanded nodes, component after component, and by rank within each."""
    first: Ints
    """component -> where it starts in `nodes`."""
    component_of: Array
    heights: Ints
    """component -> the longest chain of components below it. Those of one height are independent."""
    by_cell: Flags
    """component -> whether cells depend on others in the same row, so that rows cannot be taken whole."""


def make_schedule(packed: Packed, graph: Graph, values: Values, actions: Sequence[str]) -> Schedule:
    active = np.zeros(node_count(graph), np.bool_)
    active[: len(values.shapes)] = expanded(values)
    whole = components(graph, active, np.ones(len(packed.branches), np.bool_))
    nodes, by_cell = whole.nodes, whole.cyclic
    continues = packed.branches["ends"] == 0
    free, row_free = (continues & (packed.branches[name] == 0) for name in ("draws", "draws_row"))
    rank = np.zeros(len(active), np.int32)
    if free.any():
        order = components(graph, active, free)
        if order.cyclic.any():
            raise FreeCycleError(_describe_cycle(packed, graph, order, free, actions))
        rank = order.component_of
    if len(packed.axes) > 1:
        by_cell = np.zeros_like(by_cell)
        if row_free.any():
            order = components(graph, active, row_free)
            by_cell[whole.component_of[nodes[order.cyclic[order.component_of[nodes]]]]] = True
            in_rows = nodes[~by_cell[whole.component_of[nodes]]]
            rank[in_rows] = order.component_of[in_rows]
    if rank.any():
        nodes = nodes[np.lexsort((rank[nodes], whole.component_of[nodes]))]
    return Schedule(nodes, whole.first, whole.component_of, whole.heights, by_cell)


def most_rows(values: Values, schedule: Schedule) -> int:
    """The number of rows in the largest component."""
    rows = values.shapes[schedule.nodes, :-1].prod(axis=1)
    return int(np.add.reduceat(rows, schedule.first[:-1]).max()) if len(rows) else 0


@routine
def order_rows(packed: Packed, values: Values, nodes: Array, levels: Ints, order: Ints) -> int:
    """Sort a component's rows into `order`, the last to back up first, and return their number.

    Each becomes (its falling levels' sum, its node's place in `nodes` and its row as `split_item` reads
    them).
    """
    count = 0
    for place in range(len(nodes)):
        for row in range(row_count(values, nodes[place])):
            row_levels(packed, values, nodes[place], row, levels)
            total = 0
            for axis in range(len(levels) - 1):
                total += levels[axis] * packed.axes[axis]["falling"]
            push(order, count, total, place << 32 | row)
            count += 1
    for size in range(count, 1, -1):
        pop(order, size)
    return count


@inline
def split_item(item: int) -> tuple[int, int]:
    return item >> 32, item & 0xFFFFFFFF


class Components(NamedTuple):
    nodes: Array
    first: Ints
    component_of: Array
    heights: Ints
    cyclic: Flags


def components(graph: Graph, active: Flags, followed: Flags) -> Components:
    """The strongly connected components along the followed branches, children first."""
    size = int(active.sum())
    found = Components(
        np.zeros(size, np.int32),
        np.zeros(size + 1, np.int64),
        np.full(len(active), -1, np.int32),
        np.zeros(size, np.int64),
        np.zeros(size, np.bool_),
    )
    visit = np.zeros(len(active), np.int32)
    count = _tarjan(
        graph, active, followed, found, visit, np.empty(size, np.int32), np.empty((size, 5), np.int64)
    )
    return found._replace(
        first=found.first[: count + 1], heights=found.heights[:count], cyclic=found.cyclic[:count]
    )


_NODE, _EDGE, _LOW, _HEIGHT, _LOOPS = range(5)


@kernel
def _tarjan(
    graph: Graph, active: Flags, followed: Flags, found: Components, visit: Array, stack: Array, calls: Ints
) -> int:
    visited = count = placed = stacked = 0
    for root in range(len(active)):
        entering = root if active[root] and not visit[root] else -1
        depth = -1
        while entering >= 0 or depth >= 0:
            if entering >= 0:
                depth, visited, stacked = depth + 1, visited + 1, stacked + 1
                visit[entering], stack[stacked - 1] = visited, entering
                call = calls[depth]
                call[_NODE], call[_EDGE], call[_LOW] = entering, graph.nodes[entering]["first_edge"], visited
                call[_HEIGHT] = call[_LOOPS] = 0
                entering = -1
            call = calls[depth]
            node = call[_NODE]
            while entering < 0 and call[_EDGE] < graph.nodes[node]["first_edge"] + graph.nodes[node]["edges"]:
                child = graph.edges[call[_EDGE]]["child"]
                if child >= 0 and active[child] and followed[graph.edges[call[_EDGE]]["branch"]]:
                    if found.component_of[child] >= 0:
                        call[_HEIGHT] = max(call[_HEIGHT], found.heights[found.component_of[child]] + 1)
                    elif visit[child]:
                        call[_LOW], call[_LOOPS] = min(call[_LOW], visit[child]), 1
                    else:
                        entering = child
                        continue
                call[_EDGE] += 1
            if entering >= 0:
                continue
            depth -= 1
            if call[_LOW] < visit[node]:
                caller = calls[depth]
                caller[_LOW], caller[_HEIGHT] = (
                    min(caller[_LOW], call[_LOW]),
                    max(caller[_HEIGHT], call[_HEIGHT]),
                )
                continue
            while found.component_of[node] < 0:
                stacked -= 1
                found.nodes[placed], found.component_of[stack[stacked]] = stack[stacked], count
                placed += 1
            found.heights[count], found.cyclic[count], found.first[count + 1] = (
                call[_HEIGHT],
                call[_LOOPS],
                placed,
            )
            count += 1
    return count


def _describe_cycle(
    packed: Packed, graph: Graph, order: Components, free: Flags, actions: Sequence[str]
) -> str:
    component = int(order.cyclic.argmax())
    names: dict[str, None] = {}
    for node in graph.nodes[order.nodes[order.first[component] : order.first[component + 1]]]:
        for child, branch in graph.edges[node["first_edge"] : node["first_edge"] + node["edges"]]:
            if child >= 0 and free[branch] and order.component_of[child] == component:
                names[repr(actions[packed.rules[packed.branches[branch]["rule"]]["action"]])] = None
    return (
        f"a run could go on for ever: the cycle of {', '.join(list(names)[:12])} can repeat without drawing "
        "down a resource that nothing restores (for PPDDL, give --steps or --budget)"
    )
