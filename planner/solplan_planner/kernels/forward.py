"""Progressing the start through the greedy policy (the paper's Algorithm 3).

This gives P_n on every expanded node. Probability that arrives where nothing is expanded is open: it stops
there, and the bound that it leaves uncollected is the priority g_n.
"""

from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.bounds import Bounds, bound_columns, bound_row
from solplan_planner.kernels.containers import Index, intern, new_index
from solplan_planner.kernels.graph import ROOT, UNREACHED, Graph, holds, node_count
from solplan_planner.kernels.jit import Array, Floats, Ints, inline, kernel, routine, spliced
from solplan_planner.kernels.references import by_reference
from solplan_planner.kernels.schedule import Schedule, most_rows, order_rows, split_item
from solplan_planner.kernels.step import (
    Scratch,
    add_scaled,
    arrival_columns,
    clear,
    constant_reward,
    new_scratch,
    shift_row,
    varying_rewards,
)
from solplan_planner.kernels.values import (
    STOP,
    Values,
    column_count,
    find_row,
    row_count,
    row_levels,
    strands,
)
from solplan_planner.task.packed import Packed

_TOTALS = np.dtype([("reward", "f8"), ("overrun", "f8"), ("cells", "i8"), ("overflowed", "i8")])
_NO_BRANCH = -1


@by_reference
class Distributions(NamedTuple):
    starts: Ints
    """node -> where its P_n starts in `densities`, laid out like its values; -1 off the greedy graph."""
    densities: Floats
    visits: Floats
    """node -> the expected number of arrivals."""
    chances: Floats
    """goal -> the chance of achieving it."""
    points: Index
    """The open arrivals: a node, and its level on each sparse axis."""
    masses: Floats
    gains: Floats
    level_sums: Floats
    """(point, axis) -> the mean level times the mass."""
    totals: Array


class Progress(NamedTuple):
    value: float
    """What the greedy policy earns if it stops wherever it is open."""
    overrun_probability: float
    visits: Floats
    chances: Floats
    open_nodes: Ints
    open_levels: Ints
    open_masses: Floats
    open_gains: Floats
    starts: Ints
    densities: Floats


def progress(
    packed: Packed, graph: Graph, values: Values, bounds: Bounds, schedule: Schedule, start: int
) -> Progress:
    """Follow the greedy policy from the initial levels that the move `start` gives."""
    nodes, axes = node_count(graph), len(packed.axes)
    order = np.empty((most_rows(values, schedule), 2), np.int64)
    capacity = 4096 + nodes // 4
    while True:
        found = Distributions(
            np.full(nodes, -1, np.int64),
            np.empty(len(values.values)),
            np.zeros(nodes),
            np.zeros(packed.goals),
            new_index(1 + axes, capacity),
            np.zeros(capacity),
            np.zeros(capacity),
            np.zeros((capacity, axes)),
            np.zeros(1, _TOTALS),
        )
        _progress(packed, graph, values, bounds, schedule, found, new_scratch(packed), order, start)
        if not found.totals[0]["overflowed"]:
            break
        capacity *= 8
    count, totals = found.points.size[0], found.totals[0]
    keys, masses = found.points.keys[:count], found.masses[:count]
    means = np.rint(found.level_sums[:count] / masses[:, None] * packed.axes["dense"]).astype(np.int64)
    return Progress(
        float(totals["reward"] - packed.overrun_penalty * totals["overrun"]),
        float(totals["overrun"]),
        found.visits,
        found.chances,
        keys[:, 0].copy(),
        np.minimum(keys[:, 1:] + means, graph.tops[keys[:, 0]]),
        masses,
        found.gains[:count],
        found.starts,
        found.densities,
    )


@kernel
def _progress(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    schedule: Schedule,
    found: Distributions,
    scratch: Scratch,
    order: Ints,
    start: int,
) -> None:
    scratch.expectation[0] = 1.0
    _spread(
        packed,
        graph,
        values,
        bounds,
        found,
        scratch,
        ROOT,
        _NO_BRANCH,
        ROOT,
        start,
        1.0,
        0,
        scratch.expectation[:1],
    )
    for component in range(len(schedule.heights) - 1, -1, -1):
        nodes = schedule.nodes[schedule.first[component] : schedule.first[component + 1]]
        columns, reached = 0, False
        for node in nodes:
            columns, reached = max(columns, column_count(values, node)), reached or found.starts[node] >= 0
        width = 1 if schedule.by_cell[component] else columns
        first, rows = 0, order_rows(packed, values, nodes, scratch.here, order) if reached else 0
        while first < rows:
            end = first + 1
            while end < rows and order[end, 0] == order[first, 0]:
                end += 1
            for column in range(columns - width, -1, -width):
                for i in range(first, end):
                    if values.halt[0]:
                        return
                    place, row = split_item(order[i, 1])
                    if found.starts[nodes[place]] >= 0:
                        _leave_row(
                            packed,
                            graph,
                            values,
                            bounds,
                            found,
                            scratch,
                            nodes[place],
                            row,
                            column,
                            column + width,
                        )
            first = end


