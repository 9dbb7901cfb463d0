"""Weighted A* on the determinisation, with deferred evaluation and preferred operators.

A plan ends at a payoff, or joins an earlier plan. A node is a state with typical levels. Those of a resource
that can be restored must suffice. One that only falls may be overdrawn at a price, because a plan that is too
long can be shortened afterwards, or succeed by luck.

Given an anchor, the search uses no relaxed plans, and heads for the anchor by the number of factors that
differ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solplan_planner.candidates.distant.costs import Costs
from solplan_planner.candidates.distant.relaxation import (
    TICKS,
    Relaxation,
    explore,
    gets_in_the_way,
    is_preferred,
    relaxed_plan,
)
from solplan_planner.kernels.containers import intern, pop, push
from solplan_planner.kernels.graph import Graph, class_of, has_room, holds, link, make_room, new_graph
from solplan_planner.kernels.jit import Array, Floats, Ints, grow, inline, kernel, routine, spliced
from solplan_planner.kernels.references import by_reference
from solplan_planner.task.model import Task
from solplan_planner.task.packed import Packed

PAUSED, IMPROVED, EXHAUSTED, _FULL = range(4)
_UNKNOWN, _ALIVE, _DEAD = range(3)
SLACK = 1e-6
"""A plan must be cheaper by more than this to count as better."""
_BOOST = 200
"""Turns that the preferred queue gets after each new least estimate. Otherwise it has every other turn."""
_NOT_NOVEL = 3.0
"""Added to a node's estimate if each of its classes has been seen with one as low. It shortens plateaus."""
_MOST_RIVALS = 50
"""How many of a state's latest nodes a new one is compared with."""
_EDGE_BITS = 16

_STATE = np.dtype([("to_go", "f8"), ("node", "i4"), ("fate", "i2"), ("planned", "?")], align=True)
_NODE = np.dtype(
    [(name, "i8") for name in ("state", "parent", "edge", "rival", "waits")]
    + [(name, "f8") for name in ("cost", "risk", "rest")]
)
_TALLY = np.dtype(
    [(name, "i8") for name in ("start", "anchor", "nodes", "turn", "boost", "safe", "last_node", "last_edge")]
    + [(name, "f8") for name in ("weight", "bound", "last_risk", "least_reward", "least_guess")]
)


@by_reference
class Space(NamedTuple):
    states: Array
    needs: Floats
    """(state, axis) -> the level that its plan needs, if it has one."""
    nodes: Array
    levels: Floats
    """(node, axis). The first free row is scratch space."""
    ordinary: Ints
    preferred: Ints
    """Two heaps of edges that wait to be followed, each with the node that it leaves."""
    queued: Ints
    least_guesses: Floats
    """class -> the least estimate of any node that had it."""
    dangers: Floats
    """branch -> the sum of the risks found for it, and their number."""
    tally: Array


class Move(NamedTuple):
    state: int
    edge: int
    risk: float


