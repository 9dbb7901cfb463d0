"""Replacing a mission's uniform and normal amounts with tables: the model that "optimal" refers to."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Literal, TypeAlias

from solplan_planner.mission.errors import MissionError, MissionWarning
from solplan_planner.mission.model import Amount, Mission, Normal, Table, Uniform, exact, fixed_value, support

Rounding: TypeAlias = Literal["nearest", "up", "down"]

MAX_POINTS = 100_000
NOTABLE_SHIFT_OF_MEAN = 0.1
NOTABLE_SHIFT_OF_CAPACITY = 0.005
# A chosen resolution cuts a resource's range into about this many steps, by the number of resources.
_STEPS = {1: 200, 2: 100}
_STEPS_OTHERWISE = 30
# In deviations: a normal cut narrower than the first is uniform, and it has no mass beyond the second.
_FLAT_WITHIN, _FAR = 1e-8, Fraction(100)


def discretise(mission: Mission) -> Mission:
    """The same mission with only numbers and tables for amounts."""
    steps = _affordable_resolutions(mission)

    def tables(amounts: Mapping[str, Amount]) -> dict[str, Amount]:
        return {name: discretise_amount(amount, steps.get(name)) for name, amount in amounts.items()}

    return replace(
        mission,
        resources=tuple(
            replace(r, initial=discretise_amount(r.initial, steps.get(r.name))) for r in mission.resources
        ),
        actions=tuple(
            replace(
                action,
                outcomes=tuple(
                    replace(o, consumes=tables(o.consumes), restores=tables(o.restores))
                    for o in action.outcomes
                ),
            )
            for action in mission.actions
        ),
    )


def resolutions(mission: Mission) -> dict[str, Fraction]:
    """The resolution, given or chosen, of each resource that has a uniform or normal amount."""
    means: dict[str, list[float]] = {}
    for _, resource, amount in continuous_amounts(mission):
        means.setdefault(resource, []).append(mean(amount))
    chosen = {}
    for r in mission.resources:
        if r.name not in means:
            continue
        if r.resolution is not None:
            chosen[r.name] = exact(r.resolution)
            continue
        typical = sorted(means[r.name])[(len(means[r.name]) - 1) // 2]
        even = float(r.capacity) / _STEPS.get(len(mission.resources), _STEPS_OTHERWISE)
        # Finer when typical amounts would otherwise vanish, but within reason.
        chosen[r.name] = _round_step(max(min(even, typical / 4), even / 5) or typical or 1)
    return chosen


def _affordable_resolutions(mission: Mission) -> dict[str, Fraction]:
    """The resolutions, for making tables: refused if any table would be too long."""
    steps = resolutions(mission)
    places = {(resource, amount): place for place, resource, amount in continuous_amounts(mission)}
    for (resource, amount), place in places.items():
        low, high = support(amount)
        if (high - low) / steps[resource] > MAX_POINTS and fixed_value(amount) is None:
            raise MissionError(
                f"{place}: at resolution {float(steps[resource]):g}, its {resource} has more than "
                f"{MAX_POINTS:,} points; use a coarser resolution"
            )
    return steps


def warn_of_coarse_resolution(mission: Mission) -> None:
    """Warn, once for each resource, of the amount whose mean discretising moves most, if that matters."""
    steps = _affordable_resolutions(mission)
    capacities = {r.name: float(r.capacity) for r in mission.resources}
    worst: dict[str, tuple[float, str]] = {}
    for place, resource, amount in continuous_amounts(mission):
        before, after = mean(amount), mean(discretise_amount(amount, steps[resource]))
        shift = abs(after - before)
        notable = max(NOTABLE_SHIFT_OF_MEAN * before, NOTABLE_SHIFT_OF_CAPACITY * capacities[resource])
        if shift > max(notable, worst.get(resource, (0, ""))[0]):
            message = (
                f"{place}: resolution {float(steps[resource]):g} moves the mean of its {resource} "
                f"from {before:.4g} to {after:.4g}; use a finer resolution"
            )
            worst[resource] = shift, message
    for _, message in worst.values():
        warnings.warn(message, MissionWarning, stacklevel=2)


def continuous_amounts(mission: Mission) -> Iterator[tuple[str, str, Uniform | Normal]]:
    """Each uniform or normal amount, as (where it stands, its resource, the amount)."""
    for r in mission.resources:
        if isinstance(r.initial, Uniform | Normal):
            yield "the initial level", r.name, r.initial
    for action in mission.actions:
        for outcome in action.outcomes:
            for name, amount in (*outcome.consumes.items(), *outcome.restores.items()):
                if isinstance(amount, Uniform | Normal):
                    yield f"action {action.name!r}", name, amount


def discretise_amount(amount: Amount, step: Fraction | None, rounding: Rounding = "nearest") -> Amount:
    """A table on multiples of `step` for a uniform or normal amount; any other amount as it is."""
    if not isinstance(amount, Uniform | Normal):
        return amount
    assert step is not None
    return _table(amount, step, rounding)


def mean(amount: Amount) -> float:
    if isinstance(amount, Table):
        return sum(float(value) * probability for value, probability in amount.rows)
    return _mean(amount) if isinstance(amount, Uniform | Normal) else float(amount)


@lru_cache(maxsize=4096)
def _mean(amount: Uniform | Normal) -> float:
    if (fixed := fixed_value(amount)) is not None:
        return float(fixed)
    low, high = support(amount)
    if isinstance(amount, Normal):
        a, b = _deviations(amount, (low, high))
        if b - a > _FLAT_WITHIN:
            mass = _normal_mass(a, b) * math.sqrt(2 * math.pi)
            return (
                float(amount.mean) + float(amount.sd) * (math.exp(-a * a / 2) - math.exp(-b * b / 2)) / mass
            )
    return float((low + high) / 2)


@lru_cache(maxsize=4096)
def _table(amount: Uniform | Normal, step: Fraction, rounding: Rounding) -> Table:
    fixed = fixed_value(amount)
    low, high = support(amount) if fixed is None else (fixed, fixed)
    # Point k takes the amounts from (k - lead) steps up to one step more.
    lead = {"nearest": Fraction(1, 2), "up": Fraction(1), "down": Fraction(0)}[rounding]
    first = math.floor(low / step + lead)
    if fixed is not None:
        masses = {math.ceil(fixed / step) if rounding == "up" else first: 1.0}
    else:
        inner = range(first + 1, math.ceil(high / step + lead))
        masses = dict(enumerate(_masses(amount, [low, *((k - lead) * step for k in inner), high]), first))
    if rounding == "nearest" and 0 in masses:
        masses[1] = masses.get(1, 0.0) + masses.pop(0)
    total = sum(masses.values())
    return Table(tuple((k * step, mass / total) for k, mass in sorted(masses.items()) if mass > 0))


def _masses(amount: Uniform | Normal, edges: Sequence[Fraction]) -> list[float]:
    """In proportion to the chance of each stretch. The edges are exact: as floats they can be equal."""
    if isinstance(amount, Normal):
        deviations = _deviations(amount, edges)
        if deviations[-1] - deviations[0] > _FLAT_WITHIN:
            return [_normal_mass(a, b) for a, b in pairwise(deviations)]
    width = edges[-1] - edges[0]
    return [float((b - a) / width) for a, b in pairwise(edges)]


def _deviations(normal: Normal, levels: Iterable[Fraction]) -> list[float]:
    centre, sd = exact(normal.mean), exact(normal.sd)
    return [float(min(max((level - centre) / sd, -_FAR), _FAR)) for level in levels]


def _normal_mass(a: float, b: float) -> float:
    # Work in the nearer tail, where erfc keeps its precision.
    if b < 0:
        a, b = -b, -a
    return (math.erfc(a / math.sqrt(2)) - math.erfc(b / math.sqrt(2))) / 2


def _round_step(size: float) -> Fraction:
    """The largest of 1, 2 or 5 times a power of ten that is at most `size`."""
    power = Fraction(10) ** math.floor(math.log10(size))
    return next((m * power for m in (5, 2) if float(m * power) <= size), power)
