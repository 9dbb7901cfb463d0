"""Writing tied amounts, drains and gains out as plain outcomes, which is all that the planner knows.

An amount that is tied to the time becomes one outcome for each time that the step may take. That is exact if
the times are numbers and tables. Where they are rounded anyway, so is the tied amount, and in a large mission
neighbouring times share an outcome. Each amount keeps its distribution, but follows the other less closely.
"""

import math
from bisect import bisect_right
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import accumulate, groupby, product
from operator import mul
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from solplan_planner.mission.bands import Bands
from solplan_planner.mission.bulk import ByAmount, ByIdentity, Memo, paced
from solplan_planner.mission.model import (
    Action,
    Amount,
    Flow,
    Mission,
    Number,
    Outcome,
    Range,
    Table,
    exact,
    rows,
    support,
)
from solplan_planner.mission.overlap import interval
from solplan_planner.mission.ties import flows_of

MOST_OUTCOMES = 3_000
"""Past this, neighbouring times share an outcome. Twice as many take about twice the time to plan."""
_FEWEST_GROUPS = 2
_Floats: TypeAlias = NDArray[np.float64]
_Rows: TypeAlias = Sequence[tuple[Fraction, float]]
"""Values with their chances."""
_Part: TypeAlias = tuple[float, Amount]
"""Some of an amount's values: their chance, and the amount given that it is one of them."""
_Spending: TypeAlias = tuple[float, Mapping[str, Amount], Mapping[str, Amount]]
"""A chance, what is then consumed, and what is restored."""


