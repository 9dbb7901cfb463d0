"""A hash index, a binary search and a heap that kernels can use without allocating."""

from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.jit import Array, Ints, grow, inline, kernel, routine
from solplan_planner.kernels.references import by_reference


@by_reference
class Index(NamedTuple):
    """Numbers rows of integers in the order in which they are first seen."""

    keys: Ints
    """Write a candidate in the first free row, then call `intern`."""
    slots: Array
    """Open addressing: a key's number plus one, or 0."""
    size: Ints


def new_index(width: int, capacity: int) -> Index:
    index = Index(np.zeros((0, width), np.int64), np.zeros(0, np.int32), np.zeros(1, np.int64))
    reserve(index, capacity)
    return index


def reserve(index: Index, capacity: int) -> None:
    grow(index.keys, capacity)
    if 2 * capacity > len(index.slots):
        grow(index.slots, 1 << (2 * capacity).bit_length())
        index.slots[:] = 0
        _rehash(index)


@inline
def _slot(index: Index, row: int) -> int:
    """The slot that holds the key in this row, or the empty one where it belongs."""
    keys, mask, mixed = index.keys, len(index.slots) - 1, 0
    for word in range(keys.shape[1]):
        mixed = (mixed ^ keys[row, word]) * 0x2545F4914F6CDD1D
        mixed ^= mixed >> 32
    slot = (mixed * 0x2545F4914F6CDD1D >> 29) & mask
    while index.slots[slot]:
        same = True
        for word in range(keys.shape[1]):
            same &= keys[index.slots[slot] - 1, word] == keys[row, word]
        if same:
            break
        slot = (slot + 1) & mask
    return slot


@inline
def intern(index: Index) -> int:
    """The candidate's number. If it is new, that is the index's former size."""
    slot = _slot(index, index.size[0])
    if not index.slots[slot]:
        index.size[0] += 1
        index.slots[slot] = index.size[0]
    return int(index.slots[slot] - 1)


@kernel
def _rehash(index: Index) -> None:
    for row in range(index.size[0]):
        index.slots[_slot(index, row)] = row + 1


@inline
def last_at_most(ascending: Ints, value: int) -> int:
    """The position of the last item that is at most `value`, or 0."""
    position, end = 0, len(ascending)
    while end - position > 1:
        middle = (position + end) >> 1
        position, end = (middle, end) if ascending[middle] <= value else (position, middle)
    return position


@inline
def _before(key: int, item: int, other_key: int, other_item: int) -> bool:
    return key < other_key or (key == other_key and item < other_item)


@routine
def push(heap: Ints, size: int, key: int, item: int) -> None:
    """Add to a heap of `size` (key, item) rows."""
    at = size
    while at and _before(key, item, heap[(at - 1) >> 1, 0], heap[(at - 1) >> 1, 1]):
        heap[at, 0], heap[at, 1] = heap[(at - 1) >> 1, 0], heap[(at - 1) >> 1, 1]
        at = (at - 1) >> 1
    heap[at, 0], heap[at, 1] = key, item


@routine
def pop(heap: Ints, size: int) -> None:
    """Move the least of `size` rows to the last of them, and leave the others a heap."""
    size -= 1
    key, item = heap[size, 0], heap[size, 1]
    heap[size, 0], heap[size, 1] = heap[0, 0], heap[0, 1]
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and _before(
            heap[child + 1, 0], heap[child + 1, 1], heap[child, 0], heap[child, 1]
        ):
            child += 1
        if not _before(heap[child, 0], heap[child, 1], key, item):
            break
        heap[at, 0], heap[at, 1] = heap[child, 0], heap[child, 1]
        at = child
    if size:
        heap[at, 0], heap[at, 1] = key, item
