"""One edge, in one row: where its levels arrive, what it pays, and its share of Bellman's equation.

Amounts are independent, so the expectation is a weighted sum of the child's rows, then one convolution along
the columns.
"""

from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.bounds import Bounds, bound_columns, bound_row
from solplan_planner.kernels.graph import UNREACHED, Graph, holds
from solplan_planner.kernels.jit import Floats, Ints, inline, routine
from solplan_planner.kernels.references import by_reference
from solplan_planner.kernels.values import Values, column_count, find_row, value_of_stopping
from solplan_planner.task.packed import Packed


@by_reference
class Scratch(NamedTuple):
    """One thread's working space."""

    here: Ints
    there: Ints
    """The levels before and after the step."""
    expectation: Floats
    arrival: Floats
    columns: Floats
    row: Floats
    paid: Floats


def new_scratch(packed: Packed) -> Scratch:
    axes, columns = len(packed.axes), packed.axes[-1]["top"] + 1
    # Padded, so that two threads never share a cache line.
    levels = (np.zeros(axes + 16, np.int64)[:axes] for _ in range(2))
    return Scratch(*levels, *(np.zeros(columns + 16) for _ in range(5)))  # type: ignore[arg-type]


@inline
def applicable_columns(packed: Packed, rule: int, levels: Ints, first: int, end: int) -> tuple[int, int]:
    """Those of the columns from `first` to `end` in which a rule applies, in the row at `levels`."""
    column_axis = len(levels) - 1
    for axis in range(column_axis):
        if not packed.boxes[rule, axis, 0] <= levels[axis] < packed.boxes[rule, axis, 1]:
            return 0, 0
    return max(first, packed.boxes[rule, column_axis, 0]), min(end, packed.boxes[rule, column_axis, 1])


@inline
def arrival_columns(packed: Packed, move: int, first: int, end: int) -> tuple[int, int]:
    """The columns in which a move can arrive from those from `first` to `end`."""
    top, shifts = packed.axes[len(packed.axes) - 1]["top"], packed.moves[move]
    least, most = (
        packed.column_shifts[shifts["first_column"]]["shift"],
        packed.column_shifts[shifts["end_column"] - 1]["shift"],
    )
    return min(max(first - most, 0), top), max(min(end - 1 - least, top) + 1, 0)


@inline
def shift_row(packed: Packed, draw: int, scratch: Scratch) -> bool:
    """Set `there` to the row after one joint draw. False on an overrun."""
    for axis in range(len(packed.axes) - 1):
        level = scratch.here[axis] - packed.row_shifts[draw, axis]
        if level < 0:
            return False
        scratch.there[axis] = min(level, packed.axes[axis]["top"])
    return True


@inline
def constant_reward(packed: Packed, graph: Graph, node: int, branch: int) -> tuple[float, bool]:
    """What a branch pays at every level, and whether it also pays something that depends on the levels."""
    total, varies = 0.0, False
    for i in range(packed.branches[branch]["first_payoff"], packed.branches[branch]["end_payoff"]):
        payoff = packed.payoffs[i]
        if holds(packed, graph, node, payoff["first_test"], payoff["end_test"]):
            total += payoff["constant"]
            varies |= payoff["end_piece"] > payoff["first_piece"]
    return total, varies


@inline
def add_scaled(out: Floats, weight: float, source: Floats) -> None:
    for i in range(len(out)):
        out[i] += weight * source[i]


@routine
def _add_to_each(out: Floats, constant: float) -> None:
    for i in range(len(out)):
        out[i] += constant


@inline
def add_constant(out: Floats, constant: float) -> None:
    if constant and len(out):
        _add_to_each(out, constant)


@inline
def clear(out: Floats) -> None:
    for i in range(len(out)):
        out[i] = 0.0


