"""HAO* (the paper's Algorithm 1), expanding a batch of nodes for each pass over the graph."""

import math

import numpy as np

from solplan_planner.jit import Ints
from solplan_planner.search import bounds as bound_tables
from solplan_planner.search.bounds import Bounds, attach
from solplan_planner.search.forward import Progress, progress
from solplan_planner.search.graph import ROOT, Graph, link_more, new_graph, node_count, settle
from solplan_planner.search.limits import Limits
from solplan_planner.search.lookahead import Appetite, Picks, Seeds, look_ahead
from solplan_planner.search.schedule import make_schedule
from solplan_planner.search.sketch import Sketch, take_sketch
from solplan_planner.search.sweep import sweep
from solplan_planner.search.values import CELL_BYTES, arrivals, lay_out, new_values, plan_shapes, sparse_axes
from solplan_planner.task.model import COVER, START, Task
from solplan_planner.task.packed import TIE_DISCOUNT, Packed

TOLERANCE = 1e-9
"""The share of the estimate that may still be open when a search counts as finished."""

# A batch is a share of what the last pass went over, so that old nodes and new ones cost about the same.
_LEAST_BATCH, _BATCH_SHARE, _LEAST_SHARE_BACKED_UP, _BATCH_SHARE_OF_WALK = 50, 0.3, 0.2, 0.2
# As shares of the estimate.
_TEMPERATURE, _MOST_REGRET = 0.02, 0.1
_FLOOD_FROM, _THIN_FRINGE, _FLOOD_GROWTH = 40, 1.2, 6
# Work is estimated, in units of about 25 ns, and not timed, so that a mission always gives the same policy.
_WORK_OF_A_PASS, _WORK_OF_WEIGHING, _WORK_OF_A_DRAW = 30_000, 8, 0.025
_BYTES_OF_A_NODE = 260


