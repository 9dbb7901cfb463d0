"""Choosing a batch of expansions.

Expanding only the open tips of the greedy graph would take a pass for every step of every plan that has to be
refuted. So from each seed, the search walks on at typical levels, best first, and expands what is likely to
be needed next: probable outcomes of actions that are nearly greedy. Which nodes it picks affects only the
speed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solplan_planner.jit import Array, Floats, Ints, grow, inline, kernel, routine, spliced
from solplan_planner.references import by_reference
from solplan_planner.search import bounds as bound_tables
from solplan_planner.search.bounds import Bounds, attach, bound_lanes, bound_row
from solplan_planner.search.containers import Index, intern, new_index, pop, push, reserve
from solplan_planner.search.graph import Graph, has_room, link, make_room
from solplan_planner.search.step import Scratch, add_expectation, applicable_lanes, new_scratch, shift_row
from solplan_planner.search.values import Values, find_row
from solplan_planner.task.packed import Packed

_SPOT = np.dtype([("cost", "f8"), ("regret", "f8"), ("done", "?"), ("new", "?")], align=True)
_COUNTS = np.dtype([("seeded", "i8"), ("queued", "i8"), ("new", "i8")])
_COST_SCALE = 2.0**30


class Appetite(NamedTuple):
    """A spot's cost is its regret over the temperature, plus the logarithm of its improbability."""

    new_spots: int
    temperature: float
    max_regret: float
    surprise: float
    """The share that counts as regret of the fall from a bound to its one-step look-ahead."""
    exhaustive: bool = False


class Seeds(NamedTuple):
    nodes: Ints
    levels: Ints
    costs: Floats


class Picks(NamedTuple):
    """The nodes to expand, already linked, and the levels at which they are wanted."""

    nodes: Ints
    levels: Ints
    walked: int
    """How many spots were weighed on the way."""


@by_reference
class _Walk(NamedTuple):
    spots: Index
    """A node, and its level on each sparse axis."""
    levels: Ints
    marks: Array
    heap: Ints
    counts: Array
    options: Floats


def look_ahead(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    seeds: Seeds,
    appetite: Appetite,
    check: Callable[[], None],
) -> Picks:
    axes = len(packed.axes)
    sparse = not packed.axes["dense"].all()
    draws = (
        packed.moves["end_row"] - packed.moves["first_row"]
        if sparse
        else np.ones(len(packed.moves), np.int64)
    )
    most = int(draws[packed.branches["move"]].sum()) + 1
    walk = _Walk(
        new_index(1 + axes, 1),
        np.zeros((0, axes), np.int64),
        np.zeros(0, _SPOT),
        np.zeros((0, 2), np.int64),
        np.zeros(1, _COUNTS),
        np.zeros(len(packed.branches)),
    )
    scratch = new_scratch(packed)
    while True:
        spots = int(walk.spots.size[0]) + most
        if spots >= len(walk.marks):
            capacity = 2 * spots + len(seeds.nodes) + 1024
            reserve(walk.spots, capacity)
            grow(walk.levels, capacity)
            grow(walk.marks, capacity)
        grow(walk.heap, max(len(walk.marks), 2 * (int(walk.counts[0]["queued"]) + most)))
        make_room(packed, graph)
        bound_tables.make_room(graph, bounds)
        if _walk(packed, graph, values, bounds, scratch, walk, seeds, appetite, most):
            chosen = np.flatnonzero(walk.marks["new"])
            return Picks(walk.spots.keys[chosen, 0], walk.levels[chosen], int(walk.marks["done"].sum()))
        check()


@inline
def _offer(packed: Packed, walk: _Walk, node: int, levels: Ints, cost: float, regret: float) -> None:
    spots, counts = walk.spots, walk.counts[0]
    unseen = spots.size[0]
    spots.keys[unseen, 0] = node
    for axis in range(len(levels)):
        spots.keys[unseen, 1 + axis] = 0 if packed.axes[axis]["dense"] else levels[axis]
    spot = intern(spots)
    mark = walk.marks[spot]
    if spot == unseen or (not mark["done"] and cost < mark["cost"]):
        mark["cost"], mark["regret"] = cost, regret
        for axis in range(len(levels)):
            walk.levels[spot, axis] = levels[axis]
        # Of equal costs the newest goes first, so that ties are walked to their end.
        push(walk.heap, counts["queued"], int(min(cost, 1e9) * _COST_SCALE), -spot)
        counts["queued"] += 1