@spliced
def _leave_row(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    found: Distributions,
    scratch: Scratch,
    node: int,
    row: int,
    first: int,
    high: int,
) -> None:
    """Send on the probability in some columns of a row, a run of columns with one choice at a time."""
    count = column_count(values, node)
    density, choices = (
        found.densities[found.starts[node] + row * count :],
        values.choices[values.starts[node] + row * count :],
    )
    while first < min(high, count):
        end = first + 1
        if density[first] and choices[first] != STOP:
            for column in range(first + 1, min(high, count)):
                if density[column]:
                    if choices[column] != choices[first]:
                        break
                    end = column + 1
            row_levels(packed, values, node, row, scratch.here)
            edge = graph.nodes[node]["first_edge"] + choices[first] - 1
            rule = packed.rules[packed.branches[graph.edges[edge]["branch"]]["rule"]]
            for each in graph.edges[edge : edge + rule["branches"]]:
                branch = packed.branches[each["branch"]]
                _spread(
                    packed, graph, values, bounds, found, scratch, node, int(each["branch"]),
                    int(each["child"]), branch["move"], branch["probability"], first, density[first:end],
                )  # fmt: skip
        elif density[first] and strands(values, node):
            found.totals[0]["overrun"] += density[first]
        first = end


@inline
def _total(cells: Floats) -> float:
    total = 0.0
    for i in range(len(cells)):
        total += cells[i]
    return total


@routine
def _spread(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    found: Distributions,
    scratch: Scratch,
    node: int,
    branch: int,
    child: int,
    move: int,
    probability: float,
    first: int,
    density: Floats,
) -> None:
    """Carry the probability in the columns from `first` along one edge (the paper's equation 2)."""
    totals, top = found.totals[0], packed.axes[len(packed.axes) - 1]["top"]
    low, high = arrival_columns(packed, move, first, first + len(density))
    arrival = scratch.arrival[low:high]
    clear(arrival)
    for draw in packed.column_shifts[packed.moves[move]["first_column"] : packed.moves[move]["end_column"]]:
        shift, weight = draw["shift"] - first, probability * draw["probability"]
        survives = len(density) if child == UNREACHED else min(max(shift, 0), len(density))
        capped = max(min(len(density), top + shift + 1), survives)
        totals["overrun"] += weight * _total(density[:survives])
        add_scaled(scratch.arrival[survives - shift : capped - shift], weight, density[survives:])
        if capped < len(density):
            scratch.arrival[top] += weight * _total(density[capped:])
    mass = _total(arrival)
    if not mass:
        return
    constant, varies = (0.0, False) if branch == _NO_BRANCH else constant_reward(packed, graph, node, branch)
    survived = 0.0
    for joint in range(packed.moves[move]["first_row"], packed.moves[move]["end_row"]):
        odds = packed.row_odds[joint]
        if not shift_row(packed, joint, scratch):
            totals["overrun"] += odds * mass
            continue
        survived += odds * mass
        totals["reward"] += odds * mass * constant
        if varies:
            varying_rewards(packed, graph, scratch, node, branch, low, scratch.row[: high - low])
            for i in range(high - low):
                totals["reward"] += odds * arrival[i] * scratch.row[i]
        if child < 0:
            continue
        found.visits[child] += odds * mass
        row = find_row(packed, values, child, scratch.there)
        if row >= 0:
            count = column_count(values, child)
            if found.starts[child] < 0:
                found.starts[child] = totals["cells"]
                totals["cells"] += row_count(values, child) * count
                clear(found.densities[found.starts[child] : totals["cells"]])
            target = found.densities[found.starts[child] + row * count :]
            add_scaled(target[low : min(high, count)], odds, arrival)
        else:
            _open(packed, bounds, found, scratch, child, low, arrival, odds, mass)
    if branch != _NO_BRANCH:
        for i in range(packed.branches[branch]["first_payoff"], packed.branches[branch]["end_payoff"]):
            payoff = packed.payoffs[i]
            if payoff["goal"] >= 0 and holds(packed, graph, node, payoff["first_test"], payoff["end_test"]):
                found.chances[payoff["goal"]] += survived


@routine
def _open(
    packed: Packed,
    bounds: Bounds,
    found: Distributions,
    scratch: Scratch,
    node: int,
    low: int,
    arrival: Floats,
    odds: float,
    mass: float,
) -> None:
    """Record an arrival where nothing is expanded, with its gain (the paper's equation 3)."""
    column_axis, points = len(packed.axes) - 1, found.points
    clear(scratch.row[: len(arrival)])
    if bounds.weight:
        bound_columns(bounds, node, column_axis, low, scratch.columns[: len(arrival)])
        bound_row(bounds, node, scratch.there, low, scratch.columns, scratch.row[: len(arrival)])
    gain = column_sum = 0.0
    for i in range(len(arrival)):
        gain += odds * arrival[i] * scratch.row[i]
        column_sum += odds * arrival[i] * (low + i)
    if odds * mass == 0:
        return
    if points.size[0] == len(points.keys):
        found.totals[0]["overflowed"] = 1
        return
    points.keys[points.size[0], 0] = node
    for axis in range(column_axis):
        points.keys[points.size[0], 1 + axis] = 0 if packed.axes[axis]["dense"] else scratch.there[axis]
    point = intern(points)
    found.masses[point] += odds * mass
    found.gains[point] += bounds.weight * gain
    found.level_sums[point, column_axis] += column_sum
    for axis in range(column_axis):
        found.level_sums[point, axis] += odds * mass * scratch.there[axis]
