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

from solplan_planner.kernels import bounds as bound_tables
from solplan_planner.kernels.bounds import Bounds, attach, bound_columns, bound_row
from solplan_planner.kernels.containers import Index, intern, new_index, pop, push, reserve
from solplan_planner.kernels.graph import Graph, has_room, link, make_room
from solplan_planner.kernels.jit import Array, Floats, Ints, grow, inline, kernel, routine, spliced
from solplan_planner.kernels.references import by_reference
from solplan_planner.kernels.step import Scratch, add_expectation, applicable_columns, new_scratch, shift_row
from solplan_planner.kernels.values import Values, find_row
from solplan_planner.task.packed import Packed

_POINT = np.dtype([("cost", "f8"), ("regret", "f8"), ("done", "?"), ("new", "?")], align=True)
_COUNTS = np.dtype([("seeded", "i8"), ("queued", "i8"), ("new", "i8")])
_COST_SCALE = 2.0**30


class Batch(NamedTuple):
    """A point's cost is its regret over the temperature, plus the logarithm of its improbability."""

    new_points: int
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
    """How many points were weighed on the way."""


@by_reference
class _Walk(NamedTuple):
    points: Index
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
    batch: Batch,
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
        np.zeros(0, _POINT),
        np.zeros((0, 2), np.int64),
        np.zeros(1, _COUNTS),
        np.zeros(len(packed.branches)),
    )
    scratch = new_scratch(packed)
    while True:
        points = int(walk.points.size[0]) + most
        if points >= len(walk.marks):
            capacity = 2 * points + len(seeds.nodes) + 1024
            reserve(walk.points, capacity)
            grow(walk.levels, capacity)
            grow(walk.marks, capacity)
        grow(walk.heap, max(len(walk.marks), 2 * (int(walk.counts[0]["queued"]) + most)))
        make_room(packed, graph)
        bound_tables.make_room(graph, bounds)
        if _walk(packed, graph, values, bounds, scratch, walk, seeds, batch, most):
            chosen = np.flatnonzero(walk.marks["new"])
            return Picks(walk.points.keys[chosen, 0], walk.levels[chosen], int(walk.marks["done"].sum()))
        check()


@inline
def _offer(packed: Packed, walk: _Walk, node: int, levels: Ints, cost: float, regret: float) -> None:
    points, counts = walk.points, walk.counts[0]
    unseen = points.size[0]
    points.keys[unseen, 0] = node
    for axis in range(len(levels)):
        points.keys[unseen, 1 + axis] = 0 if packed.axes[axis]["dense"] else levels[axis]
    point = intern(points)
    mark = walk.marks[point]
    if point == unseen or (not mark["done"] and cost < mark["cost"]):
        mark["cost"], mark["regret"] = cost, regret
        for axis in range(len(levels)):
            walk.levels[point, axis] = levels[axis]
        # Of equal costs the newest goes first, so that ties are walked to their end.
        push(walk.heap, counts["queued"], int(min(cost, 1e9) * _COST_SCALE), -point)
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
    batch: Batch,
    most: int,
) -> bool:
    """True when done; False when it needs more room."""
    counts, column_axis = walk.counts[0], len(packed.axes) - 1
    for i in range(counts["seeded"], len(seeds.nodes)):
        _offer(packed, walk, seeds.nodes[i], seeds.levels[i], seeds.costs[i], 0.0)
    counts["seeded"] = len(seeds.nodes)
    while counts["queued"] and counts["new"] < batch.new_points:
        fits = walk.points.size[0] + most < len(walk.marks) and counts["queued"] + most <= len(walk.heap)
        if values.halt[0] or not (fits and has_room(packed, graph)):
            return False
        pop(walk.heap, counts["queued"])
        counts["queued"] -= 1
        point = -walk.heap[counts["queued"], 1]
        mark, node, column = walk.marks[point], walk.points.keys[point, 0], walk.levels[point, column_axis]
        if mark["done"]:
            continue
        for axis in range(column_axis):
            scratch.here[axis] = walk.levels[point, axis]
        row = find_row(packed, values, node, scratch.here)
        mark["done"], mark["new"] = True, row < 0
        counts["new"] += row < 0
        if row < 0 or not graph.nodes[node]["linked"] or graph.nodes[node]["queued"]:
            link(packed, graph, node, False)
        attach(packed, graph, bounds)

        best = _weigh_options(packed, graph, values, bounds, scratch, walk, node, column)
        if row < 0:
            bound_columns(bounds, node, column_axis, column, scratch.columns[:1])
            bound_row(bounds, node, scratch.here, column, scratch.columns, scratch.row[:1])
            best += batch.surprise * max(bounds.weight * scratch.row[0] - best, 0.0)
        first_edge = graph.nodes[node]["first_edge"]
        for i in range(graph.nodes[node]["edges"]):
            regret = 0.0 if batch.exhaustive else best - walk.options[i]
            worthwhile = walk.options[i] > (-np.inf if batch.exhaustive else 0.0)
            if (
                worthwhile
                and graph.edges[first_edge + i]["child"] >= 0
                and mark["regret"] + regret <= batch.max_regret
            ):
                cost = mark["cost"] + regret / batch.temperature
                _offer_arrivals(
                    packed, graph, scratch, walk, first_edge + i, column, cost, mark["regret"] + regret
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
    column: int,
) -> float:
    """Write, for each edge of a node, the Q of its rule at one cell, and return the cell's value."""
    best, edge = 0.0, graph.nodes[node]["first_edge"]
    first_edge = edge
    while edge < first_edge + graph.nodes[node]["edges"]:
        rule = packed.branches[graph.edges[edge]["branch"]]["rule"]
        end_edge = edge + packed.rules[rule]["branches"]
        first, end = applicable_columns(packed, rule, scratch.here, column, column + 1)
        scratch.expectation[column] = 0.0 if first < end else -np.inf
        for each in range(edge, end_edge if first < end else edge):
            add_expectation(packed, graph, values, bounds, scratch, node, each, first, end, True)
        for each in range(edge, end_edge):
            walk.options[each - first_edge] = scratch.expectation[column] * packed.rules[rule]["keep"]
        best, edge = max(best, walk.options[edge - first_edge]), end_edge
    return best


@routine
def _offer_arrivals(
    packed: Packed,
    graph: Graph,
    scratch: Scratch,
    walk: _Walk,
    edge: int,
    column: int,
    cost: float,
    regret: float,
) -> None:
    """Offer an edge's child at its typical level on dense axes, and at every level on sparse ones."""
    child, branch = graph.edges[edge]["child"], packed.branches[graph.edges[edge]["branch"]]
    move, column_axis, sparse = branch["move"], len(packed.axes) - 1, False
    scratch.here[column_axis] = column
    for axis in range(column_axis + 1):
        if scratch.here[axis] < packed.extents[move, axis, 0]:
            return
        sparse |= packed.axes[axis]["dense"] == 0
    first = packed.moves[move]["first_row"]
    for joint in range(first, packed.moves[move]["end_row"] if sparse else first + 1):
        if sparse and not shift_row(packed, joint, scratch):
            continue
        for axis in range(column_axis + 1):
            if packed.axes[axis]["dense"]:
                typical = max(scratch.here[axis] - packed.extents[move, axis, 1], 0)
                scratch.there[axis] = min(typical, graph.tops[child, axis])
        odds = branch["probability"] * (packed.row_odds[joint] if sparse else 1.0)
        _offer(packed, walk, child, scratch.there, cost - math.log(odds), regret)