class BestFirst:
    """One search at a time, in a graph of states that all of them share."""

    def __init__(
        self, task: Task, packed: Packed, costs: Costs, relaxed: Relaxation, dangers: Floats
    ) -> None:
        self.packed, self.costs, self.relaxed = packed, costs, relaxed
        self.graph = new_graph(task, packed)
        axes = len(task.axes)
        self.space = Space(
            np.zeros(0, _STATE),
            np.zeros((0, axes)),
            np.zeros(0, _NODE),
            np.zeros((0, axes)),
            np.zeros((0, 2), np.int64),
            np.zeros((0, 2), np.int64),
            np.zeros(2, np.int64),
            np.zeros(len(packed.triggers)),
            dangers,
            np.zeros(1, _TALLY),
        )
        self._make_room()

    @property
    def work(self) -> int:
        return int(self.relaxed.tally[0]["work"])

    @property
    def nodes(self) -> int:
        return int(self.space.tally[0]["nodes"])

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in (*self.space, *self.graph.states, *self.graph[1:]))

    @property
    def met_danger(self) -> bool:
        return bool(self.space.dangers[:, 0].any())

    def is_dead(self, state: int) -> bool:
        """Whether the state is known to lead to no payoff."""
        return bool(self.space.states[state]["fate"] == _DEAD)

    def number(self, state: Ints) -> int:
        if self.graph.states.size[0] + 1 >= len(self.graph.nodes):
            self._make_room()
        self.graph.states.keys[self.graph.states.size[0]] = state
        return _number(self.graph)

    def begin(
        self,
        state: int,
        levels: Sequence[float],
        bound: float,
        weight: float,
        anchor: int = -1,
        safe: bool = False,
    ) -> None:
        """Start looking for plans that cost less than `bound`. A `safe` one risks no dead end."""
        self.space.tally[0] = state, anchor, 0, 0, 0, safe, 0, 0, weight, bound, 0.0, 0.0, np.inf
        self.space.levels[0] = levels
        self.space.queued[:] = 0
        self.space.least_guesses[:] = np.inf

    def advance(self, work: float, nodes: float = np.inf) -> int:
        """Search until there is a better plan, nothing is left, or the work or nodes reach these totals."""
        arguments = self.packed, self.graph, self.costs, self.relaxed, self.space, float(work), float(nodes)
        while (status := _advance(*arguments)) == _FULL:
            self._make_room()
        return status

    def plan(self) -> tuple[list[Move], bool]:
        """The best plan's moves, and whether the last is paid. If not, it joins the plan of its child."""
        tally, nodes = self.space.tally[0], self.space.nodes
        node, edge, risk = int(tally["last_node"]), int(tally["last_edge"]), float(tally["last_risk"])
        paid, edge, moves = edge < 0, max(edge, ~edge), []
        while node >= 0:
            state, node, arrival, _, _, _, risk_before, _ = nodes[node].item()
            moves.append(Move(state, edge, risk))
            edge, risk = arrival, risk_before
        return moves[::-1], paid

    def _make_room(self) -> None:
        graph, space, known = self.graph, self.space, len(self.space.states)
        make_room(self.packed, graph)
        for array in (space.states, space.needs):
            grow(array, len(graph.nodes))
        # With every level possible everywhere, linking gives each edge its child.
        graph.tops[known:] = self.packed.axes["top"]
        if self.nodes + 2 >= len(space.nodes):
            for array in (space.nodes, space.levels):
                grow(array, 2 * self.nodes + 1024)
        for heap, size in zip((space.ordinary, space.preferred), space.queued.tolist(), strict=True):
            if size + (1 << _EDGE_BITS) > len(heap):
                grow(heap, 2 * (size + (1 << _EDGE_BITS)))


@kernel
def _number(graph: Graph) -> int:
    return intern(graph.states)


@kernel
def _advance(
    packed: Packed, graph: Graph, costs: Costs, relaxed: Relaxation, space: Space, work: float, nodes: float
) -> int:
    tally, queued = space.tally[0], space.queued
    while relaxed.tally[0]["work"] < work and tally["nodes"] < nodes:
        spare = min(len(space.ordinary) - queued[0], len(space.preferred) - queued[1])
        if not has_room(packed, graph) or spare < 1 << _EDGE_BITS or tally["nodes"] + 2 >= len(space.nodes):
            return _FULL
        number = tally["nodes"]
        node = space.nodes[number]
        node["state"], node["parent"], node["cost"], node["risk"] = tally["start"], -1, 0.0, 0.0
        if number:
            if queued[0] + queued[1] == 0:
                return EXHAUSTED
            item = _take(space)
            parent = space.nodes[item >> _EDGE_BITS]
            edge = graph.nodes[parent["state"]]["first_edge"] + (item & ((1 << _EDGE_BITS) - 1))
            node["state"], node["parent"], node["edge"] = graph.edges[edge]["child"], item >> _EDGE_BITS, edge
            node["cost"] = parent["cost"] + _step(
                packed, costs, space, node["parent"], graph.edges[edge]["branch"]
            )
            relaxed.tally[0]["work"] += 12
            if parent["cost"] + parent["rest"] >= tally["bound"] - SLACK or _is_dominated(packed, space):
                continue
            node["risk"] = _risk(packed, graph, costs, relaxed, space, parent["state"], edge)
            node["cost"] += node["risk"]
            if node["cost"] >= tally["bound"]:
                continue
        node["rival"], node["waits"], node["rest"] = _latest_node(space, node["state"]), 0, 0.0
        space.states[node["state"]]["node"] = number
        tally["nodes"] += 1
        if tally["anchor"] < 0 and not _evaluate(packed, graph, costs, relaxed, space, number):
            continue
        if _expand(packed, graph, costs, relaxed, space, number):
            return IMPROVED
    return PAUSED


