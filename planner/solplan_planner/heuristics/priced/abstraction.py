"""An abstraction that follows where the rover is, and forgets most of what it has done.

The factors that most rules touch are kept: their classes together are a place. The others are forgotten, so a
rule may assume any class of them. One thing is remembered, to stop the same few rewards from being collected
in circles: which of the rewarding factors nearest to the place are spent. (Vehicle routing calls this an
ng-route relaxation.) Each branch records the classes that it assumes and leaves, so that they can be priced.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from solplan_planner.heuristics.priced.machine import BRANCH, OPTION, Machine
from solplan_planner.kernels.bounds import Abstraction
from solplan_planner.kernels.jit import Flags, Floats, Ints
from solplan_planner.task.model import Branch, Rule, Task, changed, passes, touched, written
from solplan_planner.task.packed import typical
from solplan_planner.task.projection import Local, Projection, reachable_by_factor

FEW_PLACES, MAX_PLACES = 128, 1_024
MAX_STEPS = 30_000
_SMALL_FACTOR = 8


class Step(NamedTuple):
    """A branch under one assumption about the forgotten factors."""

    probability: float
    move: int
    place: int
    """Where it leads; -1 if it ends the run."""
    rewards: tuple[int, ...]
    trades: tuple[tuple[int, int, int], ...]
    """(factor, class assumed, class left)."""


class Option(NamedTuple):
    place: int
    rule: int
    unspent: frozenset[int]
    steps: tuple[Step, ...]


class Outline(NamedTuple):
    """The abstraction before any axis or size of memory is chosen."""

    kept: Sequence[int]
    places: Mapping[Local, int]
    options: Sequence[Option]
    first_class: Ints
    spent: Flags
    rewarding: Sequence[int]


def outline(task: Task, remaining: Floats) -> Outline | None:
    """None if every abstraction would be too large."""
    first_class = np.cumsum([0, *(factor.size for factor in task.factors.values())])
    rewarding = [f for f in task.factors if remaining[first_class[f] : first_class[f + 1]].any()]
    counts = np.bincount(
        [factor for rule in task.rules for factor in touched(rule)], minlength=len(task.factors)
    )
    by_touches = np.argsort(-counts, kind="stable").tolist()
    major = [
        f
        for f in by_touches
        if task.factors[f].size > 1 and (f not in rewarding or counts[f] >= 0.75 * len(task.rules))
    ]
    spent = np.ones(first_class[-1], np.bool_)
    for rule in task.rules:
        for branch in rule.branches:
            for f, change in written(branch).items():
                for old in rule.guard.get(f, range(task.factors[f].size)):
                    spent[first_class[f] + old] &= changed(change, old) == old

    def is_spent(factor: int, value: int) -> bool:
        return bool(spent[first_class[factor] + value])

    for projection in _candidates(task, major):
        kept, places = projection.view, {state: number for number, state in enumerate(projection.applicable)}
        if projection.complete and (options := _options(task, projection, places, is_spent)):
            return Outline(kept, places, options, first_class, spent, [f for f in rewarding if f not in kept])
    return None


def _candidates(task: Task, major: Sequence[int]) -> Iterator[Projection]:
    """Keep the major factors if they make few places; else the large or reversible ones; else a few."""
    rules = dict(enumerate(task.rules))
    yield Projection(major, task.factors, rules, FEW_PLACES)
    reach = reachable_by_factor(task)
    moving = [f for f in major if len(set(reach[f])) < len(reach[f]) or len(reach[f]) > _SMALL_FACTOR]
    yield Projection(moving, task.factors, rules, MAX_PLACES)
    for most in (MAX_PLACES, FEW_PLACES):
        first: list[int] = []
        for factor in major:
            if prod(task.factors[f].size for f in (*first, factor)) <= most:
                first.append(factor)
        yield Projection(first, task.factors, rules)


def _options(
    task: Task, projection: Projection, places: Mapping[Local, int], is_spent: Callable[[int, int], bool]
) -> list[Option] | None:
    choices = [
        {
            f: sorted(rule.guard.get(f, range(task.factors[f].size)))
            for f in sorted(touched(rule) - set(projection.view))
        }
        for rule in task.rules
    ]
    sizes = [
        prod(map(len, each.values())) * len(rule.branches)
        for each, rule in zip(choices, task.rules, strict=True)
    ]
    if sum(sizes[number] for numbers in projection.applicable.values() for number in numbers) > MAX_STEPS:
        return None
    options = []
    for state, numbers in projection.applicable.items():
        known = dict(zip(projection.view, state, strict=True))
        for number in numbers:
            fewest: dict[tuple[Step, ...], frozenset[int]] = {}
            for assumed, steps in _assumptions(task.rules[number], known, choices[number], places):
                unspent = frozenset(
                    factor for factor, value in assumed.items() if not is_spent(factor, value)
                )
                fewest[steps] = fewest.get(steps, unspent) & unspent
            options += [Option(places[state], number, unspent, steps) for steps, unspent in fewest.items()]
    return options


def _assumptions(
    rule: Rule, known: Mapping[int, int], choices: Mapping[int, Sequence[int]], places: Mapping[Local, int]
) -> Iterator[tuple[dict[int, int], tuple[Step, ...]]]:
    def step(branch: Branch, before: Mapping[int, int]) -> Step:
        paid = [payoff for payoff in branch.payoffs if passes(payoff.guard, before)]
        after = {factor: changed(branch.changes.get(factor), old) for factor, old in before.items()}
        after.update({payoff.flag or 0: 1 for payoff in paid if payoff.latches})
        place = -1 if branch.end else places[tuple(after[factor] for factor in known)]
        # A run that ends gives up the price of the goals that it is paid for.
        ended = {payoff.flag for payoff in paid if branch.end}
        trades = tuple(
            (f, before[f], -1 if f in ended else after[f])
            for f in choices
            if after[f] != before[f] or f in ended
        )
        return Step(branch.probability, branch.move, place, tuple(payoff.reward for payoff in paid), trades)

    for values in product(*choices.values()):
        assumed = dict(zip(choices, values, strict=True))
        yield assumed, tuple(step(branch, {**known, **assumed}) for branch in rule.branches)


def nearest(task: Task, shape: Outline, memory: int) -> Ints:
    """For each place, the rewarding factors that can be changed soonest from it."""
    cost = [
        sum(max(typical(d), 0) / (a.top + 1) for a, d in zip(task.axes, move, strict=True))
        for move in task.moves
    ]
    column = {factor: i for i, factor in enumerate(shape.rewarding)}
    distance = np.full((len(shape.places), len(column)), np.inf)
    hops = []
    for option in shape.options:
        for step in option.steps:
            if step.place >= 0:
                hops.append((option.place, step.place, cost[step.move]))
            for factor, _, _ in step.trades:
                if factor in column and step.rewards:
                    cell = option.place, column[factor]
                    distance[cell] = min(distance[cell], cost[step.move])
                    if step.place >= 0:
                        distance[step.place, column[factor]] = 0.0
    source, target, length = np.array(hops, np.float64).reshape(-1, 3).T
    before = None
    while not np.array_equal(before, distance):  # type: ignore[arg-type]
        before = distance.copy()
        np.minimum.at(distance, source.astype(int), before[target.astype(int)] + length[:, None])
    return np.array(shape.rewarding, np.int64)[np.argsort(distance, axis=1, kind="stable")[:, :memory]]


def as_abstraction(task: Task, shape: Outline, near: Ints) -> Abstraction:
    states = np.array(list(shape.places), np.int64).reshape(len(shape.places), len(shape.kept))
    dice, weights = np.random.default_rng(0), np.zeros(len(task.factors), np.int64)
    while len(np.unique(codes := states @ weights[list(shape.kept)])) < len(states):
        weights[list(shape.kept)] = dice.integers(1 << 30, size=len(shape.kept))
    order = np.argsort(codes)
    return Abstraction(weights, codes[order], order, np.ascontiguousarray(near), shape.spent)


def successors(shape: Outline, near: Ints) -> Ints:
    memory = near.shape[1]
    bit = [{factor: 1 << (memory - 1 - i) for i, factor in enumerate(row)} for row in near.tolist()]
    memories = np.arange(1 << memory)
    carried: dict[tuple[int, int], Ints] = {}
    rows = []
    for option in shape.options:
        for step in option.steps:
            if step.place < 0:
                rows.append(np.full(len(memories), -1))
                continue
            old, new = bit[option.place], bit[step.place]
            if (option.place, step.place) not in carried:
                bits = (np.where(memories & old[f], new[f], 0) for f in old.keys() & new.keys())
                carried[option.place, step.place] = sum(bits, np.full(len(memories), step.place << memory))
            learnt = sum(
                new.get(f, 0) for f, _, left in step.trades if shape.spent[shape.first_class[f] + left]
            )
            rows.append(carried[option.place, step.place] | learnt)
    return np.array(rows, np.int64).reshape(-1, len(memories))


def machine(relaxed: Task, shape: Outline, near: Ints, following: Ints) -> Machine:
    """`relaxed` is the task on one axis."""
    memory, cells = near.shape[1], relaxed.axes[0].top + 1
    curves = np.zeros((len(relaxed.rewards), cells))
    for curve, reward in zip(curves, relaxed.rewards, strict=True):
        for piece in reversed(reward):
            curve[piece.box[0][0] :] = piece.value
    sums: dict[tuple[int, ...], int] = {(): 0}
    options = []
    branches: list[tuple[int, int, float]] = []
    nearby = near.tolist()
    for option in shape.options:
        unspent = sum(
            1 << (memory - 1 - i) for i, f in enumerate(nearby[option.place]) if f in option.unspent
        )
        low = relaxed.rules[option.rule].box[0][0]
        options.append((option.place, low, unspent, len(branches), len(branches) + len(option.steps)))
        branches += [
            (step.move, sums.setdefault(step.rewards, len(sums)), step.probability) for step in option.steps
        ]
    draws = [move[0] for move in relaxed.moves]
    free = any(
        draws[step.move][0][0] == 0 and step.place >= 0 for option in shape.options for step in option.steps
    )
    return Machine(
        np.array(options, OPTION),
        np.array(branches, BRANCH),
        following,
        np.cumsum([0, *map(len, draws)]),
        np.array([shift for draw in draws for shift, _ in draw], np.int64),
        np.array([p for draw in draws for _, p in draw], np.float64),
        np.array([curves[list(rewards)].sum(axis=0) for rewards in sums]),
        relaxed.overrun_penalty,
        12 if free else 1,
    )