class Search:
    """The explicit graph, its value functions and its greedy graph. Each pass leaves them consistent."""

    def __init__(
        self,
        task: Task,
        packed: Packed,
        bounds: Bounds,
        graph: Graph | None,
        limits: Limits,
        weight: float = 1.0,
    ) -> None:
        self._task, self._packed, self._limits = task, packed, limits
        self._graph = graph or new_graph(task, packed)
        # Backups discount by a hair to break ties. Without a little more here, every tip would win its tie.
        self.weight = weight * (1 - 3 * TIE_DISCOUNT)
        self._bounds = bound_tables.weighted(bounds, self.weight)
        self._values = new_values(packed)
        self._may_flood = graph is None and not len(sparse_axes(packed))
        self._batch: float = _LEAST_BATCH
        moves = packed.moves[packed.branches["move"]]
        draws = moves["end_row"] - moves["first_row"] + moves["end_lane"] - moves["first_lane"]
        self._work_of_a_term = _WORK_OF_A_DRAW * draws.sum() / max(len(draws), 1)
        self.memory_share = math.inf
        """Of the memory limit. Making the first node never fails."""
        self.work = 0.0
        self.greedy: Progress
        self.counts: tuple[int, int]
        """How many nodes it has created, and how many it has expanded."""
        self._update(np.zeros(0, np.int64), np.zeros((0, len(task.axes)), np.int64))
        self.memory_share = 1.0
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

    def sketch(self) -> Sketch:
        return take_sketch(self._packed, self._graph, self._values, self.greedy.value, self.greedy.visits)

    def iterate(self) -> None:
        """One pass towards a proof."""
        created, expanded = self.counts
        if self._may_flood and expanded > _FLOOD_FROM and created < _THIN_FRINGE * expanded:
            # The heuristic is pruning next to nothing, so choosing costs more than it saves.
            self._flood(_FLOOD_GROWTH * created)
        else:
            self._expand_open(surprise=1.0)

    def dive(self) -> None:
        """One pass that follows plans to their end, however far the bound falls on the way."""
        self._expand_open(surprise=0.0)

    def exhaust(self) -> None:
        """Expand everything reachable at once: dynamic programming."""
        if len(sparse_axes(self._packed)):
            everything = Appetite(1 << 62, 1.0, math.inf, 0.0, exhaustive=True)
            tips = Seeds(
                self.greedy.open_nodes, self.greedy.open_levels, np.zeros(len(self.greedy.open_nodes))
            )
            self._update(*self._look_ahead(tips, everything)[:2])
        else:
            self._flood(math.inf)

    def expand_all(self) -> None:
        """Expand every node that the graph has now, on dense axes."""
        count = node_count(self._graph)
        self._update(np.arange(count), self._graph.tops[:count].copy())

    def release(self) -> None:
        """Give up the memory. Only `counts` and `work` remain."""
        self._limits.claim(self, 0)
        del self._graph, self._values, self._bounds, self._schedule, self.greedy

    def _expand_open(self, surprise: float) -> None:
        """Expand the open nodes of the greedy graph, by priority, and what will probably be needed next."""
        greedy, batch = self.greedy, int(self._batch)
        chosen = np.argsort(-greedy.open_gains, kind="stable")[
            : min(2 * batch, np.count_nonzero(greedy.open_gains))
        ]
        gains = greedy.open_gains[chosen]
        tips = Seeds(greedy.open_nodes[chosen], greedy.open_levels[chosen], np.log(gains[0]) - np.log(gains))
        scale = max(self.estimate, self.gain)
        appetite = Appetite(batch, _TEMPERATURE * scale, _MOST_REGRET * scale, surprise)
        beyond = self._look_ahead(tips, appetite)
        # An alternative that is worse by more than the open gain can never become greedy.
        beside = self._look_ahead(self._roots, appetite._replace(max_regret=self.gain))
        self._update(*(np.concatenate(parts) for parts in zip(tips[:2], beyond[:2], beside[:2], strict=True)))
        self._batch = max(self._batch, _BATCH_SHARE_OF_WALK * (beyond.walked + beside.walked))
        self.work += _WORK_OF_WEIGHING * self._width * (beyond.walked + beside.walked)

    def _flood(self, limit: float) -> None:
        """Expand breadth first, until the graph has about so many nodes."""
        while not link_more(self._packed, self._graph) and node_count(self._graph) < limit:
            self._watch()
        nodes = np.flatnonzero(self._graph.nodes["linked"])
        self._update(nodes, self._graph.tops[nodes])

    def _look_ahead(self, seeds: Seeds, appetite: Appetite) -> Picks:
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
        cells = shapes.prod(axis=1, dtype=np.float64).sum()
        self._watch(cells)
        lay_out(values, shapes)
        self._schedule = make_schedule(packed, graph, values, self._task.actions)
        backed_up = sweep(packed, graph, values, self._bounds, self._schedule, self._limits.check)
        self.greedy = progress(packed, graph, values, self._bounds, self._schedule, COVER)

        spots = int(shapes[self._schedule.nodes][:, sparse_axes(packed)].prod(axis=1).sum())
        self._batch = max(
            _LEAST_BATCH, _BATCH_SHARE * spots * max(_LEAST_SHARE_BACKED_UP, backed_up / max(cells, 1))
        )
        self._width = int(graph.tally[0]["edges"]) / max(1, int(graph.nodes["linked"].sum()))
        rows = spots * backed_up / max(cells, 1)
        self.work += _WORK_OF_A_PASS + self._width * (
            spots + _WORK_OF_WEIGHING * rows + self._work_of_a_term * backed_up
        )
        self.counts = self._count_nodes()

    def _count_nodes(self) -> tuple[int, int]:
        graph, nodes = self._graph, self._schedule.nodes
        if len(nodes) == np.count_nonzero(graph.nodes["linked"]):
            return node_count(graph), len(nodes)
        # A heuristic has linked more of the graph than the search has needed.
        first, edges = graph.nodes["first_edge"][nodes], graph.nodes["edges"][nodes]
        children = graph.edges["child"][
            np.repeat(first - np.cumsum(edges) + edges, edges) + np.arange(edges.sum())
        ]
        return len(np.union1d(children[children >= 0], [ROOT, *nodes])), len(nodes)

    def _watch(self, cells: float = 0) -> None:
        self._limits.check()
        graph, bounds = self._graph, self._bounds
        tables = bounds.offsets.nbytes + bounds.solved.values.nbytes + graph.edges.nbytes
        blocks = CELL_BYTES * max(1.2 * cells, len(self._values.values))
        self._limits.claim(self, tables + _BYTES_OF_A_NODE * node_count(graph) + blocks, self.memory_share)
