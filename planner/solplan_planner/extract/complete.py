"""Making a policy total.

The search fixes actions only where the discretised model can arrive, and a real rover arrives anywhere. So
the nodes worth keeping are backed up once more, at all levels, with stopping as the value of every other
node. The same pass gives the true value of a policy whose search was cut short. With a home goal, the
nodes of the way home are added first, so that no run that can still arrive stops.
"""

from dataclasses import replace

import numpy as np

from solplan_planner.extract.candidate import Candidate
from solplan_planner.extract.closure import closed
from solplan_planner.extract.homeward import (
    give_up_hopeless,
    give_up_roaming,
    mark_strands,
    nudged,
    tempts_to_get_stuck,
)
from solplan_planner.extract.pins import pins_of
from solplan_planner.extract.solution import UNKNOWN, Solution, Worth, hedged
from solplan_planner.extract.solver import Solver
from solplan_planner.kernels.bounds import zero_bounds
from solplan_planner.kernels.forward import progress
from solplan_planner.kernels.graph import Graph, link_at_all_levels, new_graph, node_count, settle
from solplan_planner.kernels.jit import Flags, Ints
from solplan_planner.kernels.schedule import Schedule, make_schedule
from solplan_planner.kernels.sweep import sweep
from solplan_planner.kernels.values import (
    Held,
    Values,
    arrivals,
    block_of,
    lay_out,
    new_values,
    plan_shapes,
    sparse_axes,
)
from solplan_planner.search.subgraph import Subgraph
from solplan_planner.task.block import Block
from solplan_planner.task.homing import NOWHERE
from solplan_planner.task.model import COVER, START, Task
from solplan_planner.task.packed import Packed

MARGIN = 0.1
_ENOUGH_STEPS, _SPARSE_STEPS, _SPARSE_ROWS = 200, 256, 1024
_LEAST_ROW = 4
"""A row costs at least as much as this many cells, over and above what sparse axes cost anyway."""


def complete(
    task: Task, packed: Packed, subgraph: Subgraph, most_cells: float, solver: Solver, budget: float
) -> Solution:
    """Past `most_cells`, a block ends a margin above the levels that can reach it.

    The solver and its budget are needed only for the levels that a sparse axis does not hold.
    """
    graph, reachable = _linked(task, packed, subgraph.states)
    kept = np.arange(len(reachable))
    tops = np.zeros((node_count(graph), len(task.axes)), np.int64)
    tops[kept] = _tops(packed, reachable, most_cells)
    exact, schedule = _solve(task, packed, graph, new_values(packed), tops, kept, subgraph.held)
    solution = Solution(packed, graph, exact, UNKNOWN, home=task.home)
    if not len(sparse_axes(packed)):
        solution.store_the_way_home()
    own = progress(packed, graph, exact, zero_bounds(), schedule, START)
    solution.worth = hedged(task, solution, Worth(*own[:4]))
    tempted = tempts_to_get_stuck(packed, exact)
    if not len(sparse_axes(packed)):
        if tempted:
            give_up_roaming(packed, exact, progress(packed, graph, exact, zero_bounds(), schedule, COVER))
        return solution

    reached = progress(packed, graph, exact, zero_bounds(), schedule, COVER)
    stops = arrivals(packed, reached.open_nodes, reached.open_levels)
    stops = Held(*(part[stops.slots < len(kept) * len(task.axes)] for part in stops))
    pins = pins_of(packed, exact, reached, len(kept))
    short_of_home, steps = solution.places != NOWHERE, _steps(packed, len(kept), most_cells)
    if steps < _ENOUGH_STEPS and task.moves[START] == task.moves[COVER]:
        # Rounding down to so few levels would make a vehicle between them give up with plenty left.
        between = solver.choose(Candidate(graph), budget)
        solution = replace(between, worth=solution.worth, pins=pins)
    else:
        more = subgraph.held, stops, _spread_levels(packed, graph, len(kept), steps)
        solution.values = _solve(
            task, packed, graph, new_values(packed, rounds_down=True), tops, kept, *more
        )[0]
        if tempted:
            give_up_roaming(packed, solution.values)
        between = replace(solution, values=solution.values._replace(choices=solution.values.choices.copy()))
        for node in filter(solution.acts, pins):
            levels = solution.value_block(node).levels
            pins[node].write(Block(levels, block_of(solution.values, solution.values.choices, node)))
    # Where the search has not looked at all that lies ahead, the choices without its own may be better.
    rivals = [solution, between] if short_of_home[own.open_nodes].any() else [solution]
    if len(rivals) > 1 or _stops_at(short_of_home, packed, graph, exact, schedule):
        for rival in rivals:
            rival.worth = solver.evaluate(rival, START, budget)
    return max(rivals, key=lambda rival: rival.worth.sure_value)


