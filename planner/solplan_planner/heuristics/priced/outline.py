"""An abstraction that follows where the rover is, and forgets most of what it has done.

The factors that most rules touch are kept: their classes together are a place. The others are forgotten, so a
rule may assume any class of them. An option is a rule in a place under one such assumption, and a step is one
of its branches. Each step records the classes that it assumes and leaves, so that they can be priced.
"""

from collections.abc import Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from solplan_planner.heuristics.guide import Building, Pause, Problem
from solplan_planner.heuristics.rows import (
    after,
    allowed_classes,
    counting,
    factor_sizes,
    facts_of,
    passing,
    payoff_rows,
    spans,
)
from solplan_planner.heuristics.transitions import Transitions, components, transitions
from solplan_planner.kernels.jit import Flags, Ints
from solplan_planner.task.packed import Packed
from solplan_planner.task.projection import Projection

FEW_PLACES, MAX_PLACES = 128, 1_024
"""More places keep more of the state, and leave room for less memory. Chosen on surveys and PPDDL models."""
MAX_STEPS = 400_000
"""Enough for every leg between 440 sites. One solve of so many takes about a second."""
_SMALL_FACTOR = 8
"""A factor with more classes than this is taken for a position, even if it never returns to one."""
_MOST_RULES = 0.75
"""A rewarding factor is kept only if this share of the rules touch it."""
_BYTES_OF_A_STEP = 1_500
_WORK_OF_A_RULE, _WORK_OF_A_STEP = 150, 60


class Trades(NamedTuple):
    """The changes that steps make to forgotten factors. Classes are numbered through all the factors."""

    step: Ints
    factor: Ints
    assumed: Ints
    left: Ints
    """-1 where a run ends, and gives up the price of the goal that it is paid for."""


class Outline(NamedTuple):
    """The abstraction before any axis or size of memory is chosen. The start is place 0."""

    kept: Sequence[int]
    weights: Ints
    codes: Ints
    """Of each place, as `Abstraction` has them. One more place, with no code, is where a run has ended."""
    option_place: Ints
    option_rule: Ints
    unspent: tuple[Ints, Ints]
    """(option, factor) for each forgotten factor that the option assumes not to be spent."""
    step_option: Ints
    step_branch: Ints
    step_place: Ints
    step_reward: Ints
    rewards: Sequence[Ints]
    """What `step_reward` numbers: the task's rewards that are paid together."""
    trades: Trades
    spent: Flags
    rewarding: Ints

    @property
    def places(self) -> int:
        return len(self.codes) + 1


def outline(problem: Problem) -> Building[Outline | None]:
    """None if every abstraction would be too large."""
    task, packed = problem.task, problem.packed
    sizes, count = factor_sizes(task), len(task.factors)
    factor_of, rows = counting(sizes)[0], transitions(packed, sizes)
    spent = np.bincount(rows.old, rows.old != rows.new, len(factor_of)) == 0
    rewarding = np.bincount(factor_of, problem.remaining.prices[:, 0], count) > 0
    rules, factors = _touched(packed)
    touches = np.bincount(factors, minlength=count)
    is_major = (sizes > 1) & (~rewarding | (touches >= _MOST_RULES * len(task.rules)))
    major = [f for f in np.argsort(-touches, kind="stable").tolist() if is_major[f]]
    most_steps = min(MAX_STEPS, problem.limits.memory / _BYTES_OF_A_STEP)

    for kept, most_places in _views(sizes, rows, major):
        yield Pause(_WORK_OF_A_RULE * len(task.rules))
        projection = Projection(kept, task.factors, dict(enumerate(task.rules)), most_places)
        yield Pause(_WORK_OF_A_RULE * len(task.rules))
        if not projection.complete or sum(map(len, projection.applicable.values())) > most_steps:
            continue
        forgotten = ~np.isin(factors, kept)
        options = _Options(packed, sizes, projection, rules[forgotten], factors[forgotten])
        if 0 < options.steps <= most_steps:
            options.enumerate()
            rewarding[kept] = False
            shape = _with_steps(problem, options, spent, np.flatnonzero(rewarding))
            yield Pause(_WORK_OF_A_STEP * options.steps)
            return shape
    return None


