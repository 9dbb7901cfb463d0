"""Bellman backups of whole components (the paper's equation 1), at every level that their nodes hold."""

from typing import Any, NamedTuple

import numpy as np

from solplan_planner.kernels.bounds import Bounds
from solplan_planner.kernels.graph import Graph
from solplan_planner.kernels.jit import Array, Flags, Floats, Ints, inline, kernel, routine, spliced
from solplan_planner.kernels.references import by_reference
from solplan_planner.kernels.schedule import Schedule, order_rows, split_item
from solplan_planner.kernels.step import Scratch, add_constant, add_expectation, applicable_columns, clear
from solplan_planner.kernels.values import (
    STOP,
    Values,
    column_count,
    row_count,
    row_levels,
    value_of_stopping,
)
from solplan_planner.task.packed import Packed

_OPTION = np.dtype(
    [(name, "i8") for name in ("start", "first", "end", "base", "end_term", "choice")] + [("keep", "f8")]
)
_TERM = np.dtype([("start", "i8"), ("shift", "i8"), ("last", "i8"), ("weight", "f8")])


@by_reference
class Loops(NamedTuple):
    """With one axis, a component's rules that lead back into it, ready to be run level by level."""

    options: Array
    terms: Array
    """The terms that read the component's own values."""
    bases: Floats
    """For each option, the sum of its other terms."""


def new_loops(packed: Packed, edges: int) -> Loops:
    draws = (packed.moves["end_column"] - packed.moves["first_column"])[packed.branches["move"]].max(
        initial=0
    )
    return Loops(
        np.empty(edges, _OPTION),
        np.empty(edges * draws, _TERM),
        np.empty(edges * (packed.axes[-1]["top"] + 1)),
    )


@inline
def _needs_backup(graph: Graph, values: Values, nodes: Array, changed: Flags) -> bool:
    for node in nodes:
        if values.stale[node]:
            return True
        first = graph.nodes[node]["first_edge"]
        for edge in range(first, first + graph.nodes[node]["edges"]):
            if graph.edges[edge]["child"] >= 0 and changed[graph.edges[edge]["child"]]:
                return True
    return False


@inline
def _block(values: Values, node: int) -> tuple[int, int]:
    return values.starts[node], values.starts[node] + row_count(values, node) * column_count(values, node)


@routine
def _checksum(cells: Floats) -> int:
    total = 0
    for i in range(len(cells)):
        bits: Any = np.float64(cells[i]).view(np.int64)
        total += (bits ^ (bits >> 29)) * (2 * i + 1)
    return total


@inline
def _begin(packed: Packed, values: Values, nodes: Array, checksums: Ints) -> None:
    """Remember the nodes' values, and reset them to stopping."""
    for node in nodes:
        start, end = _block(values, node)
        checksums[node] = _checksum(values.values[start:end])
        clear(values.values[start:end])
        add_constant(values.values[start:end], value_of_stopping(packed, values, node))
        choices = values.choices[start:end]
        for i in range(len(choices)):
            choices[i] = STOP


@inline
def _finish(values: Values, nodes: Array, checksums: Ints, changed: Flags) -> int:
    """Mark the nodes whose values have changed, and return how many cells they all have."""
    cells = 0
    for node in nodes:
        start, end = _block(values, node)
        changed[node] = values.stale[node] or checksums[node] != _checksum(values.values[start:end])
        values.stale[node] = False
        cells += end - start
    return cells


@inline
def _offer(values: Values, start: int, q: Floats, keep: float, choice: int) -> None:
    best, choices = values.values[start:], values.choices[start:]
    for i in range(len(q)):
        better = keep * q[i] > best[i]
        best[i] = keep * q[i] if better else best[i]
        choices[i] = choice if better else choices[i]


@spliced
def _back_up_row(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    scratch: Scratch,
    node: int,
    row: int,
    low: int,
    high: int,
) -> None:
    row_levels(packed, values, node, row, scratch.here)
    count = column_count(values, node)
    edge = first_edge = graph.nodes[node]["first_edge"]
    while edge < first_edge + graph.nodes[node]["edges"]:
        rule = packed.branches[graph.edges[edge]["branch"]]["rule"]
        first, end = applicable_columns(packed, rule, scratch.here, low, min(high, count))
        if first < end:
            q = scratch.expectation[first:end]
            clear(q)
            for each in range(edge, edge + packed.rules[rule]["branches"]):
                add_expectation(packed, graph, values, bounds, scratch, node, each, first, end, True)
            _offer(
                values,
                values.starts[node] + row * count + first,
                q,
                packed.rules[rule]["keep"],
                edge - first_edge + 1,
            )
        edge += packed.rules[rule]["branches"]


