"""What a policy earns in the stated model, whatever grid it was found on.

Finding a policy needs every action at every level. Evaluating one needs only its own action at the levels
that it reaches, so it can be exact on a model that is far too fine to solve. Where even that is too costly,
runs are sampled. Both follow the graph in the same way, and differ in how they hold the levels.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from solplan_planner.extract.solution import Solution, Worth
from solplan_planner.kernels.bounds import zero_bounds
from solplan_planner.kernels.forward import progress
from solplan_planner.kernels.graph import ROOT, node_count
from solplan_planner.kernels.jit import Array, Flags, Floats, Ints
from solplan_planner.kernels.schedule import components, make_schedule
from solplan_planner.kernels.values import STOP, block_sizes
from solplan_planner.task.block import Block
from solplan_planner.task.model import START, RewardPiece, Rule, Task
from solplan_planner.task.packed import unpack_states


class Levels(Protocol):
    """Some probability, spread over levels."""

    @property
    def mass(self) -> Floats: ...

    def levels(self, axis: int) -> Ints:
        """Shaped to broadcast against `mass`."""


_Levels = TypeVar("_Levels", bound=Levels)


class Carrier(Protocol[_Levels]):
    """Moves probability through the levels, and keeps count of the rewards and the overruns."""

    def start(self, move: int) -> _Levels: ...

    def added(self, parts: Sequence[_Levels]) -> _Levels | None: ...

    def only(self, whole: _Levels, where: Array) -> _Levels | None: ...

    def outcomes(self, before: _Levels, rule: Rule) -> Iterator[_Levels | None]:
        """What survives each branch."""

    def pay(self, arrival: _Levels, rewards: Floats | float) -> None: ...

    def worth(self, visits: Floats, chances: Floats) -> Worth: ...


def follow(
    task: Task,
    solution: Solution,
    carrier: Carrier[_Levels],
    start: int,
    uses: Floats | None = None,
    watch: Callable[[int, _Levels], None] = lambda node, here: None,
) -> Worth:
    """Evaluate a solution from the initial levels that the move `start` gives.

    `uses` gets two rows: how often each rule is taken, and how often it ends the run without achieving a
    goal. `watch` is called with the probability that arrives at each node that acts.
    """
    graph, packed = solution.graph, solution.packed
    visits, waiting = np.zeros(node_count(graph)), {ROOT: [carrier.start(start)]}
    visits[ROOT], chances = 1.0, np.zeros(len(task.goals))

    def leave(node: int, block: Block, here: _Levels) -> None:
        cells = (np.searchsorted(edges, here.levels(a), "right") - 1 for a, edges in enumerate(block.levels))
        choices, edges = block.cells[tuple(cells)], solution.edges(node)
        classes = unpack_states(packed, graph.states.keys[node : node + 1])[0]
        for choice in np.flatnonzero(np.bincount(choices.ravel(), here.mass.ravel())).tolist():
            if choice == STOP or (part := carrier.only(here, choices == choice)) is None:
                continue
            rule = task.rules[number := packed.branches["rule"][edges["branch"][choice - 1]]]
            if uses is not None:
                uses[:, number] += part.mass.sum()
            children = edges["child"][choice - 1 :].tolist()
            for branch, arrival, child in zip(
                rule.branches, carrier.outcomes(part, rule), children, strict=False
            ):
                if arrival is None:
                    continue
                if uses is not None and (child >= 0 or any(payoff.goal >= 0 for payoff in branch.payoffs)):
                    uses[1, number] -= arrival.mass.sum()
                for payoff in branch.payoffs:
                    if all(classes[factor] in allowed for factor, allowed in payoff.guard.items()):
                        carrier.pay(arrival, rewards_at(task, task.rewards[payoff.reward], arrival))
                        if payoff.goal >= 0:
                            chances[payoff.goal] += arrival.mass.sum()
                if child >= 0:
                    visits[child] += arrival.mass.sum()
                    if solution.acts(child):
                        waiting.setdefault(child, []).append(arrival)

    acting = np.array([solution.acts(node) for node in range(len(visits))])
    order = components(graph, acting, np.ones(len(packed.branches), np.bool_))
    for component in reversed(range(len(order.heights))):
        nodes, blocks = order.nodes[order.first[component] : order.first[component + 1]].tolist(), {}
        while reached := [node for node in nodes if node in waiting]:
            for node in reached:
                if node not in blocks:
                    blocks[node] = solution.choice_block(node)
                if (here := carrier.added(waiting.pop(node))) is not None:
                    watch(node, here)
                    leave(node, blocks[node], here)
    return carrier.worth(visits, chances)


def reached(task: Task, solution: Solution, start: int) -> Flags:
    """cell -> whether the policy may come there. On a coarse grid, only its nodes are known."""
    packed, graph, values = solution.packed, solution.graph, solution.values
    cells, sizes = np.zeros(len(values.choices), np.bool_), block_sizes(values)
    flown, visits = None, solution.worth.visits
    if solution.grid is None:
        schedule = make_schedule(packed, graph, values, task.actions)
        flown = progress(packed, graph, values, zero_bounds(), schedule, start)
        visits = flown.visits
    elif task.moves[start] != task.moves[START]:
        visits = np.ones(len(sizes))
    for node in np.flatnonzero(visits * sizes).tolist():
        own = flown.densities[flown.starts[node] :][: sizes[node]] > 0 if flown else True
        cells[values.starts[node] :][: sizes[node]] = own
    return cells


def rewards_at(task: Task, reward: Sequence[RewardPiece], arrival: Levels) -> Floats | float:
    paid: Floats | float = 0.0
    for piece in reversed(reward):
        amounts: Floats | float = piece.value
        inside: Array = np.array(True)
        for number, (axis, (low, high), slope) in enumerate(
            zip(task.axes, piece.box, piece.per, strict=True)
        ):
            if low > 0 or high <= axis.top:
                inside = inside & (arrival.levels(number) >= low) & (arrival.levels(number) < high)
            if slope:
                units, phases = np.divmod(arrival.levels(number), len(axis.phases))
                amounts = amounts + slope * (
                    units * float(axis.unit) + np.array(axis.phases, np.float64)[phases]
                )
        paid = np.where(inside, amounts, paid)
    return paid
