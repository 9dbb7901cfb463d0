"""From a discretised mission to its task, with one factor for each variable and each goal."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from solplan_planner.mission.model import Action, Mission, Outcome, Range, Reward, Value, exact, pieces
from solplan_planner.task.axis import Axis
from solplan_planner.task.levels import choose_axes, rows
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


def translate(mission: Mission, cover: Mapping[str, tuple[Fraction, Fraction]]) -> Task:
    translator = _Translator(mission, cover)
    rules = [rule for action in mission.actions if (rule := translator.rule(action))]
    return Task(
        translator.axes,
        list(translator.actions),
        translator.factors,
        rules,
        [*translator.starts, *translator.moves],
        list(translator.rewards),
        float(mission.overrun_penalty),
    )


class _Translator:
    def __init__(self, mission: Mission, cover: Mapping[str, tuple[Fraction, Fraction]]) -> None:
        self.axes = choose_axes(mission, cover)
        self.actions = {name: i for i, name in enumerate(dict.fromkeys(a.name for a in mission.actions))}
        self.starts = [_start(mission, self.axes)] * 2
        self.moves: dict[tuple[Draw, ...], int] = {}
        self.rewards: dict[tuple[RewardPiece, ...], int] = {}
        self._draws: dict[object, Draw] = {}

        self.factors: dict[int, Factor] = {}
        self._variables: dict[str, int] = {}
        for variable in mission.variables:
            member = Member(False, variable.name)
            self._variables[variable.name] = self._add_factor(member, variable.values, variable.initial)
        achieved = mission.achieved_at_start()
        self._goals_on: dict[tuple[int, int], list[tuple[int, Guard, int]]] = {}
        for goal in mission.goals:
            flag = self._add_factor(Member(True, goal.name), (False, True), goal.name in achieved)
            guard = self._guard(goal.when)
            for factor, allowed in guard.items():
                for value in allowed if goal.name not in achieved else ():
                    self._goals_on.setdefault((factor, value), []).append(
                        (flag, guard, self._reward(goal.reward))
                    )

    def rule(self, action: Action) -> Rule | None:
        guard, box = self._guard(action.when.variables), self._box(action.when.levels)
        if box is None or not all(guard.values()):
            return None
        total = sum(outcome.probability for outcome in action.outcomes)
        branches = (
            self._branch(o, o.probability / total, guard) for o in action.outcomes if o.probability > 0
        )
        return Rule(self.actions[action.name], guard, box, tuple(branches))

    def _branch(self, outcome: Outcome, probability: float, before: Guard) -> Branch:
        sets = {self._variables[name]: self._class(name, value) for name, value in outcome.set.items()}
        changes = dict(sets)
        payoffs = [Payoff(self._reward(outcome.reward), {})] if pieces(outcome.reward) else []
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
                for factor, allowed in guard.items()
                if factor not in sets and not (factor in before and before[factor] <= allowed)
            }
            if all(allowed & before.get(factor, allowed) for factor, allowed in rest.items()):
                payoffs.append(
                    Payoff(reward, {**rest, flag: _OPEN}, flag, latches=bool(rest) and not outcome.end)
                )
                if not rest:
                    changes[flag] = 1
        move = tuple(self._draw(axis, outcome) for axis in self.axes)
        number = self.moves.setdefault(move, len(self.starts) + len(self.moves))
        return Branch(probability, number, {} if outcome.end else changes, tuple(payoffs), outcome.end)

    def _draw(self, axis: Axis, outcome: Outcome) -> Draw:
        for sign, amounts in ((1, outcome.consumes), (-1, outcome.restores)):
            if axis.resource is not None and axis.resource in amounts:
                amount = amounts[axis.resource]
                key = axis.resource, sign, amount if isinstance(amount, int | float) else (id(amount),)
                if key not in self._draws:
                    self._draws[key] = gather((axis.shift(sign * value), p) for value, p in rows(amount))
                return self._draws[key]
        return NO_DRAW

    def _reward(self, reward: Reward) -> int:
        parts = tuple(
            RewardPiece(box, float(p.value), tuple(float(p.per.get(a.resource or "", 0)) for a in self.axes))
            for p in pieces(reward)
            if (box := self._box(p.when)) is not None
        )
        return self.rewards.setdefault(parts, len(self.rewards))

    def _box(self, ranges: Mapping[str, Range]) -> Box | None:
        box = []
        for axis in self.axes:
            allowed = ranges.get(axis.resource or "", Range())
            low = 0 if allowed.min is None else axis.ceil(exact(allowed.min))
            box.append((low, axis.top + 1 if allowed.below is None else axis.ceil(exact(allowed.below))))
        return tuple(box) if all(low < high for low, high in box) else None

    def _guard(self, when: Mapping[str, Sequence[Value]]) -> Guard:
        return {
            self._variables[name]: frozenset(self._class(name, value) for value in allowed)
            for name, allowed in when.items()
        }

    def _class(self, variable: str, value: Value) -> int:
        return self.factors[self._variables[variable]].classes[(value,)]

    def _add_factor(self, member: Member, values: Sequence[Value], initial: Value) -> int:
        classes: dict[tuple[Value, ...], int] = {(value,): i for i, value in enumerate(values)}
        self.factors[len(self.factors)] = Factor((member,), classes, len(values), classes[(initial,)])
        return len(self.factors) - 1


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
