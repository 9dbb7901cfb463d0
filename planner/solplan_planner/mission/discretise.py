"""Replacing a mission's distributions with tables: the model that "optimal" refers to."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise, starmap
from statistics import median_low
from typing import Any, Literal, TypeAlias

from solplan_planner.mission import distributions
from solplan_planner.mission.bulk import ByAmount, ByIdentity, paced
from solplan_planner.mission.errors import MissionError, MissionWarning
from solplan_planner.mission.model import (
    Action,
    Amount,
    Distribution,
    Gamma,
    LogNormal,
    Mission,
    Normal,
    Outcome,
    Resource,
    Samples,
    Skewed,
    Table,
    exact,
    support,
)
from solplan_planner.mission.ties import flows_of, has_ties

Rounding: TypeAlias = Literal["nearest", "up", "down"]

MAX_POINTS = 100_000
NOTABLE_SHIFT_OF_MEAN = 0.1
NOTABLE_SHIFT_OF_CAPACITY = 0.005
# A chosen resolution cuts a resource's range into about this many steps, by the number of resources.
_STEPS = {1: 200, 2: 100}
_STEPS_OTHERWISE = 30
_STEP_FOR_A_SPREAD = 1.5
"""A step of so many interquartile ranges moves a normal amount's mean by at most 0.3% of a step."""
_MOST_GROWTH = 6
"""Narrow amounts may multiply the combinations of levels about so many times. A proof slows as much."""
_SPREAD_OF_A_NORMAL = 1.35
# A normal amount that is truncated to fewer deviations than the first counts as uniform. It has no mass
# further out than the second.
_FLAT_WITHIN, _FAR = 1e-8, 100


def discretise(mission: Mission) -> Mission:
    """The same mission with only numbers and tables for amounts."""
    return Discretiser(mission).mission()


def resolutions(mission: Mission) -> dict[str, Fraction]:
    """The resolution, given or chosen, of each resource that has a distribution."""
    return Discretiser(mission).resolutions


def warn_of_coarse_resolution(mission: Mission) -> None:
    Discretiser(mission).warn_if_coarse()


@dataclass
class _Use:
    """A distribution of one resource, with the first place where it stands and their count."""

    place: str
    resource: str
    shape: "_AnyShape"
    count: int = 0


