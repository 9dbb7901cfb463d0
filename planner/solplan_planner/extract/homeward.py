"""Where a graph's nodes stand on the way home, and what that means for stopping there."""

from collections.abc import Sequence

import numpy as np

from solplan_planner.kernels.forward import Progress
from solplan_planner.kernels.graph import Graph, node_count
from solplan_planner.kernels.jit import Array, Ints, grow
from solplan_planner.kernels.values import STOP, Values, block_sizes
from solplan_planner.task.block import Block
from solplan_planner.task.homing import NOWHERE, Homing
from solplan_planner.task.model import Task
from solplan_planner.task.packed import Packed

# Of two ways that earn the same, the likelier must win, even if arriving pays nothing.
_NUDGE = 1e-13
# A cell is doomed if it expects to lose the first share of the overrun penalty, and hopeless at the second.
# A lower first share would give up rewards that are worth their risk.
_DOOMED, _HOPELESS = 0.5, 1 - 2e-9


def places_of(home: Homing, packed: Packed, states: Ints) -> Ints:
    """The place of each packed state, or NOWHERE."""
    code = np.zeros(len(states), np.int64)
    for factor, codes in home.codes.items():
        field = packed.factors[factor]
        code += codes[(states[:, field["word"]] >> field["shift"]) & field["mask"]]
    return home.places[code]


def mark_strands(task: Task, packed: Packed, graph: Graph, values: Values) -> None:
    """Mark the new nodes at which stopping strands the vehicle. Kernels charge that as an overrun."""
    if task.home is not None and packed.overrun_penalty:
        known, count = len(values.strands), node_count(graph)
        places = places_of(task.home, packed, graph.states.keys[known:count])
        grow(values.strands, count)
        values.strands[known:] = (places != NOWHERE) & task.home.sure[places]


def nudged(task: Task, packed: Packed) -> Packed:
    """The task with a tiny bonus on home goals. Use it for choosing actions, and not for evaluating them."""
    return packed if task.home is None else with_bonus(packed, task.home.goals, _NUDGE)


def with_bonus(packed: Packed, goals: Sequence[int], bonus: float) -> Packed:
    payoffs = packed.payoffs.copy()
    payoffs["constant"][np.isin(payoffs["goal"], goals)] += bonus
    return packed._replace(payoffs=payoffs)


def give_up_hopeless(packed: Packed, values: Values) -> None:
    """Leave the cells that must pay the penalty to the way home. The tie-break would waste time there."""
    if values.strands.any():
        values.choices[values.values <= -_HOPELESS * packed.overrun_penalty] = STOP


def tempts_to_get_stuck(packed: Packed, values: Values) -> bool:
    """Whether a doomed run could escape the penalty by roaming until an outcome ends it."""
    branches = packed.branches
    return bool(values.strands.any() and (branches["ends"] * (branches["probability"] < 1)).any())


def give_up_roaming(packed: Packed, values: Values, flown: Progress | None = None) -> None:
    """Leave doomed cells to the way home, which arrives if the vehicle takes less than the model says.

    Those that `flown` reaches keep their choices, so that the policy earns the same in the model.
    """
    doomed, sizes = values.values < -_DOOMED * packed.overrun_penalty, block_sizes(values)
    if flown is not None:
        for node in np.flatnonzero(flown.starts >= 0).tolist():
            doomed[values.starts[node] :][: sizes[node]] &= (
                flown.densities[flown.starts[node] :][: sizes[node]] == 0
            )
    values.choices[doomed] = STOP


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
    block = block.merged().split(thresholds, packed.axes["top"])
    wanted = way.at(block.levels) if way.cells.size > 1 else np.broadcast_to(way.cells, block.cells.shape)
    parts, left = block.parts(boxes), (block.cells == STOP) & (wanted != STOP)
    for i in np.flatnonzero(np.isin(labels, way.cells)).tolist():
        block.cells[parts[i]][left[parts[i]] & (wanted[parts[i]] == labels[i])] = offsets[i] + 1
    left &= block.cells == STOP
    count = np.count_nonzero(left)
    for offset, part in zip(offsets.tolist(), parts, strict=True):
        if not count:
            break
        block.cells[part][left[part]] = offset + 1
        count -= np.count_nonzero(left[part])
        left[part] = False
    return block
