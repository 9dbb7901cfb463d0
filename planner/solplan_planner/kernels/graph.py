"""The explicit graph: discrete states, the edges between them, and the highest levels that can reach each.

An edge is one branch of one rule; a rule's edges are consecutive. Edges to ancestors are kept. An edge gets
its child only once some level can survive the step, so what is out of reach is never created.
"""

from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.containers import Index, intern, reserve
from solplan_planner.kernels.jit import Array, Ints, grow, inline, kernel, routine
from solplan_planner.kernels.references import by_reference
from solplan_planner.mission.errors import MissionError
from solplan_planner.task.model import COVER, Task
from solplan_planner.task.packed import Packed, initial_state

ROOT = 0
UNREACHED, ENDED = -1, -2
"""The child of an edge that always overruns, and of one that ends the run."""
MAX_EDGES = 65_000

NODE = np.dtype(
    [("first_edge", "i8"), ("edges", "i4"), ("next", "i4"), ("linked", "?"), ("queued", "?")], align=True
)
EDGE = np.dtype([("child", "i4"), ("branch", "i4")])
TALLY = np.dtype([(name, "i8") for name in ("edges", "queued", "head", "tail", "widest")])


@by_reference
class Graph(NamedTuple):
    states: Index
    tops: Ints
    """(node, axis) -> the highest level that arrives along the edges so far."""
    nodes: Array
    edges: Array
    tally: Array
    """The count of edges, and the queue of nodes whose tops have risen since they were linked."""


def new_graph(task: Task, packed: Packed, states: Ints | None = None) -> Graph:
    """A graph with no edges yet, of the start alone or of the given states, the start first."""
    keys = initial_state(task, packed)[None] if states is None else states
    graph = Graph(
        Index(keys.copy(), np.zeros(0, np.int32), np.array([len(keys)], np.int64)),
        np.zeros((len(keys), len(task.axes)), np.int64),
        np.zeros(len(keys), NODE),
        np.zeros(0, EDGE),
        np.zeros(1, TALLY),
    )
    graph.tops[ROOT] = [-draw[0][0] for draw in task.moves[COVER]]
    make_room(packed, graph)
    return graph


def node_count(graph: Graph) -> int:
    return int(graph.states.size[0])


