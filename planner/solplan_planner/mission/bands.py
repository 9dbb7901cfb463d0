"""Cutting an entry into bands of the clock, where a drain or a gain changes during the day.

A step that starts shortly before a change meets both rates, in shares that depend on when it starts. So
there, each level of the clock gets an entry of its own, or in a large mission, each few levels.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import pairwise

from solplan_planner.mission.bulk import ByAmount
from solplan_planner.mission.model import Action, Condition, Mission, Range, common_step, exact, rows

MOST_ENTRIES = 1_000
"""The most entries that bands may add. Twice as many take about twice the time to plan."""
_MOST_FLATTERY = 0.01
"""The share of a capacity by which a band may err in the vehicle's favour. Plans seek such errors out.

Much less makes the example rover, whose plan is tight, earn 3% less on the true distributions.
"""


class Bands:
    def __init__(self, mission: Mission, resolutions: Mapping[str, Fraction]) -> None:
        """The mission has only numbers and tables, and all its timed flows follow one clock."""
        timed = [(r.name, f) for r in mission.resources for f in r.flows if f.levels != Range() and f.rate]
        self._changes: list[Fraction] = []
        if not timed:
            return
        self._clock = clock = next(r for r in mission.resources if r.name == timed[0][1].per)
        ends = {exact(end) for _, f in timed for end in (f.levels.min, f.levels.below) if end is not None}
        self._changes = sorted(end for end in ends if 0 < end < clock.capacity)
        self._values = ByAmount(lambda amount: [value for value, _ in rows(amount)])
        amounts = (o.consumes.get(clock.name, 0) for action in mission.actions for o in action.outcomes)
        steps = {value for amount in amounts for value in self._values(amount)}
        starts = [min(value, clock.capacity) for value in self._values(clock.initial)]
        # Runs have only the levels that are `_phase` above a multiple of `_unit`.
        self._unit = (
            common_step(steps | {start - starts[0] for start in starts}) or clock.capacity or Fraction(1)
        )
        self._phase = starts[0] % self._unit

        width = self._unit
        if clock.name in resolutions:
            # From its middle, no start in such a band is off by more than one step of what is rounded anyway.
            fine = 2 * min(resolutions[name] / abs(exact(flow.rate)) for name, flow in timed)
            step = resolutions[clock.name]
            step /= next((n for n in (1, 2, 5, 10) if step / n <= fine), 10)
            width *= max(max(fine // step, 1) * step // width, 1)
        spanning = sum(min(self._longest(a) * len(self._changes), clock.capacity) for a in mission.actions)
        self._width = width * max(math.ceil(spanning / width / MOST_ENTRIES), 1)

        self._rises = dict.fromkeys(ends, 0.0)
        """By how much more a step takes below each change than above it, in shares of the capacities."""
        capacities = {r.name: float(r.capacity) or 1.0 for r in mission.resources}
        for name, flow in timed:
            for end, sign in (flow.levels.below, 1), (flow.levels.min, -1):
                if end is not None:
                    self._rises[exact(end)] += sign * float(flow.rate) / capacities[name]

    @property
    def are_exact(self) -> bool:
        """Whether each level that runs can have near a change has a band of its own."""
        return not self._changes or self._width == self._unit

    def of(self, action: Action) -> Iterator[tuple[Condition, Fraction]]:
        """For each band, the entry's condition there, and the level that stands for all of it."""
        if not self._changes:
            yield action.when, Fraction(0)
            return
        name, top, unit = self._clock.name, self._clock.capacity, self._unit
        own, longest = action.when.levels.get(name, Range()), self._longest(action)
        low, high = (
            exact(own.min or 0),
            top + unit if own.below is None else min(exact(own.below), top + unit),
        )
        edges = {edge for change in self._changes for edge in self._edges(change, longest)}
        inner = sorted(edge for edge in edges if longest and low < edge < high and edge <= top)
        for first, end in pairwise([low, *inner, high]):
            levels = Range(own.min if first == low else first, own.below if end == high else end)
            when = Condition(action.when.variables, {**action.when.levels, name: levels})
            yield when if inner else action.when, self._start(first, end)

    def _start(self, first: Fraction, end: Fraction) -> Fraction:
        """The middle of a band, or if that would flatter some of it too much, a level nearer its worst."""
        lowest, past = (math.ceil((level - self._phase) / self._unit) for level in (first, end))
        number, ahead = (lowest + past - 1) // 2, bisect_left(self._changes, end)
        if ahead and (rise := self._rises[self._changes[ahead - 1]]):
            slack = int(min(_MOST_FLATTERY / abs(rise) / self._unit, past - lowest))
            number = min(number, lowest + slack) if rise > 0 else max(number, past - 1 - slack)
        return self._phase + self._unit * number

    def _edges(self, change: Fraction, longest: Fraction) -> list[Fraction]:
        """Bands hug the change, so that a step which cannot meet it has its true rate."""
        first, units = change // self._unit, self._width // self._unit
        reach = math.ceil((change + longest) / self._unit) - first
        # Halving keeps the edges of all the actions few, since each is a threshold in the policy.
        while units > 1 and (half := math.ceil(units / 2)) >= reach:
            units = half
        return [(first + offset) * self._unit for offset in range(0, reach + units, units)]

    def _longest(self, action: Action) -> Fraction:
        return max(max(self._values(o.consumes.get(self._clock.name, 0))) for o in action.outcomes)
