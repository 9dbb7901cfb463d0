"""The same mission with other initial levels or resolutions."""

from collections.abc import Mapping
from dataclasses import replace

from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.model import Amount, Mission, Number
from solplan_planner.mission.places import unknown
from solplan_planner.mission.validate import check_resources


def override(
    mission: Mission,
    *,
    initial: Mapping[str, Amount] | None = None,
    resolution: Mapping[str, Number] | None = None,
) -> Mission:
    """As if the file had been edited: a resource without a `max` is capped at its new initial level."""
    initial, resolution = initial or {}, resolution or {}
    resources = {resource.name: resource for resource in mission.resources}
    for name in (*initial, *resolution):
        if name not in resources:
            raise MissionError(unknown("resource", name, resources))
        old = resources[name]
        resources[name] = replace(
            old, initial=initial.get(name, old.initial), resolution=resolution.get(name, old.resolution)
        )
    check_resources(tuple(resources.values()))
    return replace(mission, resources=tuple(resources.values()))
