"""Which entry of its action each run carries out.

Entries of one action with the same condition on the variables form a series, and differ only in levels.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from solplan_planner.mission.model import Value
from solplan_sim.monte_carlo.conditions import ConditionIndex
from solplan_sim.monte_carlo.rules import Levels, Rules, select
from solplan_sim.monte_carlo.states import States
from solplan_sim.monte_carlo.tables import distinct_pairs, spread
from solplan_sim.monte_carlo.ticks import Integers

NO_ENTRY = -1


class Entries:
    def __init__(self, rules: Rules, states: States) -> None:
        actions, codes, self._states = rules.mission.actions, states.codes, states
        series: dict[tuple[int, frozenset[tuple[str, tuple[Value, ...]]]], list[int]] = {}
        for number, action in enumerate(actions):
            if action.name in codes:
                when = frozenset((name, tuple(values)) for name, values in action.when.variables.items())
                series.setdefault((codes[action.name], when), []).append(number)
        conditions = [(code, dict(when)) for code, when in series]
        self._index = ConditionIndex(conditions, states.code_count, states.fields, states.variables)

        bounds = {
            n: [t.bounds(actions[n].when.levels) for t in rules.ticks] for s in series.values() for n in s
        }
        ordered = [_in_order(own, bounds) for own in series.values()]
        self._resources = np.array([resource for resource, _ in ordered], np.intp)
        self._numbers = np.array([number for _, own in ordered for number in own], np.intp)
        self._starts = np.cumsum([0, *map(len, series.values())])
        self._bounds = [
            np.array([bounds[number][row] for number in self._numbers.tolist()], t.dtype).reshape(-1, 2).T
            for row, t in enumerate(rules.ticks)
        ]

    def find(self, states: Integers, codes: Integers, levels: Levels) -> Integers:
        """For each run, the number of the entry whose condition holds, or NO_ENTRY."""
        firsts, seconds, which = distinct_pairs(states, codes)
        entries = np.full(len(states), NO_ENTRY)
        for pairs, found in self._index.holding(self._states.rows(firsts), seconds):
            series = spread(pairs, found, len(firsts))[which]
            runs = np.flatnonzero(series >= 0)
            series, own = series[runs], select(levels, runs) if len(runs) < len(states) else levels
            first, places = self._starts[series], self._last_begun(series, own)
            # That is the entry, unless the series differs on several resources or has a gap.
            while not (within := self._within(places, own)).all():
                entries[runs[within]] = self._numbers[places[within]]
                left = ~within & (places > first)
                runs, first, places, own = runs[left], first[left], places[left] - 1, select(own, left)
            entries[runs] = self._numbers[places]
        return entries

    def _last_begun(self, series: Integers, levels: Levels) -> Integers:
        """By bisection, the place of the last entry whose range begins at or below the run's level."""
        low, high = self._starts[series], self._starts[series + 1]
        while (runs := np.flatnonzero(high - low > 1)).size:
            middle, resources = (low[runs] + high[runs]) // 2, self._resources[series[runs]]
            begun = np.zeros(len(runs), bool)
            for row, ((least, _), level) in enumerate(zip(self._bounds, levels, strict=True)):
                begun |= (resources == row) & (least[middle] <= level[runs])
            low[runs[begun]], high[runs[~begun]] = middle[begun], middle[~begun]
        return low

    def _within(self, places: Integers, levels: Levels) -> NDArray[np.bool_]:
        within = np.ones(len(places), bool)
        for (least, below), level in zip(self._bounds, levels, strict=True):
            within &= (least[places] <= level) & (level < below[places])
        return within


def _in_order(
    entries: list[int], bounds: Mapping[int, Sequence[tuple[float, float]]]
) -> tuple[int, list[int]]:
    """The resource on which the entries begin at the most different levels, and the entries in its order."""
    if len(entries) == 1:
        return 0, entries
    resources = range(len(bounds[entries[0]]))
    resource = max(resources, key=lambda row: len({bounds[number][row][0] for number in entries}))
    return resource, sorted(entries, key=lambda number: bounds[number][resource])
