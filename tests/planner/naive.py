"""The mission format's meaning by plain recursion over exact levels, sharing nothing with the planner."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import product
from statistics import NormalDist

from solplan_planner import Normal, Table, Uniform


@cache
def _exact(number):
    return Fraction(str(number))


@cache
def points(amount, resolution):
    """An amount's discretised values, with their probabilities."""
    if isinstance(amount, Table):
        return [(_exact(value), p) for value, p in amount.rows if p]
    if isinstance(amount, Uniform):
        low, high, cdf = amount.min, amount.max, float
    elif isinstance(amount, Normal):
        low = max(0, amount.mean - 4 * amount.sd) if amount.min is None else amount.min
        high = amount.mean + 4 * amount.sd if amount.max is None else amount.max
        cdf = NormalDist(amount.mean, amount.sd).cdf
    else:
        return [(_exact(amount), 1.0)]
    step, found = _exact(resolution), []
    for k in range(math.ceil(high / step) + 2):
        start, end = max(low, float((2 * k - 1) * step / 2)), min(high, float((2 * k + 1) * step / 2))
        if end - start > 1e-12:
            found.append((max(k, 1) * step, (cdf(end) - cdf(start)) / (cdf(high) - cdf(low))))
    return found


def _within(ranges, levels):
    return all(
        (r.min is None or levels[name] >= _exact(r.min))
        and (r.below is None or levels[name] < _exact(r.below))
        for name, r in ranges.items()
    )


def _holds(when, variables):
    return all(variables[name] in allowed for name, allowed in when.items())


def _pays(reward, levels):
    if not isinstance(reward, tuple | list):
        return float(reward)
    for piece in reward:
        if _within(piece.when, levels):
            return float(piece.value) + sum(
                float(slope) * float(levels[name]) for name, slope in piece.per.items()
            )
    return 0.0


class Naive:
    """A state is (the variables' values, the achieved goals, the levels)."""

    def __init__(self, mission):
        self.mission = mission
        initial = [points(r.initial, r.resolution) for r in mission.resources]
        self.caps = [
            max(value for value, _ in table) if r.max is None else _exact(r.max)
            for r, table in zip(mission.resources, initial, strict=True)
        ]
        values = tuple(variable.initial for variable in mission.variables)
        self.starts = [
            ((values, mission.achieved_at_start(), levels), p) for levels, p in self._capped(initial)
        ]
        self.best = cache(self._best)
        self._arrivals = cache(self._arrivals)

    def named(self, state):
        """The state as the arguments of `decide`, with exact levels."""
        values, achieved, levels = state
        return (
            {v.name: value for v, value in zip(self.mission.variables, values, strict=True)},
            achieved,
            {r.name: level for r, level in zip(self.mission.resources, levels, strict=True)},
        )

    def applicable(self, state):
        variables, _, levels = self.named(state)
        actions = self.mission.actions
        return [a for a in actions if _holds(a.when.variables, variables) and _within(a.when.levels, levels)]

    def after(self, state, outcome):
        """The variables' values and the achieved goals after an outcome."""
        variables = {**self.named(state)[0], **outcome.set}
        achieved = state[1] | {goal.name for goal in self.mission.goals if _holds(goal.when, variables)}
        return tuple(variables.values()), achieved

    def steps(self, state, action):
        """(probability, reward, the next state or None, whether it overran)."""
        for outcome in action.outcomes:
            values, achieved = self.after(state, outcome)
            amounts = tuple(
                (1, outcome.restores[r.name])
                if r.name in outcome.restores
                else (-1, outcome.consumes.get(r.name, 0))
                for r in self.mission.resources
            )
            rewards = [
                outcome.reward,
                *(g.reward for g in self.mission.goals if g.name in achieved - state[1]),
            ]
            for levels, p in self._arrivals(state[2], amounts) if outcome.probability else ():
                if min(levels) < 0:
                    yield outcome.probability * p, -float(self.mission.overrun_penalty), None, True
                    continue
                following = values, achieved, levels
                paid = sum(_pays(reward, self.named(following)[2]) for reward in rewards if reward)
                yield outcome.probability * p, paid, None if outcome.end else following, False

    def optimum(self):
        return sum(p * self.best(state) for state, p in self.starts)

    def evaluate(self, policy):
        """The expected reward and the overrun probability of following `decide`."""

        @cache
        def follow(state):
            action = self.decided(policy, state)
            value = risk = 0.0
            for p, paid, following, overran in self.steps(state, action) if action else ():
                later = follow(following) if following else (0.0, float(overran))
                value, risk = value + p * (paid + later[0]), risk + p * later[1]
            return value, risk

        return tuple(sum(p * follow(state)[part] for state, p in self.starts) for part in range(2))

    def chance(self, policy, name):
        """The chance that following `decide` achieves a goal."""
        goals = tuple(replace(goal, reward=int(goal.name == name)) for goal in self.mission.goals)
        actions = tuple(
            replace(action, outcomes=tuple(replace(outcome, reward=0) for outcome in action.outcomes))
            for action in self.mission.actions
        )
        counting = replace(self.mission, goals=goals, actions=actions, overrun_penalty=0)
        return 1.0 if name in counting.achieved_at_start() else Naive(counting).evaluate(policy)[0]

    def decided(self, policy, state):
        """The entry that the policy chooses, which must apply; None to stop."""
        variables, achieved, levels = self.named(state)
        name = policy.decide(variables, achieved, {r: float(level) for r, level in levels.items()})
        if name is None:
            return None
        (action,) = [action for action in self.applicable(state) if action.name == name]
        return action

    def _best(self, state):
        values = (
            sum(
                p * (paid + (self.best(after) if after else 0))
                for p, paid, after, _ in self.steps(state, action)
            )
            for action in self.applicable(state)
        )
        return max([0.0, *values])

    def _arrivals(self, levels, amounts):
        tables = [
            [(level + sign * value, p) for value, p in points(amount, r.resolution)]
            for r, level, (sign, amount) in zip(self.mission.resources, levels, amounts, strict=True)
        ]
        return list(self._capped(tables))

    def _capped(self, tables):
        for draw in product(*tables):
            yield (
                tuple(min(v, cap) for (v, _), cap in zip(draw, self.caps, strict=True)),
                math.prod(p for _, p in draw),
            )
