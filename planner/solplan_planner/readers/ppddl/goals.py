"""Goals and their rewards in the mission's terms.

A mission's goal is a conjunction over variables. Any other goal gets a flag, which a free action sets where
the goal holds. The same action pays the greatest of several linear rewards, by offering the planner each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from solplan_planner.mission.model import Action, Condition, Goal, Outcome, Piece, Reward, support
from solplan_planner.readers.ppddl.encoding import Encoding, mission_values
from solplan_planner.readers.ppddl.formulas import fold
from solplan_planner.readers.ppddl.problem import MAX_GOAL_CASES, Objective, Problem, too_large
from solplan_planner.readers.ppddl.splitting import Case, TooManyError, split
from solplan_planner.readers.ppddl.terms import (
    NOTHING,
    ZERO,
    Effect,
    Formula,
    Is,
    all_of,
    any_of,
    negation,
    parts_of,
)
from solplan_planner.readers.ppddl.walking import amounts_in, evaluate, linear, rewrite_formula


@dataclass
class Goals:
    goals: list[Goal] = field(default_factory=list)
    claims: list[Action] = field(default_factory=list)
    permit: Formula = True
    """What the model's own actions require, so that they do not run on past a goal."""
    final: Goal | None = None
    """The goal that ends the run, if actions reach it directly."""


def translate_goals(problem: Problem, encoding: Encoding) -> Goals:
    translated = Goals()
    for objective in problem.objectives:
        try:
            _Translation(problem, objective, encoding).add_to(translated)
        except TooManyError:
            raise too_large(objective.place, f"{MAX_GOAL_CASES:,} ways to meet a goal") from None
    return translated


class _Translation:
    def __init__(self, problem: Problem, objective: Objective, encoding: Encoding) -> None:
        self._objective, self._encoding = objective, encoding
        self._condition = encoding.formula(objective.condition)
        self._payment = encoding.effect(objective.payment)
        self._cuts_off = problem.cuts_off_rewards(objective)

    def add_to(self, translated: Goals) -> None:
        objective = self._objective
        ways = self._split(self._condition, NOTHING)
        cells = [(case, self._offers(case, effect)) for case, effect in self._split(True, self._payment)]
        unmet = self._encoding.formula(negation(objective.condition))
        if not ways:
            objective.place.warn(f"no sequence of actions can reach the goal {objective.name!r}")
        held = self._holds_at_start()
        if objective.ends and (held or self._cuts_off):
            translated.permit = all_of(translated.permit, not held and unmet)

        direct = len(ways) == 1 and ways[0][0].values and not ways[0][0].levels
        if direct and all(not case.values and len(offers) <= 1 for case, offers in cells):
            pieces = [Piece(o.value, case.ranges(), o.per) for case, offers in cells for o in offers]
            when = {name: mission_values(values) for name, values in ways[0][0].values.items()}
            translated.goals.append(Goal(objective.name, when, _simplest(pieces)))
            translated.final = translated.goals[-1] if objective.ends else translated.final
            return

        flag = f"({objective.name} reached)"
        self._encoding.declare(flag, (False, True), held)
        fixed = objective.fixed_sum is not None
        translated.goals.append(Goal(objective.name, {flag: (True,)}, _simplest(cells[0][1]) if fixed else 0))
        if not fixed:
            translated.permit = all_of(translated.permit, any_of(Is(flag, frozenset({True})), unmet))
        risky = False
        for case, effect in ways if fixed else self._split(self._condition, self._payment):
            condition = case.condition()
            condition = Condition({**condition.variables, flag: (False,)}, condition.levels)
            offers = self._offers(case, effect) or [Piece(0)]
            risky |= all(self._least(offer, case) < 0 for offer in offers)
            for index, offer in enumerate(offers):
                name = f"(claim {objective.name}{f', reward {index + 1}' if index else ''})"
                outcome = Outcome(set={flag: True}, reward=_simplest([offer]), end=objective.ends)
                translated.claims.append(Action(name, condition, (outcome,)))
        if risky:
            objective.place.warn(f"a policy may stop to avoid a negative reward of {objective.name!r}")

    def _split(self, condition: Formula, effect: Effect) -> list[tuple[Case, Effect]]:
        return list(split(self._encoding.domains, condition, effect, MAX_GOAL_CASES))

    def _offers(self, case: Case, payment: Effect) -> list[Piece]:
        """The linear functions of the levels, of which the greatest is paid."""
        amounts = [evaluate(a, case.value_of) for part in parts_of(payment) for a in amounts_in(part)]
        offers = []
        for amount in amounts if self._objective.greatest or not amounts else [fold("+", amounts)]:
            form = linear(amount)
            if form is None:
                raise self._objective.place.error(
                    f"the reward of {self._objective.name!r} is undefined or not linear, which is not supported"
                )
            scaled = [(self._encoding.scales[fluent], factor) for fluent, factor in form[1].items() if factor]
            value = form[0] + sum(factor * scale.origin for scale, factor in scaled)
            offers.append(
                Piece(value, per={scale.resource.name: factor * scale.sign for scale, factor in scaled})
            )
        return offers

    def _least(self, offer: Piece, case: Case) -> float:
        least = float(offer.value)
        for scale in self._encoding.scales.values():
            low, high = case.levels.get(scale.resource.name, (ZERO, None))
            factor = offer.per.get(scale.resource.name, 0)
            least += min(factor * low, factor * (high or scale.resource.capacity))
        return least

    def _holds_at_start(self) -> bool:
        """Whether it does so at every initial level."""
        encoding = self._encoding
        levels: dict[str, tuple[Fraction, Fraction | None]] = {}
        for scale in encoding.scales.values():
            low, high = support(scale.resource.initial)
            levels[scale.resource.name] = low, high + scale.grid / 10**6
        start = Case(
            encoding.domains, {name: frozenset({value}) for name, value in encoding.initial.items()}, levels
        )
        return rewrite_formula(self._condition, start.decide) is True


def _simplest(pieces: Sequence[Piece]) -> Reward:
    if len(pieces) == 1 and not pieces[0].when and not pieces[0].per:
        return pieces[0].value
    return tuple(pieces) or 0
