"""From a mission to a policy: the steps in order."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Unpack

from solplan_planner.guarantees.constrained import Constrained
from solplan_planner.guarantees.corrections import earning_in_flight, holding_in_flight
from solplan_planner.guarantees.cover import Cover
from solplan_planner.guarantees.size.limit import Shrinker
from solplan_planner.guarantees.size.telemetry import unchanged_within
from solplan_planner.guarantees.unconstrained import Unconstrained
from solplan_planner.home.policy import with_way_home
from solplan_planner.kernels.jit import watching_compiler
from solplan_planner.mission.errors import MissionWarning
from solplan_planner.mission.model import Mission, Number
from solplan_planner.preparation import Prepared, prepare
from solplan_planner.result import Flight, Result, Status, with_warnings
from solplan_planner.search.limits import Limits
from solplan_planner.settings import Options, Settings
from solplan_planner.writing import Writer
from solplan_policies import Policy

_FOR_A_FLIGHT, _PASSES_TO_FINISH = 0.4, 2
"""Seconds for the flight of a required goal, and passes over the mission to write and load its way home."""
_FOR_VERSION_1 = 0.7
"""Seconds to solve and write the many more nodes that such a policy has."""
_FOR_SHRINKING, _SHARE_FOR_SHRINKING = 1.0, 0.35


def plan(
    mission: Mission,
    *,
    epsilon: float = 0.0,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    heuristic: str = "auto",
    algorithm: str = "hao",
    cover: Mapping[str, tuple[Number, Number]] | None = None,
    policy_version: int | None = None,
    on_progress: Callable[[Status], None] = lambda status: None,
    cancelled: Callable[[], bool] = lambda: False,
    require: Mapping[str, float] | None = None,
    fly: Callable[[Policy, int], Flight] | None = None,
    max_bytes: int | None = None,
) -> Result:
    """Find the policy with the highest expected reward in the discretised model.

    Planning stops early, with the best complete policy so far, once that is within `epsilon` of the optimum,
    after `time_limit` seconds, at `memory_limit` MiB, or when `cancelled()` is true. `cover` gives, for some
    resources, a range of initial levels from each of which the policy must be optimal too. With a
    `policy_version` of 1, the policy is one that the first release's daemon can fly.

    `require` gives some goals the chance with which they must be achieved, in place of their `at_least`.
    UnmetDemand is raised if no such policy is found. `fly(policy, runs)` simulates a policy on the true
    distributions. If it is given, required goals must hold there too, and a policy that earns too little
    there is corrected if it can be.

    With `max_bytes`, the policy is the best found whose file is no larger, or PolicyTooLarge is raised.
    """
    limits = epsilon, time_limit, memory_limit
    settings = Settings(
        *limits, heuristic, algorithm, cover, policy_version, on_progress, cancelled, require, fly, max_bytes
    )
    return with_warnings(plan_once(mission, settings))


def plan_within_risk(mission: Mission, max_risk: float, **options: Unpack[Options]) -> Result:
    """Plan for the most reward with an overrun probability of at most `max_risk` in the discretised model.

    The options are those of `plan`, and its limits hold for the whole search. No policy within the bound
    earns more than the result's `upper_bound`.
    """
    return with_warnings(plan_once(mission, Settings(**options, max_risk=max_risk)))


def plan_once(mission: Mission, settings: Settings) -> Result:
    """Prepare the task, search it and write the policy. The caller issues the result's warnings."""
    limits = Limits(settings.time_limit, settings.memory_limit, settings.cancelled)
    prepared = prepare(mission, settings, limits)
    if isinstance(prepared, Result):
        return replace(unchanged_within(prepared, settings.max_bytes), seconds=limits.elapsed)
    model, demands = prepared.model, prepared.demands
    _warn_of_uncovered_demands(prepared)
    limits.keep(_seconds_after_the_search(prepared, settings))

    compiling = Status(0.0, math.inf, 0, 0, compiling=True)
    with limits, watching_compiler(lambda: settings.on_progress(compiling), limits.extend):
        task = with_way_home(model, prepared.unfolded, prepared.folded)
        cover = Cover(task, prepared.ranges, prepared.harmful)
        writer = Writer(prepared, cover, settings, limits)
        search: Constrained | Unconstrained
        if demands:
            search = Constrained(cover.task(), demands, settings, limits)
            answer = holding_in_flight(search, writer)
        else:
            search = Unconstrained(cover, settings, limits)
            answer = writer.write(search.run())
        found, result = earning_in_flight(search, writer, answer)
        if settings.max_bytes is not None:
            result = Shrinker(model, cover.task(), found, result, demands, settings, limits).run()
        return replace(result, seconds=limits.elapsed) if demands or settings.max_bytes else result


def _warn_of_uncovered_demands(prepared: Prepared) -> None:
    if prepared.ranges and (prepared.requires_a_goal or any(demand.allowed for demand in prepared.demands)):
        kind = "a required goal's chance" if prepared.requires_a_goal else "a risk bound"
        warnings.warn(
            f"{kind} holds from the mission's own initial levels; from other covered levels it may not",
            MissionWarning,
            stacklevel=4,
        )


def _seconds_after_the_search(prepared: Prepared, settings: Settings) -> float:
    """What must be kept of a time limit and its slack, beyond the usual time for finishing."""
    seconds = 0.0
    if prepared.requires_a_goal and settings.fly:
        seconds += _FOR_A_FLIGHT + _PASSES_TO_FINISH * prepared.seconds_of_a_pass
    if settings.policy_version == 1:
        seconds += _FOR_VERSION_1
    if settings.max_bytes is not None and settings.time_limit is not None:
        seconds += _FOR_SHRINKING + _SHARE_FOR_SHRINKING * settings.time_limit
    return seconds
