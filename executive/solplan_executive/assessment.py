"""What a vehicle's report means under a policy: whether it can be trusted, and what it earns."""

import math
from collections.abc import Mapping
from dataclasses import replace

from solplan_executive.messages import Job, Report
from solplan_executive.state import BAD_MEASUREMENT, MISMATCH
from solplan_executive.telemetry import ActionStatus, Snapshot
from solplan_policies import Policy, PolicyError
from solplan_policies.contents import Goal, Value


def names(policy: Policy) -> tuple[set[str], set[str]]:
    """Of its variables and of its resources."""
    return set(policy.contents.variables), {resource.name for resource in policy.contents.resources}


def objection(policy: Policy, report: Report, started: bool) -> tuple[str, str] | None:
    """The reason, and words, for not flying on this report."""
    if report.fault is not None:
        return BAD_MEASUREMENT, f"the vehicle could not measure: {report.fault}"
    variables, resources = names(policy)
    for kind, expected, found in (
        ("variable", variables, set(report.variables)),
        ("resource", resources, set(report.levels)),
    ):
        for name in sorted(expected - found):
            return (
                BAD_MEASUREMENT if started else MISMATCH,
                f"the vehicle does not report the {kind} {name!r}",
            )
        for name in sorted(found - expected):
            return MISMATCH, f"the vehicle has the {kind} {name!r}, which the policy lacks"
    for name, level in report.levels.items():
        if level is None or not math.isfinite(level):
            return BAD_MEASUREMENT, f"the level of {name!r} is {'missing' if level is None else level}"
    return None


def decide(policy: Policy, state: Snapshot) -> str | None:
    return policy.decide(state.variables, _known_goals(policy, state), state.levels)


def snapshot(policy: Policy, report: Report, achieved: tuple[str, ...]) -> Snapshot:
    state = Snapshot(report.variables, achieved, _finite(report.levels))
    try:
        value = policy.expected_value(state.variables, _known_goals(policy, state), state.levels)
    except PolicyError:
        return state
    return replace(state, expected_value=value)


def new_goals(policy: Policy, variables: Mapping[str, Value], achieved: tuple[str, ...]) -> list[Goal]:
    return [
        goal
        for goal in policy.contents.goals
        if goal.name not in achieved and all(variables.get(v) in allowed for v, allowed in goal.when.items())
    ]


def score(
    policy: Policy, before: Snapshot, report: Report, job: Job
) -> tuple[ActionStatus, Snapshot, dict[str, float], float]:
    """A finished action's status, the state after it, what it consumed and what it paid."""
    assert job.status is not None
    levels = _finite(report.levels)
    consumed = {name: before.levels[name] - level for name, level in levels.items() if name in before.levels}
    # The vehicle's own figures are better: they can see past a full battery, and past noise.
    consumed = _finite(consumed | {name: job.consumed[name] for name in consumed if name in job.consumed})
    if job.status == "overrun" or min(levels.values(), default=0) < 0:
        penalty = 0.0 - policy.contents.overrun_penalty
        return "overrun", snapshot(policy, report, before.achieved), consumed, penalty
    goals = new_goals(policy, report.variables, before.achieved)
    known = {**before.levels, **levels}
    capped = {r.name: min(known.get(r.name, 0.0), r.max) for r in policy.contents.resources}
    reward = (job.reward if math.isfinite(job.reward) else 0.0) + sum(_pays(goal, capped) for goal in goals)
    after = snapshot(policy, report, before.achieved + tuple(goal.name for goal in goals))
    return job.status, after, consumed, reward


def _pays(goal: Goal, levels: Mapping[str, float]) -> float:
    for piece in goal.reward:
        if all(low <= levels[name] < high for name, (low, high) in piece.when.items()):
            return piece.value + sum(rate * levels[name] for name, rate in piece.per.items())
    return 0.0


def _known_goals(policy: Policy, state: Snapshot) -> list[str]:
    # A run remembers the goals of every policy that it has flown.
    return [goal.name for goal in policy.contents.goals if goal.name in state.achieved]


def _finite(levels: Mapping[str, float | None]) -> dict[str, float]:
    return {name: level for name, level in levels.items() if level is not None and math.isfinite(level)}
