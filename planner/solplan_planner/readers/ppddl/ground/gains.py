"""The most that a fluent can gain over a run, from how often each action that raises it can be taken."""

from collections.abc import Container, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from solplan_planner.readers.ppddl.ground.usage import Usage, swing
from solplan_planner.readers.ppddl.problem import Operator
from solplan_planner.readers.ppddl.terms import ZERO, Fluent, Literal, Update, conjuncts, negation, parts_of
from solplan_planner.readers.ppddl.walking import changes_in

Supply: TypeAlias = Fluent | Literal | None
"""What an action uses up for good: a resource, an atom's truth or, as None, the steps."""


class Repetitions:
    def __init__(
        self, operators: Sequence[Operator], stocks: Mapping[Fluent, tuple[Fraction, int]], steps: int | None
    ) -> None:
        """`stocks` has the level of each resource that nothing restores, and the sign of a draw on it."""
        made = {
            change for o in operators for change, _ in changes_in(o.effect) if isinstance(change, Literal)
        }
        self._limits: dict[str, list[tuple[Fraction, Supply]]] = {}
        for operator in operators:
            limits = self._limits.setdefault(operator.name, [])
            if steps is not None:
                limits.append((Fraction(steps), None))
            for fluent in _changed_among(operator, stocks):
                level, sign = stocks[fluent]
                if cost := swing(operator.effect, fluent, sign)[0]:
                    limits.append((level / cost, fluent))
            for test in conjuncts(operator.precondition):
                if (
                    isinstance(test, Literal)
                    and test not in made
                    and negation(test) in parts_of(operator.effect)
                ):
                    limits.append((Fraction(1), test))

    def unguarded_gains(self, usage: Usage) -> dict[Supply, Fraction] | None:
        """The most that each supply can be traded for; None if some rise uses nothing up."""
        gains: dict[Supply, Fraction] = {}
        for move in usage.rises:
            if move.guard is None:
                if not (limits := self._limits[move.operator.name]):
                    return None
                times, supply = min(limits, key=lambda limit: limit[0])
                gains[supply] = max(gains.get(supply, ZERO), times * move.most)
        return gains


def _changed_among(operator: Operator, fluents: Container[Fluent]) -> list[Fluent]:
    updates = (change for change, _ in changes_in(operator.effect) if isinstance(change, Update))
    return [update.fluent for update in updates if update.fluent in fluents]
