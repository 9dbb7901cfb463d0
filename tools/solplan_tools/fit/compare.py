"""Checking every cost and every set of odds that the logs show, and updating those that have drifted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.model import Mission
from solplan_planner.mission.validate import validate
from solplan_tools.fit.check import Check
from solplan_tools.fit.costs import cost_checks
from solplan_tools.fit.observations import Observations
from solplan_tools.fit.odds import odds_checks


@dataclass(frozen=True)
class Finding:
    action: str
    part: str
    """Either "odds", or "consumes" or "restores" and a resource."""
    samples: int
    verdict: Literal["drifted", "consistent", "too few samples"]
    model: str
    p_value: float | None = None
    fitted: str | None = None
    left_alone: str | None = None
    """Why a drifted part could not be updated."""


class Comparison(NamedTuple):
    mission: Mission
    findings: list[Finding]


def compare(mission: Mission, seen: Observations, min_samples: int, significance: float) -> Comparison:
    """`significance` is the chance of flagging anything at all in a mission that is right."""
    checks = sorted([*odds_checks(mission, seen), *cost_checks(mission, seen)], key=lambda c: c.action)
    threshold = significance / max(sum(check.samples >= min_samples for check in checks), 1)
    findings: list[Finding] = []
    drifted: dict[int, Check] = {}
    for check in checks:
        finding = Finding(check.action, check.part, check.samples, "too few samples", check.model)
        if check.samples >= min_samples:
            chance = check.chance()
            finding = replace(
                finding, p_value=chance, verdict="drifted" if chance < threshold else "consistent"
            )
        if finding.verdict == "drifted":
            drifted[len(findings)] = check
        findings.append(finding)
    try:
        mission, fitted = _updated(mission, list(drifted.values()))
    except MissionError:
        # Rare, so only now is each change validated on its own.
        for index, check in drifted.items():
            try:
                mission, (text,) = _updated(mission, [check])
                findings[index] = replace(findings[index], fitted=text)
            except MissionError as error:
                findings[index] = replace(findings[index], left_alone=str(error))
    else:
        for index, text in zip(drifted, fitted, strict=True):
            findings[index] = replace(findings[index], fitted=text)
    return Comparison(mission, findings)


def _updated(mission: Mission, checks: Sequence[Check]) -> tuple[Mission, list[str]]:
    draft = [list(action.outcomes) for action in mission.actions]
    fitted = [check.update(draft) for check in checks]
    actions = (replace(a, outcomes=tuple(new)) for a, new in zip(mission.actions, draft, strict=True))
    updated = replace(mission, actions=tuple(actions))
    validate(updated)
    return updated, fitted
