"""The paper's heuristic: the sum of the rewards that can still be had.

A goal counts only while the factor that remembers it can still get there. Rewards that can be collected again
and again are bounded by how often the resources allow.
"""

from collections.abc import Iterator
from math import prod

import numpy as np

from solplan_planner.heuristics.guide import Guide
from solplan_planner.kernels.bounds import PRICED, Bounds, new_bounds, no_abstraction, nothing_solved
from solplan_planner.kernels.jit import Floats
from solplan_planner.search.limits import Limits
from solplan_planner.task.model import Branch, Rule, Task, changed, drawn_down, greatest, written
from solplan_planner.task.packed import Packed
from solplan_planner.task.projection import reachable_by_factor

_CELLS = 256


def remaining_rewards(task: Task, packed: Packed, limits: Limits) -> Iterator[Guide]:
    yield Guide(remaining_bounds(task))


def remaining_bounds(task: Task) -> Bounds:
    prices, constant, rates = split_rewards(task)
    axis = int(np.argmax(rates))
    tops = np.array([a.top for a in task.axes], np.float64)
    constant += float(np.delete(rates * tops, axis).sum())
    coarsening = coarsening_for(task.axes[axis].top, _CELLS)
    highest = np.arange(1, (task.axes[axis].top >> coarsening) + 2) * float(1 << coarsening) - 1
    table = np.array([(axis, coarsening, 0, 0)], PRICED)
    return new_bounds(
        1.0,
        table,
        constant + rates[axis] * highest,
        prices[:, None].copy(),
        no_abstraction(),
        nothing_solved(),
    )


def coarsening_for(top: int, cells: int) -> int:
    """How many low bits to drop so that the levels up to `top` fit in so many cells."""
    return (top // cells).bit_length()


def split_rewards(task: Task) -> tuple[Floats, float, Floats]:
    """The most left to earn, in three parts: by each factor's class, in any state, and for each level."""
    best = [max([0.0, *(greatest(task, piece) for piece in reward)]) for reward in task.rewards]
    steps: dict[int, list[tuple[int, int | None, float]]] = {factor: [] for factor in task.factors}
    reach = reachable_by_factor(task)
    rates, last, free = np.zeros(len(task.axes)), 0.0, 0.0

    for rule in task.rules:
        for branch in rule.branches:
            paid: dict[int, list[tuple[frozenset[int] | None, float]]] = {f: [] for f in branch.changes}
            for payoff in branch.payoffs:
                reward, drawn = best[payoff.reward], drawn_down(task, branch.move)
                owner = payoff.flag if payoff.flag is not None else _one_way_factor(rule, branch, reach)
                if owner is not None:
                    paid.setdefault(owner, []).append((payoff.guard.get(owner), reward))
                elif branch.end:
                    last = max(last, reward)
                elif drawn:
                    axis = min(drawn, key=lambda a: task.axes[a].top / task.moves[branch.move][a][0][0])
                    rates[axis] = max(rates[axis], reward / task.moves[branch.move][axis][0][0])
                else:
                    free = max(free, reward)
            for factor, rewards in paid.items():
                for old in rule.guard.get(factor, range(task.factors[factor].size)):
                    new = None if branch.end else changed(written(branch).get(factor), old)
                    steps[factor].append(
                        (old, new, sum(r for allowed, r in rewards if allowed is None or old in allowed))
                    )

    prices = [_longest_paths(steps[f], reach[f]) for f in task.factors]
    if free:
        chain = _longest_free_chain(task)
        last += free * chain
        rates += [free * chain * axis.falling for axis in task.axes]
    return np.concatenate([np.zeros(0), *prices]), last, rates


def _one_way_factor(rule: Rule, branch: Branch, reach: dict[int, list[int]]) -> int | None:
    """A factor that this branch always changes for good, so that it can be taken only so often."""
    for factor, change in branch.changes.items():
        sources = rule.guard.get(factor, range(len(reach[factor])))
        if not any(reach[factor][changed(change, old)] >> old & 1 for old in sources):
            return factor
    return None


def _longest_paths(steps: list[tuple[int, int | None, float]], reach: list[int]) -> Floats:
    """The most that each class can collect. Only steps that cannot be undone pay."""
    most = dict.fromkeys(reach, 0.0)
    for old, new, reward in sorted(steps, key=lambda step: reach[step[0]].bit_count()):
        if new is None or reach[new] != reach[old]:
            most[reach[old]] = max(most[reach[old]], reward + (0 if new is None else most[reach[new]]))
    return np.array([most[classes] for classes in reach])


def _longest_free_chain(task: Task) -> float:
    """A bound on the steps in a row that draw nothing down: they never return to a state."""
    written = {
        factor
        for rule in task.rules
        for branch in rule.branches
        if not drawn_down(task, branch.move)
        for factor in branch.changes
    }
    return float(min(prod(task.factors[factor].size for factor in written), 2**31))
