"""The pieces that mission files and rover maps share, from plain data to the model.

These check shapes and keys. The values inside are checked by `validate`, whatever the mission's source.
"""

import re
from collections.abc import Collection
from fractions import Fraction
from itertools import chain
from typing import Any

from solplan_planner.mission.model import Amount, Normal, Piece, Range, Resource, Reward, Table, Uniform
from solplan_planner.mission.places import Place, show, unknown
from solplan_planner.mission.quantities import check_demand, check_name, check_number

FORMAT_VERSION = 1

_RATIO = re.compile(r"-?[0-9]{1,400}/[1-9][0-9]{0,400}")
_PERCENTAGE = re.compile(r"([0-9]{1,3}(?:\.[0-9]{1,400})?) ?%")


def mapping(data: object, place: Place) -> dict[str, Any]:
    """A mapping with keys of the author's choice. A key with nothing after it holds an empty one."""
    if isinstance(data, dict):
        return data
    if data is None:
        return {}
    raise place.error(f"expected a mapping, not {show(data)}")


def record(
    data: object, place: Place, required: Collection[str] = (), optional: Collection[str] = ()
) -> dict[str, Any]:
    """A mapping with fixed keys."""
    fields = mapping(data, place)
    for key, value in fields.items():
        if key not in optional and key not in required:
            cause = unknown("key", key, (*required, *optional))
            if value is None and key.isdigit():
                cause = f"unknown key {show(key)}; write decimals with a point, not a comma"
            elif value is None and ":" in key:
                cause = f"unknown key {show(key)}; put a space after the colon"
            error = place.error(cause)
            error.path += (key,)
            raise error
    for key in required:
        if fields.get(key) is None:
            raise place.error(f"{show(key)} is missing")
    return fields


def given(entry: dict[str, Any], key: str, default: object) -> Any:
    """The value of an optional key, which may also be there with nothing after it."""
    return default if entry.get(key) is None else entry[key]


def sequence(data: object, place: Place) -> list[Any]:
    if isinstance(data, list):
        return data
    if data is None:
        return []
    raise place.error(f"expected a list, not {show(data)}")


def name(data: object, place: Place) -> str:
    return check_name(str(data) if type(data) is int and abs(data) < 10**30 else data, place)


def number(data: object) -> Any:
    """A ratio such as `1/3` as a fraction, and anything else as it is."""
    return Fraction(data) if isinstance(data, str) and _RATIO.fullmatch(data) else data


def share(data: object) -> Any:
    """A percentage such as `99.9%` or a ratio as a fraction, and anything else as it is."""
    percentage = _PERCENTAGE.fullmatch(data) if isinstance(data, str) else None
    return Fraction(percentage[1]) / 100 if percentage else number(data)


def probability(data: object) -> Any:
    chance = share(data)
    return float(chance) if isinstance(chance, Fraction) and abs(chance) <= 1 else chance


def demand(entry: dict[str, Any], place: Place) -> float | None:
    """The entry's `at_least`, if it has one."""
    if "at_least" not in entry:
        return None
    # An empty value is refused, or a half-written demand would quietly be none.
    if entry["at_least"] is None:
        raise (place / "at_least").error("expected a chance such as 0.999")
    chance = share(entry["at_least"])
    if isinstance(chance, Fraction) and chance > 1:
        raise (place / "at_least").error(f"a chance cannot be above 100%, but is {show(entry['at_least'])}")
    return check_demand(chance, place / "at_least")


def amount(data: object, place: Place) -> Amount:
    if not isinstance(data, dict):
        plain: Amount = number(data)
        return plain
    kinds = record(data, place, optional=("table", "uniform", "normal"))
    if len(kinds) != 1:
        raise place.error("expected a number, or exactly one of 'table', 'uniform' and 'normal'")
    if "uniform" in kinds:
        fields = record(kinds["uniform"], place / "uniform", ("min", "max"))
        return Uniform(number(fields["min"]), number(fields["max"]))
    if "normal" in kinds:
        fields = record(kinds["normal"], place / "normal", ("mean", "sd"), ("min", "max"))
        return Normal(**{key: number(value) for key, value in fields.items()})
    rows = sequence(kinds["table"], place / "table")
    for index, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != 2:
            raise (place / "table" / index).error("expected a row of [value, probability]")
    if set(map(type, chain.from_iterable(rows))) <= {int, float}:
        return Table(tuple(map(tuple, rows)))
    return Table(tuple((number(value), probability(chance)) for value, chance in rows))


def amounts(data: object, place: Place) -> dict[str, Amount]:
    return {key: amount(value, place / key) for key, value in mapping(data, place).items()}


def level_range(data: object, place: Place) -> Range:
    if not isinstance(data, dict):
        raise place.error(f"a resource takes a range such as {{min: 5, below: 10}}, not {show(data)}")
    fields = record(data, place, optional=("min", "below"))
    return Range(number(fields.get("min")), number(fields.get("below")))


def reward(data: object, place: Place) -> Reward:
    if isinstance(data, dict):
        raise place.error("expected a number or a list of pieces, not a mapping; put it in [ ]")
    if not isinstance(data, list):
        plain: Reward = number(data)
        return plain
    return tuple(_piece(piece, place / index) for index, piece in enumerate(data))


def _piece(data: object, place: Place) -> Piece:
    fields = record(data, place, ("value",), ("when", "per"))
    when = mapping(fields.get("when"), place / "when")
    return Piece(
        number(fields["value"]),
        {key: level_range(value, place / "when" / key) for key, value in when.items()},
        {key: number(value) for key, value in mapping(fields.get("per"), place / "per").items()},
    )


def resources(data: object, place: Place) -> tuple[Resource, ...]:
    return tuple(
        _resource(key, value, place.item(key, "resource", key)) for key, value in mapping(data, place).items()
    )


def _resource(key: str, data: object, place: Place) -> Resource:
    if not isinstance(data, dict):
        raise place.error(f"expected a mapping such as {{initial: 60}}, not {show(data)}")
    fields = record(data, place, ("initial",), ("max", "unit", "resolution"))
    return Resource(
        key,
        amount(fields["initial"], place / "initial"),
        number(fields.get("max")),
        "" if fields.get("unit") in (None, "") else name(fields["unit"], place / "unit"),
        number(fields.get("resolution")),
    )


def check_version(data: dict[str, Any]) -> None:
    """Done first, so that a newer file is not blamed for its new keys."""
    place = Place() / "version"
    if (version := check_number(given(data, "version", FORMAT_VERSION), place)) != FORMAT_VERSION:
        raise place.error(f"this release of solplan reads format version {FORMAT_VERSION}, not {version}")