@spliced
def _take(space: Space) -> int:
    tally, queued = space.tally[0], space.queued
    tally["turn"] += 1
    tally["boost"] -= 1
    insist = tally["boost"] > 0 or tally["turn"] & 1 == 1 or queued[0] == 0
    which = 1 if queued[1] > 0 and (insist or space.preferred[0, 0] <= space.ordinary[0, 0]) else 0
    heap = space.preferred if which else space.ordinary
    pop(heap, queued[which])
    queued[which] -= 1
    return int(heap[queued[which], 1])


@inline
def _latest_node(space: Space, state: int) -> int:
    """In this search, or -1. What earlier searches left in the state fails the test."""
    node = space.states[state]["node"]
    return int(node) if node < space.tally[0]["nodes"] and space.nodes[node]["state"] == state else -1


@routine
def _step(packed: Packed, costs: Costs, space: Space, node: int, branch: int) -> float:
    """The cost of a branch, or infinity. The levels after it go in the free row."""
    rule, cost = packed.branches[branch]["rule"], costs.costs[branch]
    for axis in range(len(packed.axes)):
        level, use = space.levels[node, axis], costs.uses[branch, axis]
        if level >= packed.boxes[rule, axis, 1]:
            if use >= 0:
                space.nodes[node]["waits"] = 1
            return np.inf
        cost += _overdraft(packed, costs, axis, level, max(use, packed.boxes[rule, axis, 0]))
        space.levels[space.tally[0]["nodes"], axis] = min(level - use, packed.axes[axis]["top"])
    return float(cost)


@inline
def _overdraft(packed: Packed, costs: Costs, axis: int, level: float, need: float) -> float:
    lacking = need - max(level - costs.reserves[axis], 0.0)
    if lacking <= SLACK:
        return 0.0
    return float(lacking * costs.overdraft[axis]) if packed.axes[axis]["falling"] else np.inf


@routine
def _is_dominated(packed: Packed, space: Space) -> bool:
    """Whether the node in the free row is no better than an earlier one of its state."""
    tally = space.tally[0]
    new = tally["nodes"]
    state, cost = space.nodes[new]["state"], space.nodes[new]["cost"]
    old = _latest_node(space, state)
    for _ in range(_MOST_RIVALS):
        if old < 0:
            break
        # The greedier the search, the less it cares for a slightly cheaper way to the same state.
        beaten = space.nodes[old]["cost"] <= cost * (1 + 0.1 * (tally["weight"] - 1)) + SLACK
        for axis in range(len(packed.axes)):
            gain = space.levels[new, axis] - space.levels[old, axis]
            if (gain > SLACK and not packed.axes[axis]["falling"]) or (
                gain < 0 and space.nodes[old]["waits"]
            ):
                beaten = False
        if beaten:
            return True
        old = space.nodes[old]["rival"]
    return bool(space.states[state]["fate"] == _DEAD or cost >= tally["bound"])


@routine
def _is_paid(packed: Packed, graph: Graph, costs: Costs, state: int, branch: int, least: float) -> bool:
    for i in range(packed.branches[branch]["first_payoff"], packed.branches[branch]["end_payoff"]):
        payoff = packed.payoffs[i]
        large = costs.rewards[i] > 0 and costs.rewards[i] >= least
        if large and holds(packed, graph, state, payoff["first_test"], payoff["end_test"]):
            return True
    return False


@routine
def _risk(
    packed: Packed, graph: Graph, costs: Costs, relaxed: Relaxation, space: Space, state: int, edge: int
) -> float:
    """The cost of the chance that an edge's rule leads to a dead end instead."""
    branch = graph.edges[edge]["branch"]
    rule = packed.rules[packed.branches[branch]["rule"]]
    if costs.fear == 0 or rule["branches"] == 1:
        return 0.0
    lost = 0.0
    for other in range(rule["first_branch"], rule["first_branch"] + rule["branches"]):
        child = graph.edges[edge + other - branch]["child"]
        if other == branch or child == state or not costs.chosen[other]:
            continue
        if child >= 0 and space.states[child]["fate"] == _UNKNOWN:
            alive = explore(packed, graph, costs, relaxed, child, 0.0) >= 0
            space.states[child]["fate"] = _ALIVE if alive else _DEAD
        dead = child < 0 or space.states[child]["fate"] == _DEAD
        if dead and not _is_paid(packed, graph, costs, state, other, 0.0):
            lost += costs.chances[other]
    risk = -np.log(max(1 - lost, 1e-9))
    space.dangers[branch, 0] += risk
    space.dangers[branch, 1] += 1
    return np.inf if lost and space.tally[0]["safe"] else float(costs.fear * risk)


