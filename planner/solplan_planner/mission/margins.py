"""Forbidding each action at the levels from which it is too likely to run out."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

from solplan_planner.mission.discretise import discretise
from solplan_planner.mission.model import Action, Mission, Range, Table, exact

_SLACK = 1 + 1e-12  # for the rounding of sums of probabilities


class Margins:
    """A margin is a `min` condition on one action entry and one resource."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._tails = [_tails(action) for action in discretise(mission).actions]

    def chances(self) -> list[float]:
        """The chances, ascending from 0, at which `within` gives different margins."""
        found = {chance for tails in self._tails for tail in tails.values() for _, chance in tail}
        return sorted({0.0, *(float(f"{chance:.13g}") for chance in found)})

    def within(self, chance: float) -> Mission:
        """The mission in which no discretised step exhausts any one resource with more than this chance."""
        actions = []
        for action, tails in zip(self._mission.actions, self._tails, strict=True):
            levels = dict(action.when.levels)
            for name, tail in tails.items():
                margin = min(level for level, beyond in tail if beyond <= chance * _SLACK)
                allowed = levels.get(name, Range())
                if margin > exact(allowed.min or 0):
                    levels[name] = replace(allowed, min=margin)
            if all(r.below is None or exact(r.min or 0) < exact(r.below) for r in levels.values()):
                actions.append(replace(action, when=replace(action.when, levels=levels)))
        return replace(self._mission, actions=tuple(actions))


def _tails(action: Action) -> dict[str, list[tuple[Fraction, float]]]:
    """For each resource, each amount that the entry can consume, with the chance that it consumes more."""
    masses: dict[str, dict[Fraction, float]] = defaultdict(lambda: defaultdict(float))
    for outcome in action.outcomes:
        for name, amount in outcome.consumes.items() if outcome.probability else ():
            for value, chance in amount.rows if isinstance(amount, Table) else [(amount, 1.0)]:
                assert isinstance(value, int | float | Fraction)
                if chance:
                    masses[name][exact(value)] += outcome.probability * chance
    tails: dict[str, list[tuple[Fraction, float]]] = {}
    for name, mass in masses.items():
        beyond, tails[name] = 0.0, []
        for value in sorted({Fraction(0), *mass}, reverse=True):
            tails[name].append((value, beyond))
            beyond += mass[value]
    return tails
