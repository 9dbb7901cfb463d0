"""HAO* (the paper's Algorithm 1), expanding a batch of nodes for each pass over the graph."""

import math
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solplan_planner.jit import Ints
from solplan_planner.search import bounds as bound_tables
from solplan_planner.search.bounds import Bounds, attach
from solplan_planner.search.forward import Progress, progress
from solplan_planner.search.graph import ROOT, Graph, link_more, new_graph, node_count, settle
from solplan_planner.search.limits import OutOfMemory
from solplan_planner.search.lookahead import Appetite, Seeds, look_ahead
from solplan_planner.search.schedule import make_schedule
from solplan_planner.search.sweep import sweep
from solplan_planner.search.values import (
    CELL_BYTES,
    Held,
    arrivals,
    block_sizes,
    expanded,
    held_by,
    lay_out,
    new_values,
    plan_shapes,
    sparse_axes,
)
from solplan_planner.task.model import COVER, START, Task
from solplan_planner.task.packed import TIE_DISCOUNT, Packed

P = lambda k, d: float(os.environ.get(k, d))
TOLERANCE = 1e-10
"""The share of the estimate that may still be open when a search counts as finished."""
# Work is counted in cells backed up, not in seconds, so that the same mission always gives the same policy.
_WORK_OF_AN_EXPANSION = 100
_WORK_OF_A_NODE_IN_A_PASS = 6
_BYTES_OF_A_NODE = 260


class Sketch(NamedTuple):
    """The states of a greedy graph, which are enough to rebuild its policy."""

    value: float
    states: Ints
    """The start, then the others, likeliest first."""
    cells: Ints
    """The size of each one's block."""
    held: Held

    def within(self, cells: float, axes: int) -> "Sketch":
        """Its likeliest states, up to so many cells."""
        count = max(1, int(np.searchsorted(np.cumsum(self.cells), cells)))
        kept = self.held.slots < count * axes
        return Sketch(
            self.value, self.states[:count], self.cells[:count], Held(*(part[kept] for part in self.held))
        )


