"""The task: a discretised mission with everything numbered.

A discrete state is one class of each factor. A factor starts as one variable, or the flag that says whether
one goal is achieved; folding joins factors and merges their classes. A level is an index on its axis.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from solplan_planner.mission.model import Value
from solplan_planner.task.axis import Axis
from solplan_planner.task.homing import Homing

Guard: TypeAlias = Mapping[int, frozenset[int]]
"""The classes that each named factor may have."""
Change: TypeAlias = int | tuple[int, ...]
"""A factor's new class, or its new class for each old one."""
Draw: TypeAlias = tuple[tuple[int, float], ...]
"""What one step takes from one axis, as ascending (shift, probability). A negative shift restores."""
Box: TypeAlias = tuple[tuple[int, int], ...]
"""On each axis, the first level inside and the first level past it."""

NO_DRAW: Draw = ((0, 1.0),)


class Member(NamedTuple):
    is_goal: bool
    name: str


@dataclass(frozen=True)
class Factor:
    members: tuple[Member, ...]
    classes: Mapping[tuple[Value, ...], int]
    size: int
    initial: int


class Payoff(NamedTuple):
    """A reward that an outcome pays if the state before it passes the guard."""

    reward: int
    guard: Guard
    flag: int | None = None
    """For a goal, the factor that remembers it."""
    latches: bool = False
    """Whether paying sets that flag. Otherwise the outcome's own changes see to it."""
    goal: int = -1
    """For a goal, its place in the task's `goals`."""


class Branch(NamedTuple):
    probability: float
    move: int
    changes: Mapping[int, Change]
    payoffs: tuple[Payoff, ...]
    end: bool


class Rule(NamedTuple):
    action: int
    guard: Guard
    box: Box
    branches: tuple[Branch, ...]


class RewardPiece(NamedTuple):
    box: Box
    value: float
    per: tuple[float, ...]


@dataclass(frozen=True)
class Task:
    axes: Sequence[Axis]
    """The last axis is dense, and is the one along which kernels are vectorised: the columns of a row."""
    actions: Sequence[str]
    factors: Mapping[int, Factor]
    rules: Sequence[Rule]
    moves: Sequence[tuple[Draw, ...]]
    """One draw for each axis. The first two are START and COVER."""
    rewards: Sequence[Sequence[RewardPiece]]
    overrun_penalty: float
    goals: Sequence[str]
    home: Homing | None = None


START = 0
"""The move that leads from level 0 to the initial levels."""
COVER = 1
"""The same for every level from which the policy must be optimal."""


def changed(change: Change | None, old: int) -> int:
    if change is None:
        return old
    return change if isinstance(change, int) else change[old]


def after(branch: Branch, state: tuple[int, ...]) -> tuple[int, ...]:
    """The classes after a branch. A negative class stands for any, and stays."""
    classes = list(state)
    for factor, change in branch.changes.items():
        if state[factor] >= 0:
            classes[factor] = changed(change, state[factor])
    for payoff in branch.payoffs:
        if payoff.latches and all(state[factor] in allowed for factor, allowed in payoff.guard.items()):
            classes[payoff.flag or 0] = 1
    return tuple(classes)


def written(branch: Branch) -> Mapping[int, Change]:
    """A branch's changes, with the flags that it may latch."""
    latches = {payoff.flag: 1 for payoff in branch.payoffs if payoff.latches and payoff.flag is not None}
    return {**branch.changes, **latches} if latches else branch.changes


def passes(guard: Guard, state: Mapping[int, int]) -> bool:
    """Whether the guard allows a partial state, as far as that goes."""
    return all(value in guard[factor] for factor, value in state.items() if factor in guard)


def touched(rule: Rule) -> set[int]:
    """The factors that a rule reads or writes."""
    factors = set(rule.guard)
    for branch in rule.branches:
        factors.update(branch.changes, *(payoff.guard for payoff in branch.payoffs))
    return factors


def greatest(task: Task, piece: RewardPiece) -> float:
    """The most that a piece of a reward pays."""
    return piece.value + sum(
        slope * float(axis.level(high - 1 if slope > 0 else low))
        for axis, slope, (low, high) in zip(task.axes, piece.per, piece.box, strict=True)
        if slope
    )


def richest(task: Task) -> float:
    """The size of the largest single reward."""
    return max((abs(greatest(task, piece)) for reward in task.rewards for piece in reward), default=0.0)
