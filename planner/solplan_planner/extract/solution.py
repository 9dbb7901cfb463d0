"""A policy as the planner holds it: a small graph, with a choice for every level of every node."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.graph import ROOT, Graph
from solplan_planner.kernels.jit import Array, Flags, Floats, Ints
from solplan_planner.kernels.values import STOP, Values, block_of, held_levels
from solplan_planner.task.grid import Grid
from solplan_planner.task.packed import Packed


class Worth(NamedTuple):
    """What a policy earns and risks in the stated model."""

    value: float
    overrun_probability: float
    visits: Floats
    """node -> the expected number of arrivals."""
    chances: Floats
    """goal -> the chance of achieving it on the way."""
    doubt: float = 0.0
    """About how far off the value may be, where it had to be sampled."""
    runs: int = 0
    """How many runs were sampled, if any."""

    @property
    def sure_value(self) -> float:
        return self.value - self.doubt


class Block(NamedTuple):
    levels: list[Ints]
    """For each of the task's axes, the level at which each cell begins."""
    cells: Array

    def at(self, wanted: Sequence[Sequence[int] | Ints]) -> Array:
        """The cells for every combination of these levels."""
        places = (
            np.searchsorted(edges, w, "right") - 1 for edges, w in zip(self.levels, wanted, strict=True)
        )
        return self.cells[np.ix_(*places)]


@dataclass
class Solution:
    packed: Packed
    graph: Graph
    values: Values
    worth: Worth
    grid: Grid | None = None
    """What `values` was computed on, if not the task's own axes."""
    ignored: Flags | None = None
    """(node, factor) -> whether the node stands for every class of the factor."""
    boldness: float = 0.0
    """Levels are decided as if they were this share of a cell higher, on the axes that the grid blurs."""

    def acts(self, node: int) -> bool:
        """Whether the node has a block. One without always stops."""
        return node < len(self.values.shapes) and bool(self.values.shapes[node, -1])

    def edges(self, node: int) -> Array:
        first = self.graph.nodes["first_edge"][node]
        return self.graph.edges[first : first + self.graph.nodes["edges"][node]]

    def taken(self, node: int) -> Ints:
        """The offsets of the first edges of the rules that the node chooses at any level."""
        if not self.acts(node):
            return np.zeros(0, np.int64)
        return np.flatnonzero(np.bincount(block_of(self.values, self.values.choices, node).ravel())[1:])

    def value_block(self, node: int) -> Block:
        return self._block(self.values.values, node)

    def choice_block(self, node: int) -> Block:
        """Each choice is STOP, or one more than the offset of an edge whose rule applies in all its cell."""
        block = self._block(self.values.choices, node)
        if self.grid is None:
            return block
        rules = self.packed.branches["rule"][self.edges(node)["branch"]]
        everywhere = np.stack([np.zeros_like(self.packed.axes["top"]), self.packed.axes["top"] + 1], axis=1)
        return _within_thresholds(block, np.concatenate([everywhere[None], self.packed.boxes[rules]]))

    def marks(self) -> list[Ints]:
        """For each axis, its ends and every level at which a choice or a reward may change, on a grid."""
        packed, edges = self.packed, self.graph.edges[: self.graph.tally[0]["edges"]]
        boxes = np.concatenate([packed.boxes[packed.branches["rule"][edges["branch"]]], packed.piece_boxes])
        cells = (
            self.value_block(ROOT).levels if self.acts(ROOT) else [np.zeros(1, np.int64)] * len(packed.axes)
        )
        return [
            np.union1d(levels, [*np.unique(boxes[:, a]), packed.axes["top"][a]])
            for a, levels in enumerate(cells)
        ]

    def _block(self, cells: Array, node: int) -> Block:
        block, axes = block_of(self.values, cells, node), range(len(self.packed.axes))
        if self.grid is None:
            return Block([held_levels(self.packed, self.values, node, axis) for axis in axes], block)
        block = block.transpose(np.argsort(self.grid.axes))
        block = block if block.ndim == len(axes) else block[..., None]
        levels = [np.arange(count) * step for count, step in zip(block.shape, self.grid.steps, strict=True)]
        for axis in self.grid.blurs:
            levels[axis][1:] -= int(self.boldness * self.grid.steps[axis])
        return Block(levels, block)


def _within_thresholds(block: Block, boxes: Ints) -> Block:
    """Split coarse cells at the true thresholds. `boxes` holds the levels at which each choice applies.

    The part of a cell in which its choice does not apply takes the choice of the next cell on that side.
    """
    levels, choices = list(block.levels), block.cells
    limited = [a for a in range(len(levels)) if (boxes[:, a] != boxes[0, a]).any()]

    def along(axis: int) -> Ints:
        return levels[axis].reshape([-1 if a == axis else 1 for a in range(len(levels))])

    for axis in limited:
        coarse, thresholds = levels[axis], boxes[:, axis].ravel()
        levels[axis] = np.union1d(coarse, thresholds[thresholds < boxes[0, axis, 1]])
        cell = np.searchsorted(coarse, levels[axis], "right") - 1
        below, own, above = (choices.take(cell + offset, axis, mode="clip") for offset in (-1, 0, 1))
        choices = np.where(along(axis) < boxes[:, axis, 0][own], below, own)
        choices = np.where(along(axis) >= boxes[:, axis, 1][own], above, choices)
    for axis in limited:
        applies = (along(axis) >= boxes[:, axis, 0][choices]) & (along(axis) < boxes[:, axis, 1][choices])
        choices = np.where(applies, choices, STOP)
    return Block(levels, choices)