class Search:
    """The explicit graph, its value functions and its greedy graph. Each `iterate` leaves them consistent."""

    def __init__(
        self,
        task: Task,
        packed: Packed,
        bounds: Bounds,
        graph: Graph | None,
        check: Callable[[], None],
        weight: float = 1.0,
    ) -> None:
        self._task, self._packed, self._check = task, packed, check
        self._graph = graph or new_graph(task, packed)
        # Backups discount by a hair to break ties. Without a little more here, every tip would win its tie.
        self.weight = weight * (1 - 3 * TIE_DISCOUNT)
        self._bounds = bound_tables.weighted(bounds, self.weight)
        self._values = new_values(packed)
        self._spots_backed_up = 0.0
        self.memory_limit = math.inf
        self.memory = 0
        self.work = 0.0
        self.greedy: Progress
        self.counts: tuple[int, int]
        """How many nodes it has created, and how many it has expanded."""
        self._update(np.zeros(0, np.int64), np.zeros((0, len(task.axes)), np.int64))
        self._roots = Seeds(self.greedy.open_nodes, self.greedy.open_levels, -np.log(self.greedy.open_masses))

    @property
    def gain(self) -> float:
        """The sum of g_n over OPEN: the most that expanding further can add to the greedy policy's value."""
        return float(self.greedy.open_gains.sum())

    @property
    def estimate(self) -> float:
        """V at the start: an upper bound, if the heuristic is one."""
        return self.greedy.value + self.gain

    @property
    def finished(self) -> bool:
        return self.gain <= TOLERANCE * abs(self.estimate)

    def own_estimate(self) -> float:
        """The estimate for the mission's own start, where the search covers more."""
        if self._task.moves[START] == self._task.moves[COVER]:
            return self.estimate
        own = progress(self._packed, self._graph, self._values, self._bounds, self._schedule, START)
        return own.value + float(own.open_gains.sum())

    def iterate(self, surprise: float = 1.0) -> None:
        """Expand the open nodes of the greedy graph, by priority, and what they will probably lead to."""
        greedy, estimate = self.greedy, self.estimate
        batch = int(max(P("MINB", 50), P("GROW", 0.3) * self._spots_backed_up))
        chosen = np.argsort(-greedy.open_gains, kind="stable")[
            : min(2 * batch, np.count_nonzero(greedy.open_gains))
        ]
        gains = greedy.open_gains[chosen]
        tips = Seeds(greedy.open_nodes[chosen], greedy.open_levels[chosen], np.log(gains[0]) - np.log(gains))
        appetite = Appetite(batch, P("T", 0.02) * estimate, P("MR", 0.1) * estimate, surprise * P("K", 1))
        beyond = self._look_ahead(tips, appetite)
        beside = self._look_ahead(
            self._roots,
            appetite._replace(max_regret=self.gain * P("RG", 1), new_spots=int(batch * P("RB", 1))),
        )
        self.dbg = len(greedy.open_nodes), len(beyond[0]), len(beside[0])
        self._update(*(np.concatenate(parts) for parts in zip(tips[:2], beyond, beside, strict=True)))

    def exhaust(self) -> None:
        """Expand everything reachable at once: dynamic programming."""
        if len(sparse_axes(self._packed)):
            everything = Appetite(1 << 62, 1.0, math.inf, 0.0, exhaustive=True)
            tips = Seeds(
                self.greedy.open_nodes, self.greedy.open_levels, np.zeros(len(self.greedy.open_nodes))
            )
            self._update(*self._look_ahead(tips, everything))
            return
        while not link_more(self._packed, self._graph):
            self._watch()
        count = node_count(self._graph)
        self._update(np.arange(count), self._graph.tops[:count].copy())

    def _count_nodes(self) -> tuple[int, int]:
        graph, nodes = self._graph, np.flatnonzero(expanded(self._values))
        if len(nodes) == np.count_nonzero(graph.nodes["linked"]):
            return node_count(graph), len(nodes)
        # A heuristic has linked more of the graph than the search has needed.
        first, edges = graph.nodes["first_edge"][nodes], graph.nodes["edges"][nodes]
        children = graph.edges["child"][
            np.repeat(first - np.cumsum(edges) + edges, edges) + np.arange(edges.sum())
        ]
        return len(np.union1d(children[children >= 0], [ROOT, *nodes])), len(nodes)

    def sketch(self) -> Sketch:
        visits, axes = self.greedy.visits.copy(), len(self._task.axes)
        visits[ROOT] = math.inf
        nodes = np.flatnonzero(visits)
        nodes = nodes[np.argsort(-visits[nodes], kind="stable")]
        number = np.full(len(visits), -1)
        number[nodes] = np.arange(len(nodes))
        slots, levels = held_by(self._values)
        kept = number[slots // axes] >= 0
        held = Held(number[slots[kept] // axes] * axes + slots[kept] % axes, levels[kept])
        dense = self._graph.tops[nodes][:, self._packed.axes["dense"] == 1] + 1
        cells = np.maximum(block_sizes(self._values)[nodes], dense.prod(axis=1))
        return Sketch(self.greedy.value, self._graph.states.keys[nodes], cells, held)

    def _look_ahead(self, seeds: Seeds, appetite: Appetite) -> tuple[Ints, Ints]:
        return look_ahead(self._packed, self._graph, self._values, self._bounds, seeds, appetite, self._watch)

    def _update(self, nodes: Ints, levels: Ints) -> None:
        """Expand nodes at these levels, re-open those now reached at higher ones, and update V and P."""
        packed, graph, values = self._packed, self._graph, self._values
        settle(packed, graph, nodes[~graph.nodes["linked"][nodes]])
        bound_tables.make_room(graph, self._bounds)
        attach(packed, graph, self._bounds)
        shapes = plan_shapes(
            packed, values, graph.tops[: node_count(graph)], nodes, arrivals(packed, nodes, levels)
        )
        cells = int(shapes.prod(axis=1, dtype=np.float64).sum())
        self._watch(cells)
        lay_out(values, shapes)
        self._schedule = make_schedule(packed, graph, values, self._task.actions)
        backed_up = sweep(packed, graph, values, self._bounds, self._schedule, self._check)
        self.greedy = progress(packed, graph, values, self._bounds, self._schedule, COVER)

        spots = int(shapes[self._schedule.nodes][:, sparse_axes(packed)].prod(axis=1).sum())
        self._spots_backed_up = spots * max(P("FL", 0.2), backed_up / max(cells, 1))
        self.work += backed_up + _WORK_OF_AN_EXPANSION * len(nodes) + _WORK_OF_A_NODE_IN_A_PASS * spots
        self.size = spots
        self.counts = self._count_nodes()

    def _watch(self, cells: int = 0) -> None:
        self._check()
        graph = self._graph
        tables = self._bounds.offsets.nbytes + self._bounds.solved.values.nbytes + graph.edges.nbytes
        self.memory = (
            tables
            + _BYTES_OF_A_NODE * node_count(graph)
            + CELL_BYTES * max(int(1.2 * cells), len(self._values.values))
        )
        if self.memory > self.memory_limit:
            raise OutOfMemory
