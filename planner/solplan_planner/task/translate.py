"""From a discretised mission to its task, with one factor for each variable and each goal.

Rules share their equal parts, which saves most of the time and memory on a large mission.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from solplan_planner.mission.bulk import ByAmount, ByIdentity, ByReward, Memo, paced
from solplan_planner.mission.model import (
    Action,
    Amount,
    Condition,
    Mission,
    Outcome,
    Range,
    Reward,
    Table,
    Value,
    exact,
    pieces,
    rows,
)
from solplan_planner.mission.reserves import above_reserves
from solplan_planner.task.axis import Axis
from solplan_planner.task.levels import choose_axes
from solplan_planner.task.model import (
    NO_DRAW,
    Box,
    Branch,
    Draw,
    Factor,
    Guard,
    Member,
    Payoff,
    RewardPiece,
    Rule,
    Task,
)

_OPEN = frozenset({0})
_Tests: TypeAlias = tuple[tuple[str, tuple[Value, ...]], ...]
_Settings: TypeAlias = tuple[tuple[str, Value], ...]
_Effect: TypeAlias = tuple[Mapping[int, int], tuple[Payoff, ...]]
"""A branch's changes, and the payoffs of the goals that it may achieve."""


def translate(mission: Mission, cover: Mapping[str, tuple[Fraction, Fraction]]) -> Task:
    """The task counts levels from their reserves, and `cover` must do so too."""
    mission = above_reserves(mission)
    translator = _Translator(mission, cover)
    rules = [rule for action in paced(mission.actions) if (rule := translator.rule(action))]
    task = Task(
        translator.axes,
        list(translator.actions),
        translator.factors,
        rules,
        translator.moves,
        list(translator.rewards),
        float(mission.overrun_penalty),
        [goal.name for goal in mission.goals],
    )
    vars(translator).clear()  # Its memos refer back to it, and no garbage is collected for a long while.
    return task


class _Translator:
    def __init__(self, mission: Mission, cover: Mapping[str, tuple[Fraction, Fraction]]) -> None:
        self.axes = choose_axes(mission, cover)
        self.actions = {name: i for i, name in enumerate(dict.fromkeys(a.name for a in mission.actions))}
        self.moves = [_start(mission, self.axes)] * 2
        self.rewards: dict[tuple[RewardPiece, ...], int] = {}
        self._draws = [_Draws(axis) for axis in self.axes]
        self._moves, self._guards, self._boxes = Memo(self._add_move), Memo(self._guard), Memo(self._box)
        self._classes, self._reward = Memo(self._test), ByReward(self._add_reward)
        self._effects: dict[tuple[_Settings, bool], _Effect] = {}
        self._conditions = ByIdentity(self._condition)
        self._branches: dict[int, Branch] = {}
        """By the identity of an outcome, where that and its probability say all."""

        self.factors: dict[int, Factor] = {}
        self._variables: dict[str, int] = {}
        for variable in mission.variables:
            member = Member(False, variable.name)
            self._variables[variable.name] = self._add_factor(member, variable.values, variable.initial)
        achieved = mission.achieved_at_start()
        self._goals_on: dict[tuple[int, int], list[tuple[int, Guard, int]]] = {}
        for goal in mission.goals:
            flag = self._add_factor(Member(True, goal.name), (False, True), goal.name in achieved)
            guard = dict(map(self._test, _tests(goal.when)))
            for factor, allowed in guard.items():
                for value in allowed if goal.name not in achieved else ():
                    self._goals_on.setdefault((factor, value), []).append(
                        (flag, guard, self._reward(goal.reward))
                    )

    def rule(self, action: Action) -> Rule | None:
        guard, box = self._conditions(action.when)
        if box is None:
            return None
        total = sum([outcome.probability for outcome in action.outcomes])
        branches = [
            self._branch(o, o.probability / total, guard) for o in action.outcomes if o.probability > 0
        ]
        return Rule(self.actions[action.name], guard, box, tuple(branches))

    def _condition(self, when: Condition) -> tuple[Guard, Box | None]:
        """The box is None if the condition never holds."""
        guard = self._guards[_tests(when.variables)]
        return guard, self._boxes[tuple(when.levels.items())] if all(guard.values()) else None

    def _branch(self, outcome: Outcome, probability: float, before: Guard) -> Branch:
        if (known := self._branches.get(id(outcome))) and known.probability == probability:
            return known
        key = tuple(outcome.set.items()), outcome.end
        changes, payoffs = self._effects.get(key) or self._effect(*key, before)
        if outcome.reward:
            payoffs = (Payoff(self._reward(outcome.reward), {}), *payoffs)
        move = self._moves[tuple([draws.number(outcome) for draws in self._draws])]
        branch = Branch(probability, move, changes, payoffs, outcome.end)
        if key in self._effects:
            self._branches[id(outcome)] = branch
        return branch

    def _effect(self, settings: _Settings, end: bool, before: Guard) -> _Effect:
        sets = {self._variables[name]: self._class(name, value) for name, value in settings}
        changes, payoffs = dict(sets), []
        # A goal that holds only after this step must have had one of its variables set by it.
        goals = {
            flag: (guard, reward)
            for key in sets.items()
            for flag, guard, reward in self._goals_on.get(key, ())
        }
        for flag, (guard, reward) in goals.items():
            if any(value not in guard[factor] for factor, value in sets.items() if factor in guard):
                continue
            rest = {
                factor: allowed
                for factor, allowed in self._telling(guard).items()
                if factor not in sets and not (factor in before and before[factor] <= allowed)
            }
            if all(allowed & before.get(factor, allowed) for factor, allowed in rest.items()):
                goal = flag - len(self._variables)
                payoffs.append(Payoff(reward, {**rest, flag: _OPEN}, flag, bool(rest) and not end, goal))
                if not rest:
                    changes[flag] = 1
        effect = {} if end else changes, tuple(payoffs)
        # Only a goal that tests some other variable makes the effect depend on the rule's guard.
        if all(guard.keys() <= sets.keys() for guard, _ in goals.values()):
            self._effects[settings, end] = effect
        return effect

    def _add_move(self, numbers: tuple[int, ...]) -> int:
        self.moves.append(tuple(draws.found[n] for draws, n in zip(self._draws, numbers, strict=True)))
        return len(self.moves) - 1

    def _add_reward(self, reward: Reward) -> int:
        parts = tuple(
            RewardPiece(box, float(p.value), tuple(float(p.per.get(a.resource or "", 0)) for a in self.axes))
            for p in pieces(reward)
            if (box := self._boxes[tuple(p.when.items())]) is not None
        )
        return self.rewards.setdefault(parts, len(self.rewards))

    def _box(self, ranges: tuple[tuple[str, Range], ...]) -> Box | None:
        box = []
        for axis in self.axes:
            allowed = dict(ranges).get(axis.resource or "", Range())
            low = 0 if allowed.min is None else axis.ceil(exact(allowed.min))
            box.append((low, axis.top + 1 if allowed.below is None else axis.ceil(exact(allowed.below))))
        return tuple(box) if all(low < high for low, high in box) else None

    def _guard(self, tests: _Tests) -> Guard:
        return self._telling(dict(map(self._classes.__getitem__, tests)))

    def _telling(self, guard: Guard) -> Guard:
        """The guard without the tests that every class passes."""
        return {f: allowed for f, allowed in guard.items() if len(allowed) < self.factors[f].size}

    def _test(self, test: tuple[str, tuple[Value, ...]]) -> tuple[int, frozenset[int]]:
        name, allowed = test
        return self._variables[name], frozenset(self._class(name, value) for value in allowed)

    def _class(self, variable: str, value: Value) -> int:
        return self.factors[self._variables[variable]].classes[(value,)]

    def _add_factor(self, member: Member, values: Sequence[Value], initial: Value) -> int:
        classes: dict[tuple[Value, ...], int] = {(value,): i for i, value in enumerate(values)}
        self.factors[len(self.factors)] = Factor((member,), classes, len(values), classes[(initial,)])
        return len(self.factors) - 1