def make_room(packed: Packed, graph: Graph) -> None:
    """Make sure that `has_room` holds, with plenty to spare."""
    if graph.tally[0]["widest"] > MAX_EDGES:
        raise MissionError(f"the actions of one state have more than {MAX_EDGES:,} outcomes in all")
    nodes = node_count(graph) + len(packed.branches) + 1
    if nodes > len(graph.nodes):
        capacity = nodes * 3 // 2 + 1024
        reserve(graph.states, capacity)
        grow(graph.tops, capacity)
        grow(graph.nodes, capacity)
    edges = int(graph.tally[0]["edges"]) + len(packed.branches)
    if edges > len(graph.edges):
        grow(graph.edges, edges * 3 // 2 + 4096)


@inline
def has_room(packed: Packed, graph: Graph) -> bool:
    """Whether any one node can be linked."""
    most, tally = len(packed.branches), graph.tally[0]
    nodes_fit = graph.states.size[0] + most < len(graph.nodes)
    return bool(nodes_fit and tally["edges"] + most <= len(graph.edges) and tally["widest"] <= MAX_EDGES)


@inline
def class_of(packed: Packed, graph: Graph, node: int, factor: int) -> int:
    place = packed.factors[factor]
    return int((graph.states.keys[node, place["word"]] >> place["shift"]) & place["mask"])


@inline
def holds(packed: Packed, graph: Graph, node: int, first_test: int, end_test: int) -> bool:
    for test in range(first_test, end_test):
        wanted = packed.facts[test]["value"]
        actual = class_of(packed, graph, node, packed.facts[test]["factor"])
        if (actual != wanted) if wanted >= 0 else (packed.tables[~wanted + actual] == 0):
            return False
    return True


@inline
def _set_class(packed: Packed, graph: Graph, node: int, factor: int, value: int) -> None:
    place = packed.factors[factor]
    others = graph.states.keys[node, place["word"]] & ~(place["mask"] << place["shift"])
    graph.states.keys[node, place["word"]] = others | (value << place["shift"])


@inline
def _enqueue(graph: Graph, node: int) -> None:
    tally = graph.tally[0]
    if not graph.nodes[node]["queued"]:
        graph.nodes[node]["queued"] = True
        if tally["queued"]:
            graph.nodes[tally["tail"]]["next"] = node
        else:
            tally["head"] = node
        tally["tail"] = node
        tally["queued"] += 1


@inline
def _list_edges(packed: Packed, graph: Graph, node: int) -> None:
    tally = graph.tally[0]
    first = tally["edges"]
    for factor in range(len(packed.factors) + 1):
        trigger = len(packed.triggers) - 2
        if factor < len(packed.factors):
            trigger = packed.factors[factor]["first_class"] + class_of(packed, graph, node, factor)
        for i in range(packed.triggers[trigger], packed.triggers[trigger + 1]):
            rule = packed.rules[packed.triggered[i]]
            if holds(packed, graph, node, rule["first_test"], rule["end_test"]):
                for branch in range(rule["first_branch"], rule["first_branch"] + rule["branches"]):
                    graph.edges[tally["edges"]]["branch"] = branch
                    graph.edges[tally["edges"]]["child"] = (
                        ENDED if packed.branches[branch]["ends"] else UNREACHED
                    )
                    tally["edges"] += 1
    graph.nodes[node]["first_edge"] = first
    graph.nodes[node]["edges"] = tally["edges"] - first
    graph.nodes[node]["linked"] = True
    tally["widest"] = max(tally["widest"], tally["edges"] - first)


@inline
def _successor(packed: Packed, graph: Graph, node: int, number: int) -> int:
    branch, candidate = packed.branches[number], graph.states.size[0]
    for word in range(graph.states.keys.shape[1]):
        graph.states.keys[candidate, word] = graph.states.keys[node, word]
    for change in range(branch["first_change"], branch["end_change"]):
        factor, value = packed.facts[change]["factor"], packed.facts[change]["value"]
        if value < 0:
            value = packed.tables[~value + class_of(packed, graph, node, factor)]
        _set_class(packed, graph, candidate, factor, value)
    for i in range(branch["first_payoff"], branch["end_payoff"]):
        payoff = packed.payoffs[i]
        if payoff["latch"] >= 0 and holds(packed, graph, node, payoff["first_test"], payoff["end_test"]):
            _set_class(packed, graph, candidate, payoff["latch"], 1)
    return intern(graph.states)


@inline
def _top_after(packed: Packed, graph: Graph, node: int, number: int, axis: int) -> int:
    """The highest level after a branch; negative if the rule never applies or the step always overruns."""
    branch = packed.branches[number]
    level = min(graph.tops[node, axis], packed.boxes[branch["rule"], axis, 1] - 1)
    if level < packed.boxes[branch["rule"], axis, 0]:
        return -1
    return int(min(level - packed.extents[branch["move"], axis, 0], packed.axes[axis]["top"]))


@routine
def link(packed: Packed, graph: Graph, node: int, exhaustive: bool) -> None:
    """Give a node its edges and children, and pass its tops on to them."""
    if not graph.nodes[node]["linked"]:
        _list_edges(packed, graph, node)
    first = graph.nodes[node]["first_edge"]
    for i in range(first, first + graph.nodes[node]["edges"]):
        edge = graph.edges[i]
        survives = edge["child"] != ENDED
        for axis in range(len(packed.axes)):
            survives = survives and _top_after(packed, graph, node, edge["branch"], axis) >= 0
        if not survives:
            continue
        if edge["child"] == UNREACHED:
            edge["child"] = _successor(packed, graph, node, edge["branch"])
        child, raised = edge["child"], False
        for axis in range(len(packed.axes)):
            top = _top_after(packed, graph, node, edge["branch"], axis)
            if top > graph.tops[child, axis]:
                graph.tops[child, axis], raised = top, True
        if raised if graph.nodes[child]["linked"] else exhaustive:
            _enqueue(graph, child)


@kernel
def _settle(packed: Packed, graph: Graph, nodes: Ints, exhaustive: bool) -> bool:
    for node in nodes:
        _enqueue(graph, node)
    tally = graph.tally[0]
    while tally["queued"] and has_room(packed, graph):
        node = int(tally["head"])
        tally["head"] = graph.nodes[node]["next"]
        tally["queued"] -= 1
        graph.nodes[node]["queued"] = False
        link(packed, graph, node, exhaustive)
    return bool(tally["queued"] == 0 and tally["widest"] <= MAX_EDGES)


def settle(packed: Packed, graph: Graph, nodes: Ints | None = None) -> None:
    """Link these nodes, and pass every risen top on until each linked node knows its highest levels."""
    waiting = np.zeros(0, np.int64) if nodes is None else nodes
    while not _settle(packed, graph, waiting, False):
        make_room(packed, graph)
        waiting = waiting[:0]


def link_at_all_levels(packed: Packed, graph: Graph, nodes: Ints) -> None:
    # A real step can take less than the model's least, so every outcome needs its node.
    unlimited = np.zeros_like(packed.boxes)
    unlimited[..., 1] = packed.axes["top"] + 1
    settle(packed._replace(boxes=unlimited, extents=np.zeros_like(packed.extents)), graph, nodes)


def link_more(packed: Packed, graph: Graph) -> bool:
    """A step towards linking every reachable node. True once that is done."""
    make_room(packed, graph)
    return _settle(packed, graph, np.flatnonzero(~graph.nodes["linked"][: node_count(graph)]), True)