def _touched(packed: Packed) -> tuple[Ints, Ints]:
    """(rule, factor) for each factor that a rule reads or writes, in order."""
    count, rule_of = max(len(packed.factors), 1), packed.branches["rule"]
    payers = spans(packed.branches["first_payoff"], packed.branches["end_payoff"])[0]
    tests, changes = facts_of(packed, packed.rules, "test"), facts_of(packed, packed.branches, "change")
    conditions = facts_of(packed, packed.payoffs, "test")
    rules = np.concatenate([tests[0], rule_of[changes[0]], rule_of[payers[conditions[0]]]])
    return np.divmod(np.unique(rules * count + np.concatenate([tests[1], changes[1], conditions[1]])), count)


def _views(sizes: Ints, rows: Transitions, major: list[int]) -> Iterator[tuple[list[int], int]]:
    """Keep the major factors if they make few places; else the large or reversible ones; else a few."""
    component = components(rows, int(sizes.sum()))
    reversible = set(counting(sizes)[0][np.bincount(component)[component] > 1].tolist())
    moving = [f for f in major if f in reversible or sizes[f] > _SMALL_FACTOR]
    if moving != major:
        yield major, FEW_PLACES
    yield moving, MAX_PLACES
    for most in (MAX_PLACES, FEW_PLACES):
        first: list[int] = []
        for factor in major:
            if prod(sizes[[*first, factor]].tolist()) <= most:
                first.append(factor)
        yield first, most


class _Options:
    """Each rule in each place, under every assumption about the forgotten factors that it touches."""

    def __init__(
        self, packed: Packed, sizes: Ints, projection: Projection, rules: Ints, factors: Ints
    ) -> None:
        applicable = projection.applicable
        self.kept, self._count = list(projection.view), len(sizes)
        self.states = np.zeros((len(applicable), len(sizes)), np.int64)
        self.states[:, self.kept] = list(applicable)
        self._places = counting(np.array([len(numbers) for numbers in applicable.values()]))[0]
        self._rules = np.array([number for numbers in applicable.values() for number in numbers], np.int64)
        # A slot is a forgotten factor that a rule touches.
        self._slot_rules, self._slot_factors = rules, factors
        slots, self._classes = allowed_classes(packed, sizes, rules, factors)
        self._choices = np.bincount(slots, minlength=len(rules))
        self._ways = np.ones(len(packed.rules))
        with np.errstate(over="ignore"):
            np.multiply.at(self._ways, rules, self._choices)
            self.steps = float((self._ways * packed.rules["branches"])[self._rules].sum())

    def enumerate(self) -> None:
        """Set each option's place and rule, and a row of (option, factor, class) for each assumption."""
        self.group, rest = counting(self._ways[self._rules].astype(np.int64))
        self.place, self.rule = self._places[self.group], self._rules[self.group]
        first, end = (np.searchsorted(self._slot_rules, self.rule + side) for side in (0, 1))
        options, slots = spans(first, end)
        first_class, position = np.cumsum(self._choices) - self._choices, slots - first[options]
        classes = np.zeros(len(slots), np.int64)
        for digit in range(int(position.max(initial=-1)) + 1):
            rows = np.flatnonzero(position == digit)
            rest[options[rows]], choice = np.divmod(rest[options[rows]], self._choices[slots[rows]])
            classes[rows] = self._classes[first_class[slots[rows]] + choice]
        self.assumptions = options, self._slot_factors[slots], classes

    def before(self, options: Ints, factors: Ints) -> Ints:
        """The class that each option knows or assumes a factor to have."""
        classes: Ints = self.states[self.place[options], factors]
        keys, wanted = (
            self.assumptions[0] * self._count + self.assumptions[1],
            options * self._count + factors,
        )
        found = np.searchsorted(keys, wanted)
        assumed = np.append(keys, -1)[found] == wanted
        classes[assumed] = self.assumptions[2][found[assumed]]
        return classes