@spliced
def _evaluate(
    packed: Packed, graph: Graph, costs: Costs, relaxed: Relaxation, space: Space, number: int
) -> bool:
    """Make a node's relaxed plan, and return whether the node is worth expanding."""
    tally, node, found = space.tally[0], space.nodes[number], relaxed.tally[0]
    payoff = explore(packed, graph, costs, relaxed, node["state"], tally["least_reward"])
    if payoff < 0:
        if tally["least_reward"] <= costs.least_reward:
            space.states[node["state"]]["fate"] = _DEAD
        return False
    space.states[node["state"]]["fate"] = _ALIVE
    if number == 0:
        # The search is for the payoff that looks best from the start, or any as large.
        tally["least_reward"] = costs.rewards[payoff]
    relaxed_plan(packed, costs, relaxed, space.levels[number])
    node["rest"] = found["cost"]
    if found["guess"] < tally["least_guess"]:
        tally["least_guess"], tally["boost"] = found["guess"], _BOOST
    novel = False
    for factor in range(len(packed.factors)):
        fact = packed.factors[factor]["first_class"] + class_of(packed, graph, node["state"], factor)
        if found["guess"] < space.least_guesses[fact]:
            space.least_guesses[fact], novel = found["guess"], True
    if not novel:
        found["guess"] += _NOT_NOVEL
    return bool(node["cost"] + node["rest"] < tally["bound"] - SLACK)


@spliced
def _expand(
    packed: Packed, graph: Graph, costs: Costs, relaxed: Relaxation, space: Space, number: int
) -> bool:
    """Queue a node's edges, and return whether one of them completes a better plan."""
    tally, state, improved = space.tally[0], space.nodes[number]["state"], False
    if not graph.nodes[state]["linked"]:
        link(packed, graph, state, False)
        relaxed.tally[0]["work"] += 6 * graph.nodes[state]["edges"] + len(packed.rules) // 40
    relaxed.tally[0]["work"] += 10 + 3 * graph.nodes[state]["edges"]
    for offset in range(graph.nodes[state]["edges"]):
        edge = graph.nodes[state]["first_edge"] + offset
        branch, child = graph.edges[edge]["branch"], graph.edges[edge]["child"]
        if not costs.chosen[branch]:
            continue
        cost = space.nodes[number]["cost"] + _step(packed, costs, space, number, branch)
        if cost >= tally["bound"] - SLACK:
            continue
        paid = _is_paid(packed, graph, costs, state, branch, tally["least_reward"])
        total = cost if paid else np.inf
        if not paid and child >= 0 and space.states[child]["planned"]:
            total = cost + space.states[child]["to_go"]
            for axis in range(len(packed.axes)):
                level = space.levels[tally["nodes"], axis]
                total += _overdraft(packed, costs, axis, level, space.needs[child, axis])
        if total < tally["bound"] - SLACK:
            risk = _risk(packed, graph, costs, relaxed, space, state, edge)
            if total + risk < tally["bound"] - SLACK:
                tally["bound"], tally["last_risk"], improved = total + risk, risk, True
                tally["last_node"], tally["last_edge"] = number, ~edge if paid else edge
        if paid or child < 0:
            continue
        guess, which = 0.0, 0
        if tally["anchor"] >= 0:
            for factor in range(len(packed.factors)):
                guess += class_of(packed, graph, child, factor) != class_of(
                    packed, graph, tally["anchor"], factor
                )
            relaxed.tally[0]["work"] += len(packed.factors) // 16
        elif is_preferred(relaxed, branch):
            guess, which = relaxed.tally[0]["guess"], 1
            if not gets_in_the_way(packed, graph, relaxed, state, branch):
                guess -= relaxed.guesses[branch] / TICKS
        else:
            guess = relaxed.tally[0]["guess"]
        # What the heuristic takes off for a dangerous edge is likely to come back as its risk.
        cost += costs.fear * space.dangers[branch, 0] / max(space.dangers[branch, 1], 1.0)
        key = int(TICKS * (cost + tally["weight"] * guess))
        push(
            space.preferred if which else space.ordinary,
            space.queued[which],
            key,
            number << _EDGE_BITS | offset,
        )
        space.queued[which] += 1
    return improved
