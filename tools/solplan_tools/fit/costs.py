"""Checks of what actions consume and restore."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import NamedTuple

from solplan_planner.mission.discretise import mean, resolutions
from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.model import Amount, Mission, Normal, Table, Uniform
from solplan_tools.fit import amounts
from solplan_tools.fit.check import Check, Draft
from solplan_tools.fit.observations import Observations


class _Cost(NamedTuple):
    """Outcomes of one action that have the same amount share their samples."""

    action: str
    resource: str
    restores: bool
    amount: Amount


@dataclass
class _Pool:
    places: list[tuple[int, int]] = field(default_factory=list)
    """(entry, outcome)"""
    samples: list[float] = field(default_factory=list)


def cost_checks(mission: Mission, seen: Observations) -> Iterator[Check]:
    steps = resolutions(mission)
    for resource in mission.resources:
        name, pools = resource.name, dict[_Cost, _Pool]()
        for entry, action in enumerate(mission.actions):
            costs = [
                _Cost(action.name, name, name in o.restores, o.restores.get(name, o.consumes.get(name, 0)))
                for o in action.outcomes
            ]
            for index, cost in enumerate(costs):
                pools.setdefault(cost, _Pool()).places.append((entry, index))
            for step in seen.by_entry.get(entry, ()):
                cost, *others = {costs[index] for index in step.outcomes}
                if name in step.consumed and not others:
                    pools[cost].samples.append(step.consumed[name] * (-1 if cost.restores else 1))
        for cost, pool in pools.items():
            if any(pool.samples) or (pool.samples and cost.amount != 0):
                yield _cost_check(cost, pool, float(resource.capacity), float(steps.get(name, 0)))


def _cost_check(cost: _Cost, pool: _Pool, capacity: float, step: float) -> Check:
    key = "restores" if cost.restores else "consumes"

    def update(draft: Draft) -> str:
        centre = fmean(pool.samples)
        if centre < 0 or -min(pool.samples) > max(centre, 5 * amounts.NOISE * capacity):
            raise MissionError(f"the level also moved the other way (mean {centre:.3g}); edit this by hand")
        new = amounts.estimate(pool.samples, cost.amount, step)
        for entry, index in pool.places:
            old = draft[entry][index]
            changed = {**(old.restores if cost.restores else old.consumes), cost.resource: new}
            draft[entry][index] = (
                replace(old, restores=changed) if cost.restores else replace(old, consumes=changed)
            )
        return _describe(new)

    def chance() -> float:
        return amounts.chance_of(pool.samples, cost.amount, capacity)

    return Check(
        cost.action, f"{key} {cost.resource}", len(pool.samples), _describe(cost.amount), chance, update
    )


def _describe(amount: Amount) -> str:
    if isinstance(amount, Normal):
        return f"normal {float(amount.mean):g} sd {float(amount.sd):g}"
    if isinstance(amount, Uniform):
        return f"uniform {float(amount.min):g} to {float(amount.max):g}"
    if isinstance(amount, Table) and len(amount.rows) > 4:
        return f"table of {len(amount.rows)} rows, mean {mean(amount):.4g}"
    if isinstance(amount, Table):
        return ", ".join(f"{float(value):g} ({chance:.3g})" for value, chance in amount.rows)
    return f"{float(amount):g}"