def _with_steps(problem: Problem, options: _Options, spent: Flags, rewarding: Ints) -> Outline:
    packed, dice = problem.packed, np.random.default_rng(0)
    first = packed.rules["first_branch"][options.rule]
    step_option, step_branch = spans(first, first + packed.rules["branches"][options.rule])
    branches, first_class = packed.branches[step_branch], packed.factors["first_class"]
    ends = branches["ends"] != 0

    payers, payoffs = spans(branches["first_payoff"], branches["end_payoff"])
    rows, factors, tests = facts_of(packed, packed.payoffs[payoffs], "test")
    failed = ~passing(packed, tests, options.before(step_option[payers[rows]], factors))
    paid = np.bincount(rows, failed, len(payoffs)) == 0
    payers, payoffs = payers[paid], payoffs[paid]
    rewards, flags = (column[payoffs] for column in payoff_rows(problem.task, packed)[1:])

    steps, factors, changes = facts_of(packed, branches, "change")
    flagged = (flags >= 0) & (ends[payers] | (packed.payoffs["latch"][payoffs] >= 0))
    steps, factors = np.concatenate([steps, payers[flagged]]), np.concatenate([factors, flags[flagged]])
    old = options.before(step_option[steps], factors)
    new = np.concatenate([after(packed, changes, old[: len(changes)]), np.ones(flagged.sum(), np.int64)])

    weights = np.zeros(len(first_class), np.int64)
    while len(np.unique(codes := options.states @ weights)) < len(codes):
        weights[options.kept] = dice.integers(1 << 30, size=len(options.kept))
    arrival, order = codes[options.place[step_option]], np.argsort(codes)
    np.add.at(arrival, steps, weights[factors] * (new - old))
    step_place = np.append(order, 0)[np.searchsorted(codes[order], arrival)]
    step_place[ends] = len(codes)

    traded = ~np.isin(factors, options.kept) & ((new != old) | ends[steps])
    left = np.where(ends[steps], -1, first_class[factors] + new)
    trades = Trades(*(column[traded] for column in (steps, factors, first_class[factors] + old, left)))
    # Two ending payoffs may share a flag, whose price is given up once.
    once = np.unique(trades.step * len(first_class) + trades.factor, return_index=True)[1]
    trades = Trades(*(column[once] for column in trades))

    # Sets are told apart by sums of random 64-bit numbers.
    tokens = dice.integers(1 << 63, size=len(problem.task.rewards) + len(spent) + 1)
    pay = np.zeros(len(step_option), np.int64)
    np.add.at(pay, payers, tokens[len(spent) + rewards])
    _, examples, step_reward = np.unique(pay, return_index=True, return_inverse=True)
    together = [rewards[slice(*np.searchsorted(payers, [step, step + 1]))] for step in examples]
    effect, signature = pay + step_place * tokens[-1], np.zeros(len(options.rule), np.int64)
    np.add.at(effect, trades.step, tokens[trades.assumed])
    np.add.at(
        signature, step_option, effect * (dice.integers(1 << 63, size=len(packed.branches)) | 1)[step_branch]
    )

    # Options that differ only in what they assume become one, which needs unspent what all of them do.
    signature += options.group * dice.integers(1 << 62, 1 << 63)
    _, examples, alike, copies = np.unique(
        signature, return_index=True, return_inverse=True, return_counts=True
    )
    kept = np.zeros(len(signature), np.bool_)
    kept[examples] = True
    number = np.cumsum(kept) - 1
    assuming, factors, classes = options.assumptions
    live, count = ~spent[first_class[factors] + classes], max(len(first_class), 1)
    pairs, votes = np.unique(alike[assuming[live]] * count + factors[live], return_counts=True)
    needing, needed = np.divmod(pairs[votes == copies[pairs // count]], count)
    stays = kept[step_option]
    trades = Trades(*(column[stays[trades.step]] for column in trades))
    return Outline(
        options.kept,
        weights,
        codes,
        options.place[kept],
        options.rule[kept],
        (number[examples[needing]], needed),
        number[step_option[stays]],
        step_branch[stays],
        step_place[stays],
        step_reward[stays],
        together,
        trades._replace(step=(np.cumsum(stays) - 1)[trades.step]),
        spent,
        rewarding,
    )