@kernel
def _walk(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    scratch: Scratch,
    walk: _Walk,
    seeds: Seeds,
    appetite: Appetite,
    most: int,
) -> bool:
    """True when done; False when it needs more room."""
    counts, lane_axis = walk.counts[0], len(packed.axes) - 1
    for i in range(counts["seeded"], len(seeds.nodes)):
        _offer(packed, walk, seeds.nodes[i], seeds.levels[i], seeds.costs[i], 0.0)
    counts["seeded"] = len(seeds.nodes)
    while counts["queued"] and counts["new"] < appetite.new_spots:
        fits = walk.spots.size[0] + most < len(walk.marks) and counts["queued"] + most <= len(walk.heap)
        if not (fits and has_room(packed, graph)):
            return False
        pop(walk.heap, counts["queued"])
        counts["queued"] -= 1
        spot = -walk.heap[counts["queued"], 1]
        mark, node, lane = walk.marks[spot], walk.spots.keys[spot, 0], walk.levels[spot, lane_axis]
        if mark["done"]:
            continue
        for axis in range(lane_axis):
            scratch.here[axis] = walk.levels[spot, axis]
        row = find_row(packed, values, node, scratch.here)
        mark["done"], mark["new"] = True, row < 0
        counts["new"] += row < 0
        if row < 0 or not graph.nodes[node]["linked"] or graph.nodes[node]["queued"]:
            link(packed, graph, node, False)
        attach(packed, graph, bounds)

        best = _weigh_options(packed, graph, values, bounds, scratch, walk, node, lane)
        if row < 0:
            bound_lanes(bounds, node, lane_axis, lane, scratch.lanes[:1])
            bound_row(bounds, node, scratch.here, lane, scratch.lanes, scratch.row[:1])
            best += appetite.surprise * max(bounds.weight * scratch.row[0] - best, 0.0)
        first_edge = graph.nodes[node]["first_edge"]
        for i in range(graph.nodes[node]["edges"]):
            regret = 0.0 if appetite.exhaustive else best - walk.options[i]
            worthwhile = walk.options[i] > (-np.inf if appetite.exhaustive else 0.0)
            if (
                worthwhile
                and graph.edges[first_edge + i]["child"] >= 0
                and mark["regret"] + regret <= appetite.max_regret
            ):
                cost = mark["cost"] + regret / appetite.temperature
                _offer_arrivals(
                    packed, graph, scratch, walk, first_edge + i, lane, cost, mark["regret"] + regret
                )
    return True


@spliced
def _weigh_options(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    scratch: Scratch,
    walk: _Walk,
    node: int,
    lane: int,
) -> float:
    """Write, for each edge of a node, the Q of its rule at one cell, and return the cell's value."""
    best, edge = 0.0, graph.nodes[node]["first_edge"]
    first_edge = edge
    while edge < first_edge + graph.nodes[node]["edges"]:
        rule = packed.branches[graph.edges[edge]["branch"]]["rule"]
        end_edge = edge + packed.rules[rule]["branches"]
        first, end = applicable_lanes(packed, rule, scratch.here, lane, lane + 1)
        scratch.expectation[lane] = 0.0 if first < end else -np.inf
        for each in range(edge, end_edge if first < end else edge):
            add_expectation(packed, graph, values, bounds, scratch, node, each, first, end, True)
        for each in range(edge, end_edge):
            walk.options[each - first_edge] = scratch.expectation[lane] * packed.rules[rule]["keep"]
        best, edge = max(best, walk.options[edge - first_edge]), end_edge
    return best


@routine
def _offer_arrivals(
    packed: Packed,
    graph: Graph,
    scratch: Scratch,
    walk: _Walk,
    edge: int,
    lane: int,
    cost: float,
    regret: float,
) -> None:
    """Offer an edge's child at its typical level on dense axes, and at every level on sparse ones."""
    child, branch = graph.edges[edge]["child"], packed.branches[graph.edges[edge]["branch"]]
    move, lane_axis, sparse = branch["move"], len(packed.axes) - 1, False
    scratch.here[lane_axis] = lane
    for axis in range(lane_axis + 1):
        if scratch.here[axis] < packed.extents[move, axis, 0]:
            return
        sparse |= packed.axes[axis]["dense"] == 0
    first = packed.moves[move]["first_row"]
    for joint in range(first, packed.moves[move]["end_row"] if sparse else first + 1):
        if sparse and not shift_row(packed, joint, scratch):
            continue
        for axis in range(lane_axis + 1):
            if packed.axes[axis]["dense"]:
                typical = max(scratch.here[axis] - packed.extents[move, axis, 1], 0)
                scratch.there[axis] = min(typical, graph.tops[child, axis])
        odds = branch["probability"] * (packed.row_odds[joint] if sparse else 1.0)
        _offer(packed, walk, child, scratch.there, cost - math.log(odds), regret)
