"""Where a graph's nodes stand on the way home, and what that means for stopping there."""

import numpy as np

from solplan_planner.kernels.graph import Graph, node_count
from solplan_planner.kernels.jit import Array, Ints, grow
from solplan_planner.kernels.values import STOP, Values
from solplan_planner.task.block import Block
from solplan_planner.task.homing import NOWHERE, Homing
from solplan_planner.task.model import Task
from solplan_planner.task.packed import Packed

# Of two ways that earn the same, the likelier must win, even if arriving pays nothing.
_NUDGE = 1e-13


def places_of(home: Homing, packed: Packed, states: Ints) -> Ints:
    """The place of each packed state, or NOWHERE."""
    code = np.zeros(len(states), np.int64)
    for factor, codes in home.codes.items():
        field = packed.factors[factor]
        code += codes[(states[:, field["word"]] >> field["shift"]) & field["mask"]]
    return home.places[code]


def mark_strands(task: Task, packed: Packed, graph: Graph, values: Values) -> None:
    """Tell the kernels at which of the graph's new nodes stopping is no better than an overrun."""
    if task.home is not None and packed.overrun_penalty:
        known, count = len(values.strands), node_count(graph)
        places = places_of(task.home, packed, graph.states.keys[known:count])
        grow(values.strands, count)
        values.strands[known:] = (places != NOWHERE) & task.home.sure[places]


def nudged(task: Task, packed: Packed) -> Packed:
    """For choosing actions, and not for adding up what they earn."""
    if task.home is None:
        return packed
    payoffs = packed.payoffs.copy()
    payoffs["constant"][np.isin(payoffs["goal"], task.home.goals)] += _NUDGE
    return packed._replace(payoffs=payoffs)


def without_stops(packed: Packed, edges: Array, block: Block, way: Block) -> Block:
    """A node's choices, with those of its way home where it would stop.

    Where the node lacks that action, it takes the first of its own that applies.
    """
    if block.cells.all():
        return block
    rules = packed.branches["rule"][edges["branch"]]
    offsets = np.flatnonzero(edges["branch"] == packed.rules["first_branch"][rules])
    labels, boxes = packed.rules["action"][rules[offsets]] + 1, packed.boxes[rules[offsets]]
    thresholds = (np.append(levels, boxes[:, axis]) for axis, levels in enumerate(way.levels))
    block = block.split(thresholds, packed.axes["top"])
    wanted = way.at(block.levels) if way.cells.size > 1 else np.broadcast_to(way.cells, block.cells.shape)
    for i in np.flatnonzero((labels[:, None] == np.unique(way.cells)).any(axis=1)).tolist():
        block.fill(boxes[i], offsets[i] + 1, wanted == labels[i])
    for offset, box in zip(offsets.tolist(), boxes, strict=True):
        if not (left := (block.cells == STOP) & (wanted != STOP)).any():
            break
        block.fill(box, offset + 1, left)
    return block