class _Draws:
    """Numbers the distinct draws on one axis."""

    def __init__(self, axis: Axis) -> None:
        self._axis, self._name = axis, axis.resource or ""
        self.found, self._numbers = [NO_DRAW], {NO_DRAW: 0}
        self._taken, self._given = self._numbering(1), self._numbering(-1)

    def number(self, outcome: Outcome) -> int:
        if self._name in outcome.consumes:
            return self._taken(outcome.consumes[self._name])
        return self._given(outcome.restores[self._name]) if self._name in outcome.restores else 0

    def _numbering(self, sign: int) -> ByAmount[int]:
        shifts: dict[int, int] = {}

        @ByAmount
        def shift(value: Amount) -> int:
            assert isinstance(value, (int, float, Fraction))
            shifts[id(value)] = self._axis.shift(exact(value) if sign > 0 else -exact(value))
            return shifts[id(value)]

        def number(amount: Amount) -> int:
            if isinstance(amount, Table):
                total = sum([probability for _, probability in amount.rows])
                # Tables share their fractions, and a call for each of a million rows would take a second.
                draw = gather([(shifts.get(id(v)) or shift(v), p / total) for v, p in amount.rows if p > 0])
            else:
                draw = ((shift(amount), 1.0),)
            if (known := self._numbers.setdefault(draw, len(self.found))) == len(self.found):
                self.found.append(draw)
            return known

        return ByAmount(number)


def _tests(when: Mapping[str, Sequence[Value]]) -> _Tests:
    return tuple([(name, tuple(allowed)) for name, allowed in when.items()])


def _start(mission: Mission, axes: Sequence[Axis]) -> tuple[Draw, ...]:
    initial = {resource.name: resource.initial for resource in mission.resources}
    tables = (rows(0 if axis.resource is None else initial[axis.resource]) for axis in axes)
    return tuple(
        gather((-min(axis.floor(level), axis.top), p) for level, p in table)
        for axis, table in zip(axes, tables, strict=True)
    )


def gather(weighted: Iterable[tuple[int, float]]) -> Draw:
    total: dict[int, float] = {}
    for shift, probability in weighted:
        total[shift] = total.get(shift, 0.0) + probability
    return tuple(sorted(total.items()))
