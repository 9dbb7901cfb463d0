"""Turning demands into rewards: a bonus on each required goal, and a surcharge on overruns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from solplan_planner.guarantees.demands import OVERRUN, Demand
from solplan_planner.kernels.jit import Floats
from solplan_planner.task.model import Branch, RewardPiece, Rule, Task, greatest
from solplan_planner.task.packed import Packed, pack

Favours: TypeAlias = Mapping[int, float]
"""rule -> an extra reward for surviving it, in multiples of all that is at stake. It forces or forbids it."""


class Pricing:
    """Makes the task for any weights. These tasks differ only in rewards, so they can share a graph."""

    def __init__(self, task: Task, demands: Sequence[Demand]) -> None:
        self._demands = demands
        self.task, self._rewards = _with_own_rewards(task, {d.goal for d in demands} - {OVERRUN})
        self.packed = pack(self.task)

    def priced(self, weights: Floats, earning: bool = True) -> tuple[Task, Packed]:
        """The task in which a miss of each demand costs its weight. Unless `earning`, nothing else counts."""
        task, packed = self.task, self.packed
        bonuses, penalty = np.zeros(len(task.rewards)), earning * task.overrun_penalty
        payoffs = packed.payoffs.copy()
        payoffs["constant"] *= earning
        for demand, weight in zip(self._demands, weights.tolist(), strict=True):
            if demand.goal == OVERRUN:
                penalty += weight
            elif demand.goal in self._rewards:
                bonuses[self._rewards[demand.goal]] = weight
                constant = (payoffs["goal"] == demand.goal) & (payoffs["first_piece"] == payoffs["end_piece"])
                payoffs["constant"][constant] += weight
        rewards = [
            [RewardPiece(p.box, earning * p.value + bonus, tuple(earning * s for s in p.per)) for p in reward]
            for reward, bonus in zip(task.rewards, bonuses.tolist(), strict=True)
        ]
        terms = packed.piece_terms * earning
        terms[:, -1] += np.repeat(bonuses, [len(reward) for reward in rewards])
        return (
            replace(task, rewards=rewards, overrun_penalty=penalty),
            packed._replace(payoffs=payoffs, piece_terms=terms, overrun_penalty=penalty),
        )

    def own_weights(self) -> Floats:
        """About what a miss of each demand costs by the mission's own rewards and penalty."""
        task = self.task
        rewards = (
            task.rewards[self._rewards[d.goal]] if d.goal in self._rewards else () for d in self._demands
        )
        own = [max((greatest(task, piece) for piece in reward), default=0.0) for reward in rewards]
        return np.add(own, task.overrun_penalty)

    def offset(self, weights: Floats) -> float:
        """What the bonuses pay to a run that misses nothing."""
        return float(weights @ [demand.goal != OVERRUN for demand in self._demands])


def favouring(packed: Packed, favours: Favours, stake: float) -> Packed:
    if not favours:
        return packed
    branches, payoffs = packed.branches.copy(), packed.payoffs
    for number in np.flatnonzero(np.isin(branches["rule"], list(favours))).tolist():
        branch, extra = branches[number], np.zeros(1, payoffs.dtype)
        extra["latch"], extra["goal"], extra["constant"] = -1, -1, stake * favours[int(branch["rule"])]
        first = len(payoffs)
        payoffs = np.concatenate([payoffs, payoffs[branch["first_payoff"] : branch["end_payoff"]], extra])
        branch["first_payoff"], branch["end_payoff"] = first, len(payoffs)
    return packed._replace(branches=branches, payoffs=payoffs)


def _with_own_rewards(task: Task, goals: set[int]) -> tuple[Task, dict[int, int]]:
    """Give these goals rewards that they share with nothing, and that have a piece for every level."""
    rewards, numbers = list(task.rewards), dict[int, int]()
    nothing = RewardPiece(tuple((0, axis.top + 1) for axis in task.axes), 0.0, (0.0,) * len(task.axes))

    def number(goal: int, shared: int) -> int:
        if goal not in numbers:
            numbers[goal], pieces = len(rewards), task.rewards[shared]
            rewards.append(pieces if any(p.box == nothing.box for p in pieces) else (*pieces, nothing))
        return numbers[goal]

    def branch(old: Branch) -> Branch:
        payoffs = (p._replace(reward=number(p.goal, p.reward)) if p.goal in goals else p for p in old.payoffs)
        return old._replace(payoffs=tuple(payoffs))

    def rule(old: Rule) -> Rule:
        if any(payoff.goal in goals for each in old.branches for payoff in each.payoffs):
            return old._replace(branches=tuple(map(branch, old.branches)))
        return old

    rules = list(map(rule, task.rules)) if goals else task.rules
    return replace(task, rules=rules, rewards=rewards), numbers
