"""Flying a policy on the true distributions, to see whether what the model promises holds there."""

from collections.abc import Callable, Sequence

import numpy as np

from solplan_planner.extract.solution import Worth
from solplan_planner.guarantees.demands import OVERRUN, Demand, noise, percent
from solplan_planner.guarantees.frontier import misses
from solplan_planner.kernels.jit import Floats
from solplan_planner.mission.errors import UnmetDemand
from solplan_planner.result import Flight, Result
from solplan_planner.search.found import Found
from solplan_policies import Policy

# A flight has enough runs for this many misses at the rate that a goal allows, which shows a rate that is a
# quarter too high. Steps bound its time: the simulator takes about a second for two million.
_MISSES = 60
_BRIEF_RUNS, _FEWEST_RUNS, _MOST_RUNS = 2_000, 200, 200_000
_BRIEF_STEPS, _MOST_STEPS = 60_000, 1_200_000
_LONGEST_RUN = 2_000
"""In steps. Each takes the simulator a fifth of a millisecond, however few the runs."""
_MOST_TIGHTENINGS = 4
# A new target aims this far inside the demand, and at least this far inside the last policy's own chance.
_AIM, _LEAST_STEP = 0.9, 0.8


def flown(
    result: Result, worth: Worth, demands: Sequence[Demand], fly: Callable[[Policy, int], Flight]
) -> Flight | None:
    """None if runs are too long for a brief flight."""
    steps, allowed = float(worth.visits.sum()), [d.allowed for d in demands if d.goal != OVERRUN]
    if not allowed:
        runs = max(min(_BRIEF_RUNS, _BRIEF_STEPS / steps), _FEWEST_RUNS)
        return fly(result.policy, int(runs)) if steps <= _LONGEST_RUN else None
    runs = min(max(_MISSES / max(min(allowed), 1e-9), 2 * _BRIEF_RUNS), _MOST_RUNS, _MOST_STEPS / steps)
    return fly(result.policy, int(max(round(runs, -2), _FEWEST_RUNS)))


def holding_in_flight(
    found: Found,
    demands: Sequence[Demand],
    written: Callable[[Found], Result],
    tightened: Callable[[Floats], Found | None],
) -> Result:
    """The written result, aiming higher for as long as its flight falls short of a required goal."""
    allowed, flights = np.array([demand.allowed for demand in demands]), []
    for tightenings in range(_MOST_TIGHTENINGS + 1):
        result = written(found)
        if (flight := result.simulated) is None or not (short := _falling_short(demands, flight)):
            return result
        flights.append(flight)
        if tightenings == _MOST_TIGHTENINGS:
            break
        planned = misses(demands, found.solution.worth)
        for number, missed in short.items():
            # The model may flatter by a factor, or by a constant. Later rounds assume the worse of the two.
            aim = _AIM * demands[number].allowed
            target = planned[number] * min(aim / missed, _LEAST_STEP)
            allowed[number] = min(target, max(planned[number] + aim - missed, target / 10**tightenings))
        safer = tightened(allowed.copy())
        if safer is None or safer.solution.values.choices is found.solution.values.choices:
            break
        found = safer
    raise _refusal(demands, min(flights, key=lambda each: sum(_falling_short(demands, each).values())))


def _falling_short(demands: Sequence[Demand], flight: Flight) -> dict[int, float]:
    """The rate of misses of each required goal that has more than chance explains."""
    missed = {n: 1 - flight.goal_rates[d.name] for n, d in enumerate(demands) if d.goal != OVERRUN}
    most = [d.allowed + noise(d.allowed, flight.runs) + 0.5 / flight.runs for d in demands]
    return {number: rate for number, rate in missed.items() if rate > most[number]}


def _refusal(demands: Sequence[Demand], flight: Flight) -> UnmetDemand:
    short = [demands[number] for number in _falling_short(demands, flight)]
    chances = {demand.name: flight.goal_rates[demand.name] for demand in short}
    found = " and ".join(map(percent, chances.values()))
    return UnmetDemand(
        f"no policy was found that {' and '.join(map(str, short))} on the true distributions, although one "
        f"does in the discretised model; the best chance found is {found}, in {flight.runs:,} simulated "
        "runs; a finer resolution brings the model closer",
        chances,
        proved=False,
    )
