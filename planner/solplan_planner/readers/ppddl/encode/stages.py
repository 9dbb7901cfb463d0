"""Carrying out an action with very many independent conditional or random parts a few parts at a time.

Written out at once, n such parts need 2^n entries or outcomes. As a chain of stages they need a few each, and
the meaning stays: between stages nothing else applies and no goal counts, all writes to one variable share a
stage, and a stage that reads what an earlier one overwrites reads a saved copy. Whatever costs anything goes
first, since a policy could dodge it by stopping half-way.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from solplan_planner.readers.ppddl.encode.encoding import Encoding
from solplan_planner.readers.ppddl.terms import (
    REWARD,
    Chance,
    Effect,
    Formula,
    Is,
    Set,
    Update,
    When,
    parts_of,
    together,
    when,
)
from solplan_planner.readers.ppddl.walking import changes_in, rewrite_effect, tests_in

STAGE_WIDTH = 4
"""The variables read plus the random choices made, beyond which a stage takes no further part."""

_COSTS = "(costs)"


@dataclass
class _Bundle:
    """Parts that happen at the same instant."""

    parts: list[Effect] = field(default_factory=list)
    reads: set[str] = field(default_factory=set)
    writes: set[str] = field(default_factory=set)
    chances: int = 0

    def __add__(self, other: "_Bundle") -> "_Bundle":
        return _Bundle(
            self.parts + other.parts,
            self.reads | other.reads,
            self.writes | other.writes,
            self.chances + other.chances,
        )

    @property
    def width(self) -> int:
        return len(self.reads) + self.chances


def in_stages(effect: Effect, encoding: Encoding) -> list[Effect]:
    stages = [_Bundle()]
    for bundle in _ordered(_bundles(effect)):
        if not stages[-1].parts or (stages[-1] + bundle).width <= max(STAGE_WIDTH, stages[-1].width):
            stages[-1] += bundle
        else:
            stages.append(bundle)

    copies: dict[str, str] = {}

    def from_copy(test: Formula) -> Formula:
        return (
            Is(copies[test.variable], test.values)
            if isinstance(test, Is) and test.variable in copies
            else test
        )

    last_read = {name: index for index, stage in enumerate(stages) for name in stage.reads}
    effects, resets = [], []
    for index, stage in enumerate(stages):
        parts = [rewrite_effect(together(stage.parts), lambda change: change, from_copy)]
        for name in sorted(stage.writes):
            if last_read.get(name, 0) > index:
                copies[name] = copy = f"({name}, before)"
                resting, *others = sorted(encoding.domains[name])
                encoding.declare(copy, encoding.domains[name], resting)
                parts += [When(Is(name, frozenset({value})), Set(copy, value)) for value in others]
                resets.append(Set(copy, resting))
        effects.append(together(parts))
    return [*effects[:-1], together([effects[-1], *resets])]


def _independent_parts(effect: Effect) -> Iterator[Effect]:
    for part in parts_of(effect):
        if isinstance(part, When):
            yield from (when(part.condition, inner) for inner in _independent_parts(part.body))
        else:
            yield part


def _bundles(effect: Effect) -> list[_Bundle]:
    """The effect's parts, with those that write the same variable, or cost something, together."""
    bundles: dict[int, _Bundle] = {}
    owners: dict[str, int] = {}
    for index, part in enumerate(_independent_parts(effect)):
        bundle = _Bundle([part], chances=_chances(part))
        for change, guards in changes_in(part):
            tests = [test for guard in guards for test in tests_in(guard)]
            bundle.reads.update(test.variable for test in tests if isinstance(test, Is))
            if isinstance(change, Set):
                bundle.writes.add(change.variable)
            # Levels and numbers change in the first stage, so what reads them belongs there too.
            if not (isinstance(change, Set) or _is_gain(change)) or not all(isinstance(t, Is) for t in tests):
                bundle.writes.add(_COSTS)
        for other in sorted({owners[name] for name in bundle.writes if name in owners}):
            bundle = bundles.pop(other) + bundle
        bundles[index] = bundle
        owners.update(dict.fromkeys(bundle.writes, index))
    return list(bundles.values())


def _is_gain(change: Effect) -> bool:
    amount = change.amount if isinstance(change, Update) and change.fluent == REWARD else None
    return isinstance(amount, Fraction) and amount >= 0


def _chances(effect: Effect) -> int:
    if isinstance(effect, When):
        return _chances(effect.body)
    return sum(isinstance(part, Chance) for part in parts_of(effect))


def _ordered(bundles: list[_Bundle]) -> Iterator[_Bundle]:
    """Costs first, then readers before writers as far as possible, which saves copies."""
    rest = sorted(bundles, key=lambda bundle: _COSTS not in bundle.writes)
    readers = Counter(name for bundle in rest for name in bundle.reads - bundle.writes)
    while rest:
        ready = (
            i for i, b in enumerate(rest) if _COSTS in b.writes or not any(readers[name] for name in b.writes)
        )
        bundle = rest.pop(next(ready, 0))
        readers.subtract(bundle.reads - bundle.writes)
        for name in bundle.writes:
            del readers[name]
        yield bundle
