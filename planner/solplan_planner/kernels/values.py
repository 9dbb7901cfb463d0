"""Value functions: for each expanded node, levels on each axis over a dense block of values.

On a dense axis a node holds every level from 0 to its top, and a level is its own position. On a sparse axis
it holds the sorted levels at which the search has arrived, so its cost does not depend on the axis's
precision. A block is a sequence of rows, one for each combination of positions on all axes but the last, and
a row has one column for each level of the last axis.
"""

import math
from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.containers import last_at_most
from solplan_planner.kernels.jit import Array, Flags, Floats, Ints, grow, inline, kernel
from solplan_planner.kernels.references import by_reference
from solplan_planner.task.packed import Packed

STOP = 0
"""The choice that stops. Any other is one more than the offset of a rule's first edge among its node's."""
CELL_BYTES = 10
# Where every action is doomed, stopping wins by this hair. That marks the cells which take the way home.
_SHARE_OF_THE_PENALTY = 1 - 1e-9


@by_reference
class Values(NamedTuple):
    shapes: Ints
    """(node, axis) -> how many levels it holds. All 0 for a node that is not expanded."""
    starts: Ints
    """node -> where its block starts in `values` and `choices`."""
    first_level: Ints
    """node * axes + axis -> where its levels start in `levels`."""
    levels: Ints
    values: Floats
    choices: Array
    stale: Flags
    """node -> whether its block was laid out since the last sweep, and holds nothing yet."""
    strands: Flags
    """node -> whether stopping there counts as an overrun. It may end early, and is then false."""
    rounds_down: bool
    """Whether a level between those held takes the value of the one below, instead of missing."""
    halt: Flags
    """Once this one flag is set, kernels return soon and leave the values unusable."""


def new_values(packed: Packed, rounds_down: bool = False, halt: Flags | None = None) -> Values:
    none = np.zeros(0, np.int64)
    return Values(
        np.zeros((0, len(packed.axes)), np.int64),
        none.copy(),
        np.zeros(1, np.int64),
        none.copy(),
        np.zeros(0),
        np.zeros(0, np.uint16),
        np.zeros(0, np.bool_),
        np.zeros(0, np.bool_),
        rounds_down,
        np.zeros(1, np.bool_) if halt is None else halt,
    )


def expanded(values: Values) -> Flags:
    return values.shapes[:, -1] > 0


def block_sizes(values: Values) -> Ints:
    sizes: Ints = values.shapes.prod(axis=1)
    return sizes


class Held(NamedTuple):
    """Levels on sparse axes, each with its slot: its node times the number of axes, plus its axis."""

    slots: Ints
    levels: Ints


def sparse_axes(packed: Packed) -> Ints:
    return np.flatnonzero(packed.axes["dense"] == 0)


def arrivals(packed: Packed, nodes: Ints, levels: Ints) -> Held:
    """What nodes must hold to have a cell for each of these (node, axis) levels."""
    sparse = sparse_axes(packed)
    return Held((nodes[:, None] * len(packed.axes) + sparse).ravel(), levels[:, sparse].ravel())


def held_by(values: Values) -> Held:
    slots = np.repeat(np.arange(len(values.first_level) - 1), np.diff(values.first_level))
    return Held(slots, values.levels[: len(slots)].copy())


def plan_shapes(packed: Packed, values: Values, tops: Ints, nodes: Ints, *more: Held) -> Ints:
    """Add these levels, and return the shapes that the blocks need once `nodes` are expanded too."""
    count, axes = tops.shape
    for array in (values.shapes, values.starts, values.stale):
        grow(array, count)
    wanted = expanded(values)
    wanted[nodes] = True
    shapes: Ints = (tops + 1) * wanted[:, None]
    if len(sparse := sparse_axes(packed)):
        slots, levels = (np.concatenate(parts) for parts in zip(*more, strict=True))
        order = np.lexsort((levels, slots))
        old_first, old_levels = values.first_level.copy(), values.levels.copy()
        grow(values.first_level, count * axes + 1)
        grow(values.levels, int(old_first[-1]) + len(levels))
        _merge_levels(old_first, old_levels, slots[order], levels[order], values.first_level, values.levels)
        shapes[:, sparse] = np.diff(values.first_level).reshape(count, axes)[:, sparse]
        shapes[~shapes.all(axis=1)] = 0
    return shapes