@kernel
def back_up_rows(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    schedule: Schedule,
    components: Ints,
    changed: Flags,
    checksums: Ints,
    scratch: Scratch,
    order: Ints,
) -> int:
    """Back up those of the components that need it, and return the number of cells computed."""
    cells = 0
    for component in components:
        nodes = schedule.nodes[schedule.first[component] : schedule.first[component + 1]]
        if not _needs_backup(graph, values, nodes, changed):
            continue
        _begin(packed, values, nodes, checksums)
        columns = 0
        for node in nodes:
            columns = max(columns, column_count(values, node))
        width = 1 if schedule.by_cell[component] else columns
        end = order_rows(packed, values, nodes, scratch.here, order)
        while end:
            first = end - 1
            while first and order[first - 1, 0] == order[end - 1, 0]:
                first -= 1
            for column in range(0, columns, width):
                for i in range(end - 1, first - 1, -1):
                    if values.halt[0]:
                        return cells
                    place, row = split_item(order[i, 1])
                    _back_up_row(
                        packed, graph, values, bounds, scratch, nodes[place], row, column, column + width
                    )
            end = first
        cells += _finish(values, nodes, checksums, changed)
    return cells


@kernel
def back_up_lines(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    schedule: Schedule,
    components: Ints,
    changed: Flags,
    checksums: Ints,
    scratch: Scratch,
    loops: Loops,
) -> int:
    """The same for a task with one axis, where going cell by cell must be cheap.

    Everything that leaves a component is computed for all levels at once. Only the terms that stay in it are
    then added level by level.
    """
    cells = 0
    for component in components:
        nodes = schedule.nodes[schedule.first[component] : schedule.first[component + 1]]
        if not _needs_backup(graph, values, nodes, changed):
            continue
        _begin(packed, values, nodes, checksums)
        options = terms = bases = columns = 0
        for node in nodes:
            columns = max(columns, column_count(values, node))
            edge = first_edge = graph.nodes[node]["first_edge"]
            while edge < first_edge + graph.nodes[node]["edges"]:
                if values.halt[0]:
                    return cells
                rule = packed.branches[graph.edges[edge]["branch"]]["rule"]
                first, end = applicable_columns(packed, rule, scratch.here, 0, column_count(values, node))
                q, first_term = scratch.expectation[first:end], terms
                clear(q)
                for each in range(edge, edge + packed.rules[rule]["branches"] if first < end else edge):
                    child, branch = graph.edges[each]["child"], packed.branches[graph.edges[each]["branch"]]
                    stays = child >= 0 and schedule.component_of[child] == component
                    if not stays or packed.overrun_penalty or branch["end_payoff"] > branch["first_payoff"]:
                        add_expectation(
                            packed, graph, values, bounds, scratch, node, each, first, end, not stays
                        )
                    move = packed.moves[branch["move"]]
                    for draw in packed.column_shifts[
                        move["first_column"] : move["end_column"] if stays else 0
                    ]:
                        term, terms = loops.terms[terms], terms + 1
                        term["start"], term["last"] = values.starts[child], column_count(values, child) - 1
                        term["shift"], term["weight"] = (
                            draw["shift"],
                            draw["probability"] * branch["probability"],
                        )
                keep, choice = packed.rules[rule]["keep"], edge - first_edge + 1
                if terms == first_term:
                    _offer(values, values.starts[node] + first, q, keep, choice)
                else:
                    option, options = loops.options[options], options + 1
                    option["start"], option["first"], option["end"] = values.starts[node], first, end
                    option["base"], option["end_term"], option["choice"], option["keep"] = (
                        bases - first,
                        terms,
                        choice,
                        keep,
                    )
                    base = loops.bases[bases:]
                    for i in range(len(q)):
                        base[i] = q[i]
                    bases += len(q)
                edge += packed.rules[rule]["branches"]
        _run_loops(values, loops, options, columns)
        cells += _finish(values, nodes, checksums, changed)
    return cells


@inline
def _run_loops(values: Values, loops: Loops, options: int, columns: int) -> None:
    # Unsigned indices spare numba's check for negative ones, in the planner's hottest loop.
    for column in range(columns if options else 0):
        if values.halt[0]:
            return
        first_term = 0
        for option in loops.options[:options]:
            if option["first"] <= column < option["end"]:
                q = loops.bases[np.uint64(option["base"] + column)]
                for i in range(first_term, option["end_term"]):
                    term = loops.terms[np.uint64(i)]
                    if column >= term["shift"]:
                        q += (
                            term["weight"]
                            * values.values[
                                np.uint64(term["start"] + min(column - term["shift"], term["last"]))
                            ]
                        )
                cell = np.uint64(option["start"] + column)
                if q * option["keep"] > values.values[cell]:
                    values.values[cell], values.choices[cell] = q * option["keep"], option["choice"]
            first_term = option["end_term"]
