"""The rules for single numbers, names and amounts."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from solplan_planner.mission.model import Amount, Normal, Number, Table, Uniform, exact, support
from solplan_planner.mission.places import Place, show

MAX_MAGNITUDE = 10**15
MAX_NAME_LENGTH = 1000
PROBABILITY_TOLERANCE = 1e-6
# Further out in a normal's tail than this, floats cannot hold its mass.
_MAX_DEVIATIONS = 30
_PLAIN = (int, float)


def check_name(name: object, place: Place) -> str:
    if not isinstance(name, str):
        raise place.error(f"expected a name, not {show(name)}; put it in quotes if it is one")
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise place.error(f"a name must have from 1 to {MAX_NAME_LENGTH:,} characters")
    if not name.isascii() and any("\ud800" <= char <= "\udfff" for char in name):
        raise place.error(f"{show(name)} is not valid Unicode")
    return name


def check_number(number: object, place: Place) -> Number:
    if isinstance(number, bool) or not isinstance(number, (int, float, Fraction)):
        quoted = isinstance(number, str) and number.replace(".", "", 1).isdigit()
        raise place.error(f"expected a number, not {show(number)}" + "; remove the quotes" * quoted)
    if not -MAX_MAGNITUDE <= number <= MAX_MAGNITUDE:
        if isinstance(number, float) and not math.isfinite(number):
            raise place.error(f"expected a finite number, not {'NaN' if math.isnan(number) else 'infinity'}")
        raise place.error(f"{show(number)} is past the limit of {MAX_MAGNITUDE:.0e} either way")
    return number


def check_not_negative(number: object, place: Place) -> Number:
    if (checked := check_number(number, place)) < 0:
        raise place.error(f"must not be negative, but is {show(number)}")
    return checked


def check_probability(probability: object, place: Place) -> float:
    checked = check_number(probability, place)
    if not 0 <= checked <= 1 + PROBABILITY_TOLERANCE:
        raise place.error(f"a probability must be from 0 to 1, not {show(probability)}")
    return float(checked)


def check_demand(chance: object, place: Place) -> float:
    """The chance with which a goal is required. Unlike the odds of outcomes, it is never a rounded sum."""
    if isinstance(chance, bool):
        raise place.error(f"expected a chance such as 0.999, not {show(chance)}")
    checked = check_number(chance, place)
    if not 0 <= checked <= 1:
        hint = f"; for a percentage write {float(checked):.12g}% or {checked / 100.0:.12g}"
        raise place.error(f"a chance must be from 0 to 1, not {show(chance)}" + hint * (1 < checked <= 100))
    return float(checked)


def check_total(probabilities: Iterable[float], place: Place) -> None:
    total = math.fsum(probabilities)
    if round(abs(total - 1), 12) > PROBABILITY_TOLERANCE:
        raise place.error(f"the probabilities sum to {total:.10g}, not 1")


def check_amount(amount: Amount, place: Place) -> None:
    if isinstance(amount, Table):
        _check_table(amount, place / "table")
    elif isinstance(amount, Uniform):
        _check_bounds(amount.min, amount.max, place / "uniform")
    elif isinstance(amount, Normal):
        _check_normal(amount, place / "normal")
    else:
        check_not_negative(amount, place)


def _check_table(table: Table, place: Place) -> None:
    for index, row in enumerate(table.rows):
        # The quick test that nearly every row passes.
        if type(row) is tuple and len(row) == 2:
            value, chance = row
            if (
                type(value) in _PLAIN
                and type(chance) in _PLAIN
                and 0 <= value <= MAX_MAGNITUDE
                and 0 <= chance <= 1
            ):
                continue
        here = place / index
        if not isinstance(row, Sequence) or len(row) != 2:
            raise here.error("expected a row of [value, probability]")
        check_not_negative(row[0], here)
        check_probability(row[1], here)
    check_total((probability for _, probability in table.rows), place)


def _check_bounds(low: Number, high: Number, place: Place) -> None:
    if float(check_not_negative(low, place / "min")) > float(check_not_negative(high, place / "max")):
        raise place.error(f"min {float(low):g} is above max {float(high):g}")


def _check_normal(normal: Normal, place: Place) -> None:
    check_not_negative(normal.sd, place / "sd")
    if normal.min is None and normal.max is None:
        check_not_negative(normal.mean, place / "mean")
        return
    check_number(normal.mean, place / "mean")
    for key, bound in (("min", normal.min), ("max", normal.max)):
        if bound is not None:
            check_not_negative(bound, place / key)
    low, high = support(normal)
    if low > high:
        default = "" if None not in (normal.min, normal.max) else " (the default is 4 sd from the mean)"
        raise place.error(f"min {float(low):g} is above max {float(high):g}{default}")
    mean = exact(normal.mean)
    if max(low - mean, mean - high) > _MAX_DEVIATIONS * exact(normal.sd):
        raise place.error(f"no probability is left between min {float(low):g} and max {float(high):g}")
