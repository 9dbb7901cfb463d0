"""Whether runs get home, and how and where the others are stranded."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from solplan_planner.mission.model import Variable
from solplan_sim.monte_carlo import Estimate
from solplan_sim.monte_carlo.fleet import Fate
from solplan_sim.monte_carlo.ticks import Integers
from solplan_tools.report.distributions import rounded
from solplan_tools.report.trace import Trace

# Where nothing was demanded, these are the chances of getting home that count as good and as doubtful.
_GOOD, _DOUBTFUL = 0.99, 0.9


def homecomings(
    demands: Mapping[str, float], planned: Mapping[str, float], estimate: Estimate
) -> list[dict[str, Any]]:
    return [
        {
            "goal": goal,
            "demand": demand,
            "planned": planned.get(goal),
            "rate": estimate.goal_rates[goal],
            "interval": estimate.rate_interval(estimate.goal_rates[goal]),
            "verdict": verdict(estimate, goal, demand),
        }
        for goal, demand in demands.items()
    ]


def verdict(estimate: Estimate, goal: str, demand: float) -> str:
    """A rate that is below the demand only by what may be noise is "doubtful", and neither good nor bad."""
    rate = estimate.goal_rates[goal]
    if rate >= (demand or _GOOD):
        return "good"
    return "doubtful" if estimate.rate_interval(rate)[1] >= (demand or _DOUBTFUL) else "bad"


def strandings(trace: Trace, home_goals: Sequence[str], place: Variable | None) -> list[dict[str, Any]]:
    """Each way of being stranded at a site, or on a leg `to` another, with its share of the runs.

    Without a home goal, a run may stop where it likes, and is stranded only by an overrun or by bad luck.
    """
    moves, states, mission = trace.moves, trace.fleet.states, trace.fleet.rules.mission
    last = np.flatnonzero(moves.fates != Fate.GOES_ON)
    if home_goals:
        last = last[~np.all([states.achieved(moves.arrivals[last], goal) for goal in home_goals], axis=0)]
    sites: Integers = states.values(moves.states[last], place.name) if place else np.zeros(len(last), np.intp)
    entries = [action for action in mission.actions for _ in action.outcomes]
    tally = Counter[tuple[str, str | None, str | None]]()
    endings = zip(moves.fates[last].tolist(), moves.outcomes[last].tolist(), sites.tolist(), strict=True)
    for (fate, outcome, site), count in Counter(endings).items():
        outcomes = entries[outcome].outcomes if outcome >= 0 else ()
        unlucky = fate == Fate.ENDED and not all(o.end for o in outcomes)
        how = "overrun" if fate == Fate.OVERRUN else "stuck" if unlucky else "stopped"
        if how == "stopped" and not home_goals:
            continue
        at = to = None
        if place:
            at = str(place.values[site])
            to = next((str(o.set[place.name]) for o in outcomes if place.name in o.set), at)
        tally[how, at, to] += count
    return [
        {"how": how, "at": at, "to": to, "share": rounded(count / trace.runs)}
        for (how, at, to), count in tally.most_common()
    ]