class Discretiser:
    """Reads a mission's continuous amounts once, for everything that is asked about them."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._shape = ByAmount(_shape)
        self._uses: dict[tuple[str, _AnyShape], _Use] = {}
        for place, resource, amount in continuous_amounts(mission):
            key = resource, self._shape(amount)
            if key not in self._uses:
                self._uses[key] = _Use(place, *key)
            self._uses[key].count += 1
        self._has_ties, self._tied_means = has_ties(mission), dict[str, list[float]]()
        self._lasting: dict[str, float] = {}
        """For a resource that others follow, the least of it in which one of those can be used up."""
        self._continuous = continuous = {resource for resource, _ in self._uses}
        self._capacities = capacities = {r.name: float(r.capacity) for r in mission.resources}
        tied, mean_of = paced(mission.actions if self._has_ties else ()), ByAmount(mean)
        for outcome in (outcome for action in tied for outcome in action.outcomes):
            for name, flows in flows_of(mission, outcome).items():
                if any(flow.per in continuous for flow in flows):
                    most = max(abs(float(flow.rate)) * mean_of(outcome.consumes[flow.per]) for flow in flows)
                    self._tied_means.setdefault(name, []).append(most)
                    for flow in (flow for flow in flows if flow.rate > 0):
                        lasts = capacities[name] / float(flow.rate)
                        self._lasting[flow.per] = min(self._lasting.get(flow.per, math.inf), lasts)
        continuous.update(self._tied_means)
        self.resolutions = {r.name: self._resolution(r) for r in mission.resources if r.name in continuous}

    def mission(self) -> Mission:
        """The mission with tables in the place of its continuous amounts, and nothing tied."""
        if not self._has_ties:
            return self._tabled()
        # It brings numpy with it, which reading and checking other missions should not wait for.
        from solplan_planner.mission.joint import untied

        return untied(self._tabled(), self.resolutions)

    def _tabled(self) -> Mission:
        if not self._uses:
            return self._mission

        def table(name: str, amount: Amount) -> Amount:
            return self._tables[name, self._shape(amount)] if isinstance(amount, Distribution) else amount

        @ByIdentity
        def outcome(o: Outcome) -> Outcome:
            consumes = {name: table(name, amount) for name, amount in o.consumes.items()}
            restores = {name: table(name, amount) for name, amount in o.restores.items()}
            fields: dict[str, Any] = {**vars(o), "consumes": consumes, "restores": restores}
            return Outcome(**fields)  # This takes half the time of `replace`.

        def resource(r: Resource) -> Resource:
            initial = table(r.name, r.initial)
            if r.reserve:  # No run starts below it, so rounding must not make one.
                initial = distributions.mapped(initial, lambda level: max(exact(level), exact(r.reserve)))
            return replace(r, initial=initial)

        return replace(
            self._mission,
            resources=tuple(map(resource, self._mission.resources)),
            actions=tuple(
                Action(a.name, a.when, tuple(map(outcome, a.outcomes))) for a in paced(self._mission.actions)
            ),
        )

    def warn_if_coarse(self) -> None:
        """Warn, once for each resource, of the amount whose mean discretising moves most, if that matters."""
        capacities = self._capacities
        steps = {name: float(step) for name, step in self.resolutions.items()}
        worst: dict[str, tuple[float, str]] = {}
        for key, use in paced(self._uses.items()):
            resource, before, table = use.resource, use.shape.mean, self._tables[key]
            notable = max(NOTABLE_SHIFT_OF_MEAN * before, NOTABLE_SHIFT_OF_CAPACITY * capacities[resource])
            if steps[resource] <= notable:
                continue  # No amount moves by more than a step.
            shift = abs((after := mean(table)) - before)
            if shift > max(notable, worst.get(resource, (0, ""))[0]):
                message = (
                    f"{use.place}: resolution {steps[resource]:g} moves the mean of its "
                    f"{resource} from {before:.4g} to {after:.4g}; use a finer resolution"
                )
                worst[resource] = shift, message
        for _, message in worst.values():
            warnings.warn(message, MissionWarning, stacklevel=3)

    def _resolution(self, resource: Resource) -> Fraction:
        if resource.resolution is not None:
            return exact(resource.resolution)
        uses = [use for use in self._uses.values() if use.resource == resource.name]
        means = [use.shape.mean for use in uses for _ in range(use.count)]
        typical = median_low(self._tied_means.get(resource.name, means))
        count = _STEPS.get(len(self._mission.resources), _STEPS_OTHERWISE)
        even = float(resource.capacity) / count
        if resource.name in self._tied_means:
            narrow = even = even / 2  # Rounding a tied amount spreads it twice as much as rounding any other.
        else:
            # Rounding moves the mean of a narrow amount, and a plan prefers the amounts that it made cheaper.
            spreads = sorted(spread for use in uses for spread in [use.shape.spread] * use.count)
            narrow = _STEP_FOR_A_SPREAD * spreads[len(spreads) // 4]
            # Rounding it also moves whatever is tied to it.
            narrow = min(narrow, self._lasting.get(resource.name, math.inf) / count)
            narrow = max(narrow, even / _MOST_GROWTH ** (1 / len(self._continuous)))
        # Finer when typical amounts or their spread would otherwise vanish, but within reason.
        return _round_step(max(min(even, typical / 4, narrow), even / 5) or typical or 1)

    @cached_property
    def _tables(self) -> "dict[tuple[str, _AnyShape], Table]":
        """Raises MissionError if any table would be too long."""
        for use in self._uses.values():
            if use.shape.has_too_many_points(step := self.resolutions[use.resource]):
                raise MissionError(
                    f"{use.place}: at resolution {float(step):g}, its {use.resource} has more than "
                    f"{MAX_POINTS:,} points; use a coarser resolution"
                )
        return {(name, s): s.table(self.resolutions[name], "nearest") for name, s in paced(self._uses)}


def continuous_amounts(mission: Mission) -> Iterator[tuple[str, str, Distribution]]:
    """Each distribution, as (where it stands, its resource, the amount)."""
    for r in mission.resources:
        if isinstance(r.initial, Distribution):
            yield "the initial level", r.name, r.initial
    for action in paced(mission.actions):
        for outcome in action.outcomes:
            for amounts in (outcome.consumes, outcome.restores) if outcome.restores else (outcome.consumes,):
                for name in amounts:
                    if isinstance(amount := amounts[name], Distribution):
                        yield f"action {action.name!r}", name, amount


def discretise_amount(amount: Amount, step: Fraction | None, rounding: Rounding = "nearest") -> Amount:
    """A table on multiples of `step` for a distribution; any other amount as it is."""
    if not isinstance(amount, Distribution):
        return amount
    assert step is not None
    return _table(amount, step, rounding)


def mean(amount: Amount) -> float:
    if isinstance(amount, Table):
        return sum(float(value) * probability for value, probability in amount.rows)
    return _shape(amount).mean if isinstance(amount, Distribution) else float(amount)


@lru_cache(maxsize=4096)
def _table(amount: Distribution, step: Fraction, rounding: Rounding) -> Table:
    return _shape(amount).table(step, rounding)


class _Shape:
    """A uniform or normal amount, in whole numbers of a small unit.

    The edges of its stretches must be exact, since as floats they can be equal, and fractions are slow.
    """

    def __init__(self, amount: Amount) -> None:
        centre, sd = (exact(amount.mean), exact(amount.sd)) if isinstance(amount, Normal) else (0, 0)
        ratios = [number.as_integer_ratio() for number in (*support(amount), centre, sd)]
        self._per_unit = math.lcm(*(denominator for _, denominator in ratios))
        self._low, self._high, self._centre, self._sd = (n * self._per_unit // d for n, d in ratios)
        if isinstance(amount, Normal) and not sd:
            self._low = self._high = min(max(self._centre, self._low), self._high)
        self.mean = (self._low + self._high) / (2 * self._per_unit)
        if deviations := self._deviations([self._low, self._high], 1):
            a, b = deviations
            mass = _normal_mass(a, b) * math.sqrt(2 * math.pi)
            self.mean = float(centre) + float(sd) * (math.exp(-a * a / 2) - math.exp(-b * b / 2)) / mass

    @property
    def spread(self) -> float:
        """About the interquartile range."""
        half = (self._high - self._low) / (2 * self._per_unit)
        return min(half, _SPREAD_OF_A_NORMAL * (self._sd / self._per_unit)) if self._sd else half

    def has_too_many_points(self, step: Fraction) -> bool:
        return (self._high - self._low) * step.denominator > MAX_POINTS * step.numerator * self._per_unit

    def table(self, step: Fraction, rounding: Rounding) -> Table:
        # In a unit that is so many times finer still, half a step is whole too.
        numerator, denominator = step.as_integer_ratio()
        finer, size = 2 * denominator, 2 * numerator * self._per_unit
        low, high = self._low * finer, self._high * finer
        # Point k takes the amounts from k steps less the lead, up to one step more.
        lead = {"nearest": size // 2, "up": size, "down": 0}[rounding]
        first = (low + lead) // size
        if low == high:
            masses = {-(-low // size) if rounding == "up" else first: 1.0}
        else:
            # The masses are in proportion to the chances of the stretches between these edges.
            edges = [low, *range((first + 1) * size - lead, high, size), high]
            if deviations := self._deviations(edges, finer):
                masses = dict(enumerate(starmap(_normal_mass, pairwise(deviations)), first))
            else:
                masses = dict(enumerate(((b - a) / (high - low) for a, b in pairwise(edges)), first))
        return _table_of(_never_free(masses, rounding), step)

    def _deviations(self, edges: Sequence[int], finer: int) -> list[float] | None:
        """How many deviations each edge is from the centre; None if the amount is uniform between them."""
        if not self._sd:
            return None
        centre, sd = self._centre * finer, self._sd * finer
        far = _FAR * sd
        deviations = [min(max(edge - centre, -far), far) / sd for edge in edges]
        return deviations if deviations[-1] - deviations[0] > _FLAT_WITHIN else None


class _SkewedShape:
    def __init__(self, amount: Skewed) -> None:
        self._amount, self.mean = amount, distributions.mean(amount)
        self._low, self._high = support(amount)

    @property
    def spread(self) -> float:
        if isinstance(self._amount, (LogNormal, Gamma)):  # Their quantiles are slow, and a map has thousands.
            return min(float(self._high - self._low) / 2, _SPREAD_OF_A_NORMAL * float(self._amount.sd))
        return distributions.quantile(self._amount, 0.75) - distributions.quantile(self._amount, 0.25)

    def has_too_many_points(self, step: Fraction) -> bool:
        return not isinstance(self._amount, Samples) and self._high - self._low > MAX_POINTS * step

    def table(self, step: Fraction, rounding: Rounding) -> Table:
        amount, lead = self._amount, Fraction({"nearest": 1, "up": 2, "down": 0}[rounding], 2)
        if isinstance(amount, Samples) or self._low == self._high:
            masses = defaultdict[int, float](float)
            for value, count in Counter(
                amount.values if isinstance(amount, Samples) else [self._low]
            ).items():
                steps = exact(value) / step
                point = math.ceil(steps) if rounding == "up" else math.floor(steps + lead)
                # Only a sample of 0 is free.
                free = isinstance(amount, Samples) and not value
                masses[point if free or rounding != "nearest" else max(point, 1)] += count
            return _table_of(masses, step)
        first, past = math.floor(self._low / step + lead), math.ceil(self._high / step + lead)
        size, shift = float(step), float(lead)
        below = [0.0, *(distributions.cdf(amount, (k - shift) * size) for k in range(first + 1, past)), 1.0]
        return _table_of(
            _never_free(dict(enumerate((b - a for a, b in pairwise(below)), first)), rounding), step
        )


_AnyShape: TypeAlias = _Shape | _SkewedShape


def _shape(amount: Amount) -> _AnyShape:
    return _SkewedShape(amount) if isinstance(amount, Skewed) else _Shape(amount)


def _never_free(masses: dict[int, float], rounding: Rounding) -> dict[int, float]:
    if rounding == "nearest" and 0 in masses:
        masses[1] = masses.get(1, 0.0) + masses.pop(0)
    return masses


def _table_of(masses: dict[int, float], step: Fraction) -> Table:
    """From masses by number of steps, which are in proportion to their chances."""
    numerator, denominator = step.as_integer_ratio()
    total, points = sum(masses.values()), sorted(masses.items())
    return Table(tuple((_ratio(k * numerator, denominator), m / total) for k, m in points if m > 0))


@lru_cache(maxsize=4096)
def _ratio(numerator: int, denominator: int) -> Fraction:
    return Fraction(numerator, denominator)


def _normal_mass(a: float, b: float) -> float:
    # Work in the nearer tail, where erfc keeps its precision.
    if b < 0:
        a, b = -b, -a
    return (math.erfc(a / math.sqrt(2)) - math.erfc(b / math.sqrt(2))) / 2


def _round_step(size: float) -> Fraction:
    """The largest of 1, 2 or 5 times a power of ten that is at most `size`."""
    power = Fraction(10) ** math.floor(math.log10(size))
    return next((m * power for m in (5, 2) if float(m * power) <= size), power)