def untied(mission: Mission, resolutions: Mapping[str, Fraction]) -> Mission:
    """The mission without ties, drains and gains. Its amounts must be tables at these resolutions."""
    bands = Bands(mission, resolutions)
    entries = [(action, *band) for action in paced(mission.actions) for band in bands.of(action)]
    count = sum(len(action.outcomes) for action, _, _ in entries)
    joint = _Joint(mission, resolutions, max(MOST_OUTCOMES // max(count, 1), _FEWEST_GROUPS))
    actions = tuple(
        Action(action.name, when, tuple(part for o in action.outcomes for part in joint.outcomes(o, start)))
        for action, when, start in paced(entries)
    )
    return replace(mission, resources=tuple(replace(r, flows=()) for r in mission.resources), actions=actions)


class _Periods:
    """A resource's flows. A long mission has hundreds, of which one step meets few."""

    def __init__(self, flows: Sequence[Flow]) -> None:
        self._steady = [flow for flow in flows if flow.levels == Range()]
        self._timed = [flow for flow in flows if flow.levels != Range()]
        self._lows, self._highs = np.array([interval(flow.levels) for flow in self._timed]).reshape(-1, 2).T
        self._longest = ByAmount(lambda amount: support(amount)[1])

    def met(self, outcome: Outcome, start: Fraction) -> list[Flow]:
        if not self._timed:
            return self._steady
        clock = self._timed[0].per
        end = start - self._longest(outcome.consumes.get(clock, 0))
        numbers = np.flatnonzero((self._lows <= float(start)) & (self._highs >= float(end)))
        # A flow of 0 makes a step between two periods get the same rounding as a step within one.
        return [*self._steady, *([self._timed[n] for n in numbers.tolist()] or [Flow(clock, 0)])]


class _Joint:
    """Splits outcomes by the amounts that others are tied to, which are called bases here."""

    def __init__(self, mission: Mission, resolutions: Mapping[str, Fraction], most_groups: int) -> None:
        self._mission, self._resolutions = mission, resolutions
        self._periods = {r.name: _Periods(r.flows) for r in mission.resources}
        self._known: dict[Hashable, list[_Spending]] = {}
        self._rows = ByAmount(rows)
        self._arrays = ByAmount(lambda amount: np.array(rows(amount), np.float64).T)
        self._float = ByIdentity[Number, float](float)
        self._points = ByAmount(lambda amount: [(p, value) for value, p in rows(amount)])
        self._groups = ByAmount(lambda amount: _groups(rows(amount), most_groups))
        self._multiples = {
            name: Memo[int, Fraction](partial(mul, step)) for name, step in resolutions.items()
        }

    def outcomes(self, outcome: Outcome, start: Fraction) -> Iterator[Outcome]:
        """For a step that starts at this level of the clock."""
        # A map has many legs of each length. Their tables are shared, and are slow to hash.
        amounts = (
            tuple(
                [
                    (name, (id(amount),) if isinstance(amount, Table) else amount)
                    for name, amount in each.items()
                ]
            )
            for each in (outcome.consumes, outcome.restores)
        )
        key = *amounts, *((name, *rates.items()) for name, rates in outcome.ties.items()), start
        if (spendings := self._known.get(key)) is None:
            spendings = self._known[key] = list(self._spendings(outcome, start))
        for chance, consumes, restores in spendings:
            chance *= outcome.probability
            yield Outcome(chance, outcome.name, outcome.set, consumes, restores, outcome.reward, outcome.end)

    def _spendings(self, outcome: Outcome, start: Fraction) -> Iterator[_Spending]:
        met = [replace(r, flows=self._periods[r.name].met(outcome, start)) for r in self._mission.resources]
        flows = flows_of(replace(self._mission, resources=met), outcome)
        bases = list(dict.fromkeys(flow.per for each in flows.values() for flow in each))
        splits = (
            (self._groups if b in self._resolutions else self._points)(outcome.consumes[b]) for b in bases
        )
        for groups in product(*splits):
            drawn = {base: amount for base, (_, amount) in zip(bases, groups, strict=True)}
            nets = (self._net(outcome, name, each, drawn, start) for name, each in flows.items())
            for parts in product(*nets):
                consumes, restores = {**outcome.consumes, **drawn}, dict(outcome.restores)
                chance = math.prod(chance for chance, _ in groups)
                for name, (gives, (share, amount)) in zip(flows, parts, strict=True):
                    (consumes if gives else restores).pop(name, None)
                    (restores if gives else consumes)[name] = amount
                    chance *= share
                yield chance, consumes, restores

    def _net(
        self, outcome: Outcome, name: str, flows: Sequence[Flow], drawn: Mapping[str, Amount], start: Fraction
    ) -> list[tuple[bool, _Part]]:
        """All that an outcome takes of a resource, less what it gives, as `_by_sign` divides it."""
        sign, own = (
            (-1, outcome.restores[name]) if name in outcome.restores else (1, outcome.consumes.get(name, 0))
        )
        if not any(flow.per in self._resolutions for flow in flows):
            net: _Rows = [(sign * value, p) for value, p in self._rows(own)]
            for base, amount in drawn.items():
                own_flows = [flow for flow in flows if flow.per == base]
                tied = [(sum(f.over(start, d, exact) for f in own_flows), p) for d, p in self._rows(amount)]
                net = _gathered((a + b, p * q) for a, p in net for b, q in tied)
            return _by_sign([value for value, _ in net], [(abs(value), p) for value, p in net])
        values, chances = self._arrays(own)
        values, level = sign * values, float(start)
        for base, amount in drawn.items():
            times, odds = self._arrays(amount)
            taken = sum((self._over(flow, level, times) for flow in flows if flow.per == base), 0 * times)
            values, chances = np.add.outer(values, taken).ravel(), np.outer(chances, odds).ravel()
        steps, odds = _shared_out(values / self._float(self._resolutions[name]), chances)
        sizes = map(self._multiples[name].__getitem__, np.abs(steps).tolist())
        return _by_sign(steps.tolist(), list(zip(sizes, odds.tolist(), strict=True)))

    def _over(self, flow: Flow, start: float, drawn: _Floats) -> _Floats:
        """As `Flow.over`, for many amounts at once."""
        least, below = flow.levels.min, flow.levels.below
        low = start - drawn if least is None else np.maximum(start - drawn, self._float(least))
        high = start if below is None else min(start, self._float(below))
        return self._float(flow.rate) * np.maximum(high - low, 0.0)


def _groups(points: _Rows, most: int) -> list[_Part]:
    """Neighbouring values together, in at most so many groups of about equal chance."""
    points = sorted(points)
    middles = [below - p / 2 for below, (_, p) in zip(accumulate(p for _, p in points), points, strict=True)]
    numbers = range(len(points)) if len(points) <= most else [min(int(m * most), most - 1) for m in middles]
    grouped = groupby(zip(numbers, points, strict=True), key=lambda pair: pair[0])
    return [_part([point for _, point in group]) for _, group in grouped]


def _shared_out(values: _Floats, chances: _Floats) -> tuple[NDArray[np.int64], _Floats]:
    """As whole numbers. Each value's chance is shared between the two nearest, so that the mean is kept."""
    # Rounding noise must not give a whole number a chance of the next.
    below, rest = np.divmod(values.round(9), 1)
    nearest, least = np.concatenate([below, below + 1]), below.min()
    if below.max() - least < len(nearest):  # Counting is much faster than sorting.
        wholes, places = np.arange(least, below.max() + 2), (nearest - least).astype(np.intp)
    else:
        wholes, places = np.unique(nearest, return_inverse=True)
    totals = np.bincount(places, np.concatenate([chances * (1 - rest), chances * rest]))
    return wholes[totals > 0].astype(np.int64), totals[totals > 0].astype(np.float64)


def _gathered(points: Iterable[tuple[Fraction, float]]) -> _Rows:
    total: dict[Fraction, float] = {}
    for value, chance in points:
        total[value] = total.get(value, 0.0) + chance
    return sorted(point for point in total.items() if point[1] > 0)


def _by_sign(taken: Sequence[Number], sizes: _Rows) -> list[tuple[bool, _Part]]:
    """An outcome moves a resource one way only. Each part comes with whether it gives, and does not take.

    `taken` ascends, in any unit, and `sizes` has the same amounts without their signs.
    """
    giving = bisect_right(taken, 0) if taken[0] < 0 else 0
    parts = (True, sizes[:giving][::-1]), (False, sizes[giving:])
    return [(gives, _part(points)) for gives, points in parts if points]


def _part(points: _Rows) -> _Part:
    chance = sum([p for _, p in points])
    return chance, points[0][0] if len(points) == 1 else Table(tuple([(v, p / chance) for v, p in points]))
