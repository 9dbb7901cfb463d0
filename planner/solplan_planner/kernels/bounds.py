"""H_n as kernels read it: the least of a few tables. Every heuristic takes this form.

A priced table gives, for an abstract state and the level of one axis, a value to which a price for each
factor's class is added. A solved table is the value function of a relaxed task over the same graph. In both,
a cell stands for `step` levels of an axis.
"""

from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.containers import last_at_most
from solplan_planner.kernels.graph import Graph, class_of
from solplan_planner.kernels.jit import Array, Flags, Floats, Ints, grow, kernel, routine
from solplan_planner.kernels.references import by_reference
from solplan_planner.task.packed import Packed

PRICED = np.dtype([*((name, "i8") for name in ("axis", "step", "start", "stride")), ("slope", "f8")])
"""The slope is what each level adds, above the lowest of its cell."""


@by_reference
class Abstraction(NamedTuple):
    """Maps a state to its place, and to which factors near there are spent."""

    weights: Ints
    """A state's code is the sum of its classes, each times its factor's weight."""
    codes: Ints
    places: Ints
    """The codes that occur, ascending, and the place of each."""
    near: Ints
    """(place, bit) -> factor. An abstract state is its bits times the number of places, plus its place."""
    spent: Flags
    """For each class of each factor, whether the factor can never leave it."""


@by_reference
class Solved(NamedTuple):
    starts: Ints
    """(table, node) -> where its block starts in `values`."""
    shapes: Ints
    """(table, node, axis) -> the block's length. Levels above it take the last value."""
    steps: Ints
    """(table, axis) -> the levels in one cell."""
    values: Floats


@by_reference
class Bounds(NamedTuple):
    weight: float
    """Multiplies the bound. At 0, every node that is not expanded stops."""
    priced: Array
    cells: Floats
    prices: Floats
    """(class of a factor, table)."""
    abstraction: Abstraction
    solved: Solved
    entries: Array
    """node -> its abstract state."""
    offsets: Floats
    """(node, table) -> the sum of its prices."""
    attached: Ints
    """How many nodes have their entry and offsets."""


def no_abstraction() -> Abstraction:
    none, one = np.zeros(0, np.int64), np.zeros(1, np.int64)
    return Abstraction(none, one, one, np.zeros((1, 0), np.int64), np.zeros(0, np.bool_))


def nothing_solved() -> Solved:
    return Solved(
        np.zeros((0, 0), np.int64), np.zeros((0, 0, 0), np.int64), np.zeros((0, 0), np.int64), np.zeros(0)
    )


def new_bounds(
    weight: float, priced: Array, cells: Floats, prices: Floats, abstraction: Abstraction, solved: Solved
) -> Bounds:
    per_node = np.zeros(0, np.int32), np.zeros((0, len(priced))), np.zeros(1, np.int64)
    return Bounds(weight, priced, cells, prices, abstraction, solved, *per_node)


def weighted(bounds: Bounds, weight: float) -> Bounds:
    """The same tables with another weight, attached to no graph yet."""
    return new_bounds(weight, bounds.priced, bounds.cells, bounds.prices, bounds.abstraction, bounds.solved)


def zero_bounds() -> Bounds:
    """Makes a sweep give the value of stopping at the fringe."""
    return new_bounds(
        0.0, np.zeros(0, PRICED), np.zeros(0), np.zeros((0, 0)), no_abstraction(), nothing_solved()
    )


def make_room(graph: Graph, bounds: Bounds) -> None:
    grow(bounds.entries, len(graph.nodes))
    grow(bounds.offsets, len(graph.nodes))


@kernel
def attach(packed: Packed, graph: Graph, bounds: Bounds) -> None:
    """Find the entries and offsets of the nodes created since the last call."""
    abstraction = bounds.abstraction
    for node in range(bounds.attached[0], graph.states.size[0]):
        code = 0
        for factor in range(len(abstraction.weights)):
            code += abstraction.weights[factor] * class_of(packed, graph, node, factor)
        entry = place = abstraction.places[last_at_most(abstraction.codes, code)]
        for bit in range(abstraction.near.shape[1]):
            factor = abstraction.near[place, bit]
            fact = packed.factors[factor]["first_class"] + class_of(packed, graph, node, factor)
            entry += abstraction.spent[fact] * len(abstraction.near) << bit
        bounds.entries[node] = entry
        for factor in range(len(packed.factors) if len(bounds.priced) else 0):
            fact = packed.factors[factor]["first_class"] + class_of(packed, graph, node, factor)
            for table in range(len(bounds.priced)):
                bounds.offsets[node, table] += bounds.prices[fact, table]
    bounds.attached[0] = graph.states.size[0]


@routine
def bound_columns(bounds: Bounds, node: int, column_axis: int, first: int, out: Floats) -> None:
    """The part of a node's bound that is the same in every row, for the columns from `first`."""
    for i in range(len(out)):
        out[i] = np.inf
    for number in range(len(bounds.priced)):
        table = bounds.priced[number]
        if table["axis"] == column_axis:
            offset, step, slope = bounds.offsets[node, number], table["step"], table["slope"]
            cells = bounds.cells[table["start"] + table["stride"] * bounds.entries[node] :]
            if step == 1:
                cells = cells[first:]
                for i in range(len(out)):
                    out[i] = min(out[i], offset + cells[i])
                continue
            for cell in range(first // step, (first + len(out) - 1) // step + 1):
                begin = max(cell * step - first, 0)
                part = out[begin : (cell + 1) * step - first]
                lowest = offset + cells[cell] + slope * (first + begin - cell * step)
                for i in range(len(part)):
                    part[i] = min(part[i], lowest + slope * i)


@routine
def bound_row(bounds: Bounds, node: int, levels: Ints, first: int, columns: Floats, out: Floats) -> None:
    """A node's bound, without the weight, in the row at `levels`, given what `bound_columns` wrote."""
    column_axis, least = len(levels) - 1, np.inf
    for number in range(len(bounds.priced)):
        table = bounds.priced[number]
        if table["axis"] != column_axis:
            cell, above = divmod(levels[table["axis"]], table["step"])
            lowest = bounds.cells[table["start"] + table["stride"] * bounds.entries[node] + cell]
            least = min(least, bounds.offsets[node, number] + lowest + table["slope"] * above)
    for i in range(len(out)):
        out[i] = min(columns[i], least)
    solved = bounds.solved
    for number in range(len(solved.starts) if node < solved.starts.shape[1] else 0):
        row = 0
        for axis in range(column_axis):
            count = solved.shapes[number, node, axis]
            row = row * count + min(levels[axis] // solved.steps[number, axis], count - 1)
        count, step = solved.shapes[number, node, column_axis], solved.steps[number, column_axis]
        cells = solved.values[solved.starts[number, node] + row * count :]
        done = min(max(count - first, 0), len(out)) if step == 1 else 0
        shifted = cells[first:]
        for i in range(done):
            out[i] = min(out[i], shifted[i])
        while done < len(out):
            cell = min((first + done) // step, count - 1)
            part, value = (
                out[done : len(out) if cell == count - 1 else (cell + 1) * step - first],
                cells[cell],
            )
            for i in range(len(part)):
                part[i] = min(part[i], value)
            done += len(part)