@routine
def varying_rewards(
    packed: Packed, graph: Graph, scratch: Scratch, node: int, branch: int, first: int, out: Floats
) -> None:
    """Write what a branch pays by level, in the row at `scratch.there`, for the columns from `first`."""
    column_axis, paid = len(packed.axes) - 1, scratch.paid[: len(out)]
    clear(out)
    for i in range(packed.branches[branch]["first_payoff"], packed.branches[branch]["end_payoff"]):
        payoff = packed.payoffs[i]
        if not holds(packed, graph, node, payoff["first_test"], payoff["end_test"]):
            continue
        clear(paid)
        # Backwards, so that the first piece that holds is written last.
        for piece in range(payoff["end_piece"] - 1, payoff["first_piece"] - 1, -1):
            box, terms, inside = packed.piece_boxes[piece], packed.piece_terms[piece], True
            value, slope = terms[column_axis + 1], terms[column_axis]
            for axis in range(column_axis):
                scale = packed.axes[axis]
                inside &= box[axis, 0] <= scratch.there[axis] < box[axis, 1]
                units, phase = divmod(scratch.there[axis], scale["phases"])
                value += terms[axis] * (units * scale["unit"] + packed.phases[scale["first_phase"] + phase])
            low, high = max(box[column_axis, 0], first), max(box[column_axis, 1], first)
            part, levels = paid[low - first : high - first], packed.column_levels[low:]
            for column in range(len(part) if inside else 0):
                part[column] = value + slope * levels[column]
        add_scaled(out, 1.0, paid)


@routine
def add_expectation(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    scratch: Scratch,
    node: int,
    edge: int,
    first: int,
    end: int,
    with_child: bool,
) -> None:
    """Add an edge's term of Q to `scratch.expectation`, for some columns of the row at `scratch.here`."""
    child, branch = graph.edges[edge]["child"], graph.edges[edge]["branch"]
    move, probability = packed.branches[branch]["move"], packed.branches[branch]["probability"]
    q, penalty = scratch.expectation, packed.overrun_penalty
    low, high = arrival_columns(packed, move, first, end)
    if child == UNREACHED or high <= low:
        add_constant(q[first:end], -probability * penalty)
        return

    arrival = scratch.arrival[low:high]
    clear(arrival)
    constant, varies = constant_reward(packed, graph, node, branch)
    flat, columns_bounded = 0.0, False
    for draw in range(packed.moves[move]["first_row"], packed.moves[move]["end_row"]):
        odds = packed.row_odds[draw]
        if not shift_row(packed, draw, scratch):
            flat -= odds * penalty
            continue
        flat += odds * constant
        if varies:
            varying_rewards(packed, graph, scratch, node, branch, low, scratch.row[: high - low])
            add_scaled(arrival, odds, scratch.row)
        if child < 0 or not with_child:
            continue
        row = find_row(packed, values, child, scratch.there)
        if row >= 0:
            count = column_count(values, child)
            cells = values.values[values.starts[child] + row * count :]
            held = max(min(high, count) - low, 0)
            add_scaled(arrival[:held], odds, cells[low:])
            add_constant(arrival[held:], odds * cells[count - 1])
        elif bounds.weight:
            if not columns_bounded:
                bound_columns(bounds, child, len(packed.axes) - 1, low, scratch.columns[: high - low])
                columns_bounded = True
            bound_row(bounds, child, scratch.there, low, scratch.columns, scratch.row[: high - low])
            add_scaled(arrival, odds * bounds.weight, scratch.row)
        else:
            flat += odds * value_of_stopping(packed, values, child)
    add_constant(arrival, flat)

    top = packed.axes[len(packed.axes) - 1]["top"]
    for i in range(packed.moves[move]["first_column"], packed.moves[move]["end_column"]):
        shift, weight = packed.column_shifts[i]["shift"], probability * packed.column_shifts[i]["probability"]
        survives = min(max(first, shift), end)
        capped = max(min(end, top + shift + 1), survives)
        add_constant(q[first:survives], -weight * penalty)
        add_scaled(q[survives:capped], weight, scratch.arrival[max(survives - shift, 0) :])
        if capped < end:
            add_constant(q[capped:end], weight * scratch.arrival[top])