def _linked(task: Task, packed: Packed, states: Ints) -> tuple[Graph, Ints]:
    """A graph whose first nodes are linked at all levels, and the highest levels that reach each of those."""
    graph = new_graph(task, packed, states) if task.home is None else closed(task, task.home, packed, states)
    kept = np.arange(max(len(states), int(graph.nodes["linked"].sum())))
    settle(packed, graph, kept)
    reachable = graph.tops[kept]
    link_at_all_levels(packed, graph, kept)
    return graph, reachable


def _stops_at(nodes: Flags, packed: Packed, graph: Graph, values: Values, schedule: Schedule) -> bool:
    if not nodes.any():
        return False
    counted, ignored = (
        progress(packed, graph, values._replace(strands=strands), zero_bounds(), schedule, START)
        for strands in (nodes, nodes[:0])
    )
    return counted.overrun_probability > ignored.overrun_probability


def _solve(
    task: Task, packed: Packed, graph: Graph, values: Values, tops: Ints, kept: Ints, *held: Held
) -> tuple[Values, Schedule]:
    lay_out(values, plan_shapes(packed, values, tops, kept, *held))
    schedule = make_schedule(packed, graph, values, task.actions)
    mark_strands(task, packed, graph, values)
    sweep(nudged(task, packed), graph, values, zero_bounds(), schedule)
    give_up_hopeless(packed, values)
    return values, schedule


def _tops(packed: Packed, reachable: Ints, most_cells: float) -> Ints:
    full = packed.axes["top"]
    if len(reachable) * np.prod(full[packed.axes["dense"] == 1] + 1.0) <= most_cells:
        return np.broadcast_to(full, reachable.shape)
    # No upper limit on a level may lie above a block, or its top cells could break it.
    limits = packed.boxes[..., 1]
    highest_limit = np.where(limits <= full, limits, 0).max(axis=0, initial=0)
    tops: Ints = np.clip(reachable + (MARGIN * full).astype(np.int64), highest_limit, full)
    return tops


def _steps(packed: Packed, count: int, most_cells: float) -> int:
    """How many even steps along each sparse axis so many nodes can hold."""
    sparse = sparse_axes(packed)
    dense_cells = np.prod(packed.axes["top"][packed.axes["dense"] == 1] + 1.0)
    rows = min(_SPARSE_ROWS, most_cells / 10 / count / max(dense_cells, _LEAST_ROW))
    return int(np.clip(rows ** (1 / len(sparse)), 1 if len(sparse) > 2 else 4, _SPARSE_STEPS))


def _spread_levels(packed: Packed, graph: Graph, count: int, steps: int) -> Held:
    """For each node, even steps along each sparse axis, and the thresholds of its own rules."""
    sparse, axes = sparse_axes(packed), len(packed.axes)
    # Nodes were linked in order, so their edges lie in order.
    owners = np.repeat(np.arange(count), graph.nodes["edges"][:count])
    boxes = packed.boxes[packed.branches["rule"][graph.edges["branch"][: len(owners)]]]
    slots, levels = [], []
    for axis in sparse.tolist():
        top = int(packed.axes[axis]["top"])
        slots += [np.repeat(np.arange(count), steps + 1) * axes + axis, np.repeat(owners, 2) * axes + axis]
        levels += [
            np.tile([top * i // steps for i in range(steps + 1)], count),
            np.minimum(boxes[:, axis], top).ravel(),
        ]
    return Held(np.concatenate(slots), np.concatenate(levels))
