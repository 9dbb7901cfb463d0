"""A resource as one of PRISM's integer variables, and its amounts as changes of that integer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate

from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.model import Amount, Mission, Range, Resource, exact
from solplan_planner.prism.expressions import identifier_for, literal
from solplan_planner.task.levels import rows

MAX_LEVEL = 2**31 - 1


@dataclass(frozen=True)
class Level:
    resource: str
    identifier: str
    unit: Fraction
    top: int

    def after(self, change: int) -> str:
        if change > 0:
            return f"min({self.identifier}+{change}, {self.top})"
        return f"({self.identifier}{change})" if change else self.identifier

    def within(self, allowed: Range, change: int = 0) -> Iterator[str]:
        for bound, comparison in ((allowed.min, ">="), (allowed.below, "<")):
            if bound is not None:
                index = min(max(math.ceil(exact(bound) / self.unit), 0), self.top + 1)
                yield f"{self.after(change)}{comparison}{index}"

    def draw(self, amount: Amount, sign: int) -> "Draw":
        changes: dict[int, float] = {}
        for value, probability in rows(amount):
            # An amount past the capacity need not be a whole number of units.
            change = min(max(sign * math.ceil(value / self.unit), -self.top - 1), self.top)
            changes[change] = changes.get(change, 0) + probability
        return Draw(self, sorted(changes.items()))


@dataclass(frozen=True)
class Draw:
    level: Level
    changes: Sequence[tuple[int, float]]
    """Each change of the level, in units and ascending, with its probability."""

    def risk(self) -> str:
        """The probability that the draw takes its level below zero."""
        identifier = self.level.identifier
        falls = [(-change, probability) for change, probability in self.changes if change < 0]
        tails = [0.0, *accumulate(probability for _, probability in falls)]
        if len(falls) == len(self.changes):
            tails[-1] = 1.0

        def search(first: int, last: int) -> str:
            """For a level that from `first` to `last` of the falls exceed."""
            if first == last:
                return literal(min(tails[first], 1.0))
            middle = (first + last) // 2
            return (
                f"({identifier}>={falls[middle][0]} ? {search(first, middle)} : {search(middle + 1, last)})"
            )

        return search(0, len(falls))


def level_of(mission: Mission, resource: Resource, index: int) -> Level:
    name, capacity = resource.name, resource.capacity
    outcomes = [outcome for action in mission.actions for outcome in action.outcomes]
    values = {min(value, capacity) for value, _ in rows(resource.initial)}
    restored = [outcome.restores[name] for outcome in outcomes if name in outcome.restores]
    capacity = capacity if restored else max(values)
    for amount in (capacity, *restored, *(o.consumes[name] for o in outcomes if name in o.consumes)):
        values.update(value for value, _ in rows(amount) if value <= capacity)
    denominator = math.lcm(*(value.denominator for value in values))
    unit = Fraction(math.gcd(*(int(value * denominator) for value in values)), denominator) or Fraction(1)
    if 2 * capacity / unit > MAX_LEVEL:
        raise MissionError(
            f"resource {name!r}: in its amounts' common unit, {float(unit):g}, its levels do not fit PRISM's "
            "integers; round the amounts"
        )
    return Level(name, identifier_for("r", index, name), unit, int(capacity / unit))
