"""A policy as the planner holds it: a small graph, with a choice for every level of every node."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solplan_planner.extract.homeward import places_of, without_stops
from solplan_planner.extract.pins import Pins
from solplan_planner.extract.thresholds import within_thresholds
from solplan_planner.kernels.graph import ROOT, Graph, node_count
from solplan_planner.kernels.jit import Array, Flags, Floats, Ints
from solplan_planner.kernels.values import STOP, Values, block_of, held_levels
from solplan_planner.task.block import Block
from solplan_planner.task.grid import Grid
from solplan_planner.task.homing import NOWHERE, Homing
from solplan_planner.task.model import Task, richest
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


UNKNOWN = Worth(0.0, 0.0, np.zeros(0), np.zeros(0), math.inf)
"""Stands in until a solution has been evaluated."""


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
    home: Homing | None = None
    """Decides wherever `values` says to stop."""
    pins: Mapping[int, Pins] | None = None
    """For some nodes, exact choices at single levels, which take the place of the grid's."""
    has_margin: bool = False
    """Whether its choices were moved to higher levels than those that they were made for."""

    @cached_property
    def places(self) -> Ints:
        """node -> its place on the way home, or NOWHERE."""
        if self.home is None:
            return np.full(node_count(self.graph), NOWHERE)
        return places_of(self.home, self.packed, self.graph.states.keys[: node_count(self.graph)])

    def store_the_way_home(self, known: dict[int, Block] | None = None) -> None:
        """Write its choices into `values`, for kernels to follow. They must be on the task's own axes.

        `known` keeps each node's way home for other solutions of the same graph.
        """
        axes = len(self.packed.axes)
        stopping = Block([np.zeros(1, np.int64)] * axes, np.zeros((1,) * axes, np.int32))
        for node in filter(self.acts, np.flatnonzero(self.places != NOWHERE).tolist()):
            own = block_of(self.values, self.values.choices, node)
            if not own.all():
                assert self.home is not None
                if known is None or (way := known.get(node)) is None:
                    way = without_stops(
                        self.packed, self.edges(node), stopping, self.home.choices[self.places[node]]
                    )
                if known is not None:
                    known[node] = way
                np.copyto(own, way.at(self.value_block(node).levels), "unsafe", where=own == STOP)

    def with_choices(self, choices: Ints) -> "Solution":
        """A copy that takes the way home where these stop. It keeps the old worth until it is evaluated."""
        changed = replace(self, values=self.values._replace(choices=choices))
        if self.grid is None and self.packed.axes["dense"].all():
            changed.store_the_way_home()
        return changed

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
        choices = block_of(self.values, self.values.choices, node)
        if self.places[node] != NOWHERE or self.pins or self.grid is not None:
            choices = self.choice_block(node).cells
        return np.flatnonzero(np.bincount(choices.ravel())[1:])

    def value_block(self, node: int) -> Block:
        return self._block(self.values.values, node)

    def choice_block(self, node: int) -> Block:
        """Each choice is STOP, or one more than the offset of an edge whose rule applies in all its cell."""
        block, place = self._own_choices(node), self.places[node]
        if self.home is None or place == NOWHERE:
            return block
        return without_stops(self.packed, self.edges(node), block, self.home.choices[place])

    def _own_choices(self, node: int) -> Block:
        block = self._block(self.values.choices, node)
        if self.grid is None:
            return block
        block = within_thresholds(self.packed, self.edges(node), block)
        if not (self.pins and node in self.pins):
            return block
        levels, cells = block = self.pins[node].over(block)
        # A task with no dense resource has a spare axis of one level, and the file cannot split on that.
        return block if self.packed.axes["top"][-1] else Block([*levels[:-1], levels[-1][:1]], cells[..., :1])

    def marks(self) -> list[Ints]:
        """For each axis, its ends and every level at which a choice or a reward may change, on a grid."""
        packed, edges = self.packed, self.graph.edges[: self.graph.tally[0]["edges"]]
        boxes = np.concatenate([packed.boxes[packed.branches["rule"][edges["branch"]]], packed.piece_boxes])
        cells = (
            self.value_block(ROOT).levels if self.acts(ROOT) else [np.zeros(1, np.int64)] * len(packed.axes)
        )
        ways = [way.levels for way in self.home.choices] if self.home else []
        ways += [pins.marks() for pins in (self.pins or {}).values()]
        cells = [np.concatenate(levels) for levels in zip(cells, *ways, strict=True)]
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


def hedged(task: Task, solution: Solution, worth: Worth) -> Worth:
    """Add to the doubt for runs that leave the graph short of home, where the written policy goes on."""
    left = (solution.places != NOWHERE) & (solution.graph.nodes["edges"][: len(solution.places)] == 0)
    if not (chance := float(worth.visits[left].sum())):
        return worth
    return worth._replace(doubt=worth.doubt + chance * (task.overrun_penalty + richest(task)))
