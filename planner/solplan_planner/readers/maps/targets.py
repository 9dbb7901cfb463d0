"""A map's instruments and targets."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from solplan_planner.mission.model import Resource, exact
from solplan_planner.mission.places import Place, show
from solplan_planner.mission.quantities import check_number
from solplan_planner.readers import fields
from solplan_planner.readers.fields import given
from solplan_planner.readers.maps import values
from solplan_planner.readers.maps.chart import CLOCK, STORAGE, Instrument, Target

_INSTRUMENT_KEYS = ("setup", "setup_failure", "measure", "failure", "retry", "data")
_TARGET_KEYS = ("instrument", "opens", "closes", "track_from", "track_loss", *_INSTRUMENT_KEYS)


def read_instruments(data: object, place: Place, resources: Collection[str]) -> dict[str, Instrument]:
    instruments = {}
    for name, entry in fields.mapping(data, place).items():
        here = place.item(name, "instrument", name)
        figures = fields.record(entry, here, optional=_INSTRUMENT_KEYS)
        instruments[name] = _with_figures(Instrument(), figures, here, resources)
    return instruments


def read_target(
    entry: dict[str, Any],
    place: Place,
    sites: Collection[str],
    instruments: Mapping[str, Instrument],
    resources: Mapping[str, Resource],
) -> Target:
    fields.record(entry, place, ("name", "site", "reward"), _TARGET_KEYS)
    if entry.get("instrument") is not None:
        base = instruments[
            values.reference(entry["instrument"], place / "instrument", "instrument", instruments)
        ]
    elif len(instruments) > 1:
        raise place.error("'instrument' is missing, and the map has more than one")
    else:
        base = next(iter(instruments.values()), Instrument())
    viewpoints = given(entry, "track_from", [])
    track_from = dict.fromkeys(
        values.reference(site, place / "track_from", "site", sites)
        for site in (viewpoints if isinstance(viewpoints, list) else [viewpoints])
    )
    track_loss = values.chance(given(entry, "track_loss", 0), place / "track_loss")
    if track_loss and not track_from:
        raise (place / "track_loss").error("only a target with 'track_from' is tracked, and can be lost")
    opens, closes = _window(entry, place, resources)
    return Target(
        name=entry["name"],
        site=values.reference(entry["site"], place / "site", "site", sites),
        reward=check_number(fields.number(entry["reward"]), place / "reward"),
        instrument=_with_figures(base, entry, place, resources),
        opens=opens,
        closes=closes,
        track_from=tuple(track_from),
        track_loss=track_loss,
    )


def _with_figures(
    base: Instrument, entry: dict[str, Any], place: Place, resources: Collection[str]
) -> Instrument:
    def cost(key: str) -> dict[str, Any]:
        return {**getattr(base, key), **values.cost(entry.get(key), place / key, resources)}

    instrument = replace(
        base,
        setup=cost("setup"),
        measure=cost("measure"),
        setup_failure=values.chance(
            given(entry, "setup_failure", base.setup_failure), place / "setup_failure"
        ),
        failure=values.chance(given(entry, "failure", base.failure), place / "failure"),
        retry=values.switch(given(entry, "retry", base.retry), place / "retry"),
        data=values.quantity(given(entry, "data", base.data), place / "data"),
    )
    if (instrument.setup or instrument.setup_failure) and values.is_free(instrument.setup):
        raise (place / "setup").error("a set-up can be repeated, so it must always cost something")
    if (
        instrument.retry
        and instrument.failure
        and not instrument.setup
        and values.is_free(instrument.measure)
    ):
        raise (place / "measure").error("a measurement that can be retried must always cost something")
    if instrument.data and STORAGE not in resources:
        raise (place / "data").error(f"data needs a resource named {show(STORAGE)} to go into")
    if instrument.data and STORAGE in instrument.measure:
        raise (place / "data").error(f"give either 'data' or a cost in {show(STORAGE)}, not both")
    return instrument


def _window(
    entry: dict[str, Any], place: Place, resources: Mapping[str, Resource]
) -> tuple[Fraction | None, Fraction | None]:
    """The time that is left when the window opens and when it closes; None where that is no constraint."""
    elapsed = {
        key: exact(values.quantity(entry[key], place / key))
        for key in ("opens", "closes")
        if entry.get(key) is not None
    }
    if not elapsed:
        return None, None
    if CLOCK not in resources:
        raise (place / next(iter(elapsed))).error(f"a window needs a resource named {show(CLOCK)}")
    day = resources[CLOCK].capacity
    opens, closes = elapsed.get("opens", Fraction(0)), elapsed.get("closes", day)
    if "closes" in elapsed and opens > closes:
        raise place.error(f"the window opens at {float(opens):g}, after it closes at {float(closes):g}")
    return day - opens if opens else None, day - closes if closes < day else None
