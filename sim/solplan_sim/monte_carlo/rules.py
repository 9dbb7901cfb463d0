"""A mission's odds, amounts and rewards, applied to many runs at once."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from solplan_planner.mission.bulk import Memo
from solplan_planner.mission.model import Amount, Mission, Reward, pieces
from solplan_sim.monte_carlo.flows import Flows
from solplan_sim.monte_carlo.ticks import Floats, Integers, Sampler, TickArray, Ticks, shares

Levels: TypeAlias = list[TickArray]
"""By resource, the level of each run."""


class Rules:
    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.ticks = [Ticks(mission, resource) for resource in mission.resources]
        self.outcomes = [outcome for action in mission.actions for outcome in action.outcomes]
        self.ends = np.array([outcome.end for outcome in self.outcomes], bool)
        # The outcomes of entry k share the numbers from 2k to 2k + 1.
        known: Memo[tuple[float, ...], list[float]] = Memo(lambda odds: shares(list(odds)).tolist())
        odds = [known[tuple([o.probability for o in action.outcomes])] for action in mission.actions]
        entries = np.repeat(np.arange(len(odds)), np.fromiter(map(len, odds), np.intp))
        self._odds = 2 * entries + np.fromiter(chain.from_iterable(odds), np.float64)
        self._flows = Flows(mission, self.outcomes, self.ticks)
        self._samplers: dict[tuple[str, int], Sampler] = {}

    def initial_levels(self, size: int, random: np.random.Generator) -> Levels:
        return [
            np.minimum(self._draw(t, resource.initial, size, random).astype(t.dtype), _top(t))
            for t, resource in zip(self.ticks, self.mission.resources, strict=True)
        ]

    def in_units(self, levels: Levels) -> Floats:
        return np.array([t.in_units(level) for t, level in zip(self.ticks, levels, strict=True)])

    def draw_outcomes(self, entries: Integers, random: np.random.Generator) -> Integers:
        # From just above 2k, so that rounding cannot pick an outcome of probability 0 or of another entry.
        places = np.maximum(2 * entries + random.random(len(entries)), np.nextafter(2.0 * entries, np.inf))
        return np.asarray(np.searchsorted(self._odds, places))

    def spend(self, outcomes: Integers, levels: Levels, random: np.random.Generator) -> Floats:
        """Change the levels in place, and return what each run's outcome pays on arrival."""
        grouped = [(self.outcomes[number], runs) for number, runs in groups(outcomes)]
        starts = {base: levels[base].copy() for base in self._flows.bases}
        drawn = {base: np.zeros_like(start) for base, start in starts.items()}
        for outcome, runs in grouped:
            for row, (t, level) in enumerate(zip(self.ticks, levels, strict=True)):
                if t.name in outcome.consumes:
                    level[runs] -= (taken := self._draw(t, outcome.consumes[t.name], len(runs), random))
                    if row in drawn:
                        drawn[row][runs] = taken
                elif t.name in outcome.restores:
                    level[runs] += self._draw(t, outcome.restores[t.name], len(runs), random)
        for row, taken in self._flows.taken(outcomes, starts, drawn):
            levels[row] -= taken
        for t, level in zip(self.ticks, levels, strict=True):
            np.minimum(level, _top(t), out=level)
        paid = np.zeros(len(outcomes))
        for outcome, runs in grouped:
            if outcome.reward:
                paid[runs] = self.pays(outcome.reward, select(levels, runs))
        return paid

    def keep_reserves(self, levels: Levels) -> NDArray[np.bool_]:
        """Whether each run has not overrun."""
        return np.asarray(np.all([x >= t.reserve for t, x in zip(self.ticks, levels, strict=True)], axis=0))

    def pays(self, reward: Reward, levels: Levels) -> Floats:
        paid = np.zeros(len(levels[0]))
        for piece in reversed(pieces(reward)):
            holds, value = np.ones(len(paid), bool), np.full(len(paid), float(piece.value))
            for t, level in zip(self.ticks, levels, strict=True):
                if t.name in piece.when:
                    low, high = t.bounds(piece.when)
                    holds &= (low <= level) & (level < high)
                if t.name in piece.per:
                    value += float(piece.per[t.name]) * t.in_units(level)
            paid[holds] = value[holds]
        return paid

    def _draw(self, ticks: Ticks, amount: Amount, size: int, random: np.random.Generator) -> TickArray:
        # By identity, since a table's rows need not be hashable; the mission keeps every amount alive.
        key = ticks.name, id(amount)
        if key not in self._samplers:
            self._samplers[key] = ticks.sampler(amount)
        return self._samplers[key](random, size)


def select(arrays: Sequence[TickArray], runs: Integers | NDArray[np.bool_]) -> Levels:
    return [items[runs] for items in arrays]


def groups(keys: Integers) -> Iterator[tuple[int, Integers]]:
    """Each distinct key (none negative), ascending, with the places where it stands."""
    counts = np.bincount(keys)
    # Narrow keys are sorted by radix.
    order = np.argsort(keys.astype(np.min_scalar_type(len(counts))), kind="stable")
    ends = np.cumsum(counts)
    for key in np.flatnonzero(counts).tolist():
        yield key, order[ends[key] - counts[key] : ends[key]]


def _top(ticks: Ticks) -> TickArray:
    return np.array(ticks.capacity, ticks.dtype)