def lay_out(values: Values, shapes: Ints) -> None:
    """Give every node whose shape has changed a new, stale block, after packing the others together."""
    moved = (shapes != values.shapes).any(axis=1)
    values.shapes[:] = shapes
    values.stale[moved] = True
    sizes = block_sizes(values)
    kept = np.flatnonzero(~moved & (sizes > 0))
    end = int((values.starts[kept] + sizes[kept]).max(initial=0))
    if end > 1.2 * sizes[kept].sum():
        end = _pack_blocks(values, kept[np.argsort(values.starts[kept])], sizes)
    values.starts[moved] = end + np.cumsum(sizes[moved]) - sizes[moved]
    end += int(sizes[moved].sum())
    grow(values.values, end)
    grow(values.choices, end)


def block_of(values: Values, cells: Array, node: int) -> Array:
    """A view of a node's block in `values.values` or `values.choices`."""
    shape = values.shapes[node].tolist()
    return cells[values.starts[node] :][: math.prod(shape)].reshape(shape)


def held_levels(packed: Packed, values: Values, node: int, axis: int) -> Ints:
    count = values.shapes[node, axis]
    if packed.axes[axis]["dense"]:
        return np.arange(count)
    first = values.first_level[node * len(packed.axes) + axis]
    return values.levels[first : first + count].copy()


@kernel
def _merge_levels(old_first: Ints, old: Ints, slots: Ints, added: Ints, first: Ints, merged: Ints) -> None:
    count = j = 0
    for slot in range(len(first) - 1):
        first[slot] = count
        i, end = (old_first[slot], old_first[slot + 1]) if slot + 1 < len(old_first) else (0, 0)
        while i < end or (j < len(slots) and slots[j] == slot):
            if j < len(slots) and slots[j] == slot and (i == end or added[j] < old[i]):
                level, j = added[j], j + 1
            else:
                level, i = old[i], i + 1
            if count == first[slot] or merged[count - 1] != level:
                merged[count] = level
                count += 1
    first[len(first) - 1] = count


@kernel
def _pack_blocks(values: Values, nodes: Ints, sizes: Ints) -> int:
    end = 0
    for node in nodes:
        start = values.starts[node]
        for cell in range(sizes[node] if start != end else 0):
            values.values[end + cell] = values.values[start + cell]
            values.choices[end + cell] = values.choices[start + cell]
        values.starts[node] = end
        end += sizes[node]
    return end


@inline
def column_count(values: Values, node: int) -> int:
    """The length of a node's rows: 0 if it is not expanded."""
    return int(values.shapes[node, values.shapes.shape[1] - 1]) if node < len(values.shapes) else 0


@inline
def strands(values: Values, node: int) -> bool:
    return bool(node < len(values.strands) and values.strands[node])


@inline
def value_of_stopping(packed: Packed, values: Values, node: int) -> float:
    return -_SHARE_OF_THE_PENALTY * packed.overrun_penalty if strands(values, node) else 0.0


@inline
def row_count(values: Values, node: int) -> int:
    rows = 1
    for axis in range(values.shapes.shape[1] - 1):
        rows *= values.shapes[node, axis]
    return rows


@inline
def row_levels(packed: Packed, values: Values, node: int, row: int, levels: Ints) -> None:
    """Write the levels that a row stands for."""
    for axis in range(len(packed.axes) - 2, -1, -1):
        position = row
        if axis:
            row, position = divmod(row, values.shapes[node, axis])
        if packed.axes[axis]["dense"]:
            levels[axis] = position
        else:
            levels[axis] = values.levels[values.first_level[node * len(packed.axes) + axis] + position]


@inline
def find_row(packed: Packed, values: Values, node: int, levels: Ints) -> int:
    """The row of a node that holds these levels, or -1. Above a dense axis's top, the top serves."""
    if column_count(values, node) == 0:
        return -1
    row = 0
    for axis in range(len(packed.axes) - 1):
        count = values.shapes[node, axis]
        if packed.axes[axis]["dense"]:
            position = min(levels[axis], count - 1)
        else:
            first = values.first_level[node * len(packed.axes) + axis]
            position = last_at_most(values.levels[first : first + count], levels[axis])
            if values.levels[first + position] != levels[axis] and not values.rounds_down:
                return -1
        row = row * count + position
    return row
