"""Sorting the steps of telemetry logs by the action entry and the outcomes that they show."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from solplan_planner.mission.model import Action, Mission, Outcome, support
from solplan_planner.mission.overlap import interval
from solplan_sim.dynamics import matches
from solplan_tools.telemetry_log import Record, Snapshot


class Observation(NamedTuple):
    outcomes: frozenset[int]
    """Those of the entry's outcomes that the step may have been."""
    consumed: Mapping[str, float]
    """The amounts that were seen in full. Those restored are negative."""
    overran: bool

    @property
    def telling(self) -> bool:
        """An overrun leaves the variables alone, so only a name can tell its outcome."""
        return not self.overran or len(self.outcomes) == 1


@dataclass
class Observations:
    by_entry: dict[int, list[Observation]] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    """How many steps were left out, by reason."""

    @property
    def used(self) -> int:
        return sum(map(len, self.by_entry.values()))


def observe(mission: Mission, records: Iterable[Record]) -> Observations:
    """A record that several logs hold counts once."""
    entries: dict[str, list[tuple[int, Action]]] = {}
    for index, action in enumerate(mission.actions):
        entries.setdefault(action.name, []).append((index, action))
    capacities = {resource.name: float(resource.capacity) for resource in mission.resources}
    variables, found = {variable.name for variable in mission.variables}, Observations()
    matched: dict[int, list[tuple[Record, frozenset[int]]]] = {}
    for step in {(r.stream, r.run, r.number): r for r in records if r.kind == "step"}.values():
        assert step.before and step.after and step.action is not None
        if step.status in ("aborted", "failed"):
            found.skipped["the action was aborted or failed"] += 1
        elif step.action not in entries:
            found.skipped[f"the mission has no action {step.action!r}"] += 1
        elif not variables <= step.before.variables.keys() & step.after.variables.keys():
            found.skipped["the log lacks some of the mission's variables"] += 1
        elif (entry := _entry(entries[step.action], step.before)) is None:
            found.skipped[f"no entry of {step.action!r} applies in the logged state"] += 1
        elif not (outcomes := _outcomes(mission.actions[entry].outcomes, step)):
            found.skipped[f"no outcome of {step.action!r} explains what followed"] += 1
        else:
            matched.setdefault(entry, []).append((step, outcomes))
    for entry, steps in matched.items():
        found.by_entry[entry] = list(_observations(mission.actions[entry], steps, capacities))
    return found


def distinguishable(action: Action, steps: Sequence[Observation]) -> list[frozenset[int]]:
    """The outcomes, with those joined that some step could not tell apart."""
    classes = [frozenset({index}) for index in range(len(action.outcomes))]
    for alike in {step.outcomes for step in steps if step.telling}:
        joined = alike.union(*(each for each in classes if each & alike))
        classes = [joined, *(each for each in classes if not each & alike)]
    return sorted(classes, key=min)


def _entry(entries: Sequence[tuple[int, Action]], before: Snapshot) -> int | None:
    possible = [(index, entry) for index, entry in entries if matches(entry.when.variables, before.variables)]
    for index, entry in possible:
        ranges = ((interval(levels), name) for name, levels in entry.when.levels.items())
        if all(low <= before.levels.get(name, math.nan) < high for (low, high), name in ranges):
            return index
    # A threshold may have been edited since the flight.
    return possible[0][0] if len(possible) == 1 else None


def _outcomes(outcomes: Sequence[Outcome], step: Record) -> frozenset[int]:
    """By name if the vehicle gave one, and by what became of the variables."""
    assert step.before and step.after
    before, after = step.before.variables, step.after.variables
    named = [i for i, outcome in enumerate(outcomes) if step.outcome and outcome.name == step.outcome]
    if len(named) == 1 or step.status == "overrun":
        return frozenset(named or range(len(outcomes)))
    settable = {name for outcome in outcomes for name in outcome.set}
    return frozenset(
        i
        for i in named or range(len(outcomes))
        if outcomes[i].end == (step.status == "ended")
        and all(outcomes[i].set.get(name, before[name]) == after[name] for name in settable)
    )


def _observations(
    action: Action, steps: Sequence[tuple[Record, frozenset[int]]], capacities: Mapping[str, float]
) -> Iterator[Observation]:
    """Dropping only the amounts that were cut off would favour small ones, so all that might be go."""
    restored = {name for outcome in action.outcomes for name in outcome.restores} & capacities.keys()
    cuts = [_cut_off(step, {name: capacities[name] for name in restored}) for step, _ in steps]
    clear = dict.fromkeys(capacities, (-math.inf, math.inf))
    for name in capacities.keys() & set().union(*cuts):
        taken = max(support(outcome.consumes.get(name, 0))[1] for outcome in action.outcomes)
        given = max(support(outcome.restores.get(name, 0))[1] for outcome in action.outcomes)
        clear[name] = float(taken), capacities[name] - float(given) if given else math.inf
    for (step, outcomes), cut in zip(steps, cuts, strict=True):
        assert step.before
        consumed = {
            name: step.consumed[name]
            for name, (low, high) in clear.items()
            if name in step.consumed and name not in cut and low <= step.before.levels.get(name, low) <= high
        }
        yield Observation(outcomes, consumed, step.status == "overrun")


def _cut_off(step: Record, capacities: Mapping[str, float]) -> set[str]:
    """The resources whose amounts an empty or a full store has hidden. A vehicle may report past either."""
    assert step.before and step.after
    before, after, consumed = step.before.levels, step.after.levels, step.consumed
    if step.status == "overrun" and not any(x > before.get(name, math.inf) for name, x in consumed.items()):
        return set(consumed)
    return {
        name
        for name, capacity in capacities.items()
        if after.get(name, -1) >= capacity
        and math.isclose(before.get(name, 0) - after[name], consumed.get(name, 0))
    }
