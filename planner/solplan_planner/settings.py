"""Checking what `plan` is asked for, before any work is done."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from solplan_planner.heuristics import HEURISTICS
from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.model import Mission, Number, exact
from solplan_planner.mission.places import unknown
from solplan_planner.mission.quantities import MAX_MAGNITUDE
from solplan_planner.search.algorithms import ALGORITHMS


def check_settings(
    epsilon: float, time_limit: float | None, memory_limit: float | None, heuristic: str, algorithm: str
) -> None:
    if not 0 <= epsilon < math.inf:
        raise MissionError(f"epsilon must be 0 or more, not {epsilon}")
    for name, limit in (("time limit", time_limit), ("memory limit", memory_limit)):
        if limit is not None and not 0 < limit < math.inf:
            raise MissionError(f"the {name} must be more than 0, not {limit}")
    for kind, name, known in (("heuristic", heuristic, HEURISTICS), ("algorithm", algorithm, ALGORITHMS)):
        if name not in known:
            raise MissionError(f"unknown {kind} {name!r}; choose from {', '.join(known)}")


def covering(
    mission: Mission, cover: Mapping[str, tuple[Number, Number]]
) -> tuple[Mission, dict[str, tuple[Fraction, Fraction]]]:
    """The mission with room for the ranges of initial levels, and those ranges as exact numbers."""
    resources = {resource.name: resource for resource in mission.resources}
    ranges = {}
    for name, (low, high) in cover.items():
        if name not in resources:
            raise MissionError(f"cannot cover: {unknown('resource', name, resources)}")
        if not 0 <= low <= high <= MAX_MAGNITUDE:
            raise MissionError(
                f"cannot cover {name!r} from {low} to {high}: the range must run upwards, within 0 to 1e15"
            )
        resource, ranges[name] = resources[name], (exact(low), exact(high))
        if exact(high) > resource.capacity:
            if resource.max is not None:
                raise MissionError(f"cannot cover {name!r} up to {high}: its max is {float(resource.max):g}")
            resources[name] = replace(resource, max=high)
    return replace(mission, resources=tuple(resources.values())), ranges
