"""Conditions on the variables, tested for many states at once. A state is a row of fields."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from solplan_planner.mission.model import Value
from solplan_sim.monte_carlo.tables import MISSING, Fields, Lists, RowDict
from solplan_sim.monte_carlo.ticks import Integers

When: TypeAlias = Mapping[str, Sequence[Value]]
Variables: TypeAlias = Mapping[str, tuple[int, Mapping[Value, int]]]
"""Each variable's field, and the number of each of its values."""


class Conditions:
    """Numbered conditions."""

    def __init__(self, conditions: Mapping[int, When], fields: Fields, variables: Variables) -> None:
        numbers: dict[tuple[str, frozenset[Value]], int] = {}
        tests = {
            k: [numbers.setdefault((name, frozenset(values)), len(numbers)) for name, values in when.items()]
            for k, when in conditions.items()
        }
        self._fields, self._tests = fields, Lists(tests, max(tests, default=0) + 1)
        self._tested = np.array([variables[name][0] for name, _ in numbers], np.intp)
        self._starts = np.cumsum([0, *(len(variables[name][1]) for name, _ in numbers)])
        self._passes = np.zeros(self._starts[-1], bool)
        for start, (name, allowed) in zip(self._starts.tolist(), numbers, strict=False):
            self._passes[[start + variables[name][1][value] for value in allowed]] = True

    def hold(self, rows: Integers, places: Integers, conditions: Integers) -> NDArray[np.bool_]:
        holds = np.ones(len(places), bool)
        for some, tests in self._tests.rounds(conditions):
            values = self._fields.read(rows, places[some], self._tested[tests])
            holds[some] &= self._passes[self._starts[tests] + values]
        return holds


class ConditionIndex:
    """Finds which of an action's conditions hold without trying each, since it may have thousands.

    A condition fixes some variables to one value each. Those of an action that fix the same variables share
    a mask, and the masked state is the key to the few that can hold.
    """

    def __init__(
        self, conditions: Sequence[tuple[int, When]], actions: int, fields: Fields, variables: Variables
    ) -> None:
        """Each condition comes with the number of its action, which is below `actions`."""
        masks: dict[tuple[int, frozenset[int]], int] = {}
        keys: dict[tuple[int, ...], list[int]] = {}
        others: dict[int, When] = {}
        for number, (action, when) in enumerate(conditions):
            fixed = {variables[v][0]: variables[v][1][xs[0]] for v, xs in when.items() if len(xs) == 1}
            others[number] = {name: values for name, values in when.items() if len(values) != 1}
            mask = masks.setdefault((action, frozenset(fixed)), len(masks))
            keys.setdefault((mask, *fields.row(fixed).tolist()), []).append(number)
        of_action: dict[int, list[int]] = {}
        self._bits = fields.blank(len(masks))
        for (action, tested), mask in masks.items():
            of_action.setdefault(action, []).append(mask)
            self._bits[mask] = fields.row({field: fields.full[field] for field in tested})
        self._masks = Lists(of_action, actions)
        self._keys = RowDict(
            np.array(list(keys), np.intp).reshape(-1, 1 + fields.width), np.arange(len(keys))
        )
        self._with_key = Lists(dict(enumerate(keys.values())), len(keys))
        self._others = Conditions(others, fields, variables)

    def holding(self, rows: Integers, actions: Integers) -> Iterator[tuple[Integers, Integers]]:
        """In rounds, places with a condition of their action that holds in their row."""
        for places, masks in self._masks.rounds(actions):
            keys = self._keys.get(np.column_stack([masks, rows.take(places, 0) & self._bits.take(masks, 0)]))
            places = places[keys != MISSING]
            for some, conditions in self._with_key.rounds(keys[keys != MISSING]):
                holds = self._others.hold(rows, places[some], conditions)
                if holds.any():
                    yield places[some][holds], conditions[holds]
