"""Flying a policy on the true distributions, to see whether what the model promises holds there."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from solplan_planner.extract.solution import Worth
from solplan_planner.guarantees.constrained import Constrained
from solplan_planner.guarantees.demands import OVERRUN, Demand, noise, percent
from solplan_planner.guarantees.frontier import misses
from solplan_planner.guarantees.unconstrained import Unconstrained
from solplan_planner.kernels.jit import Floats
from solplan_planner.mission.errors import UnmetDemand
from solplan_planner.result import Flight, Result
from solplan_planner.search.found import Found
from solplan_planner.search.limits import Limits, Stopped
from solplan_policies import Policy

# A flight has enough runs for this many misses at the rate that a goal allows, which shows a rate that is a
# quarter too high. Steps bound its time.
_MISSES = 60
_BRIEF_RUNS, _FEWEST_RUNS, _MOST_RUNS = 2_000, 200, 200_000
_BRIEF_STEPS, _MOST_STEPS = 60_000, 1_200_000
_STEPS_IN_A_SECOND = 700_000
"""Of the simulator on a large map. On a small one it is several times faster."""
_LONGEST_RUN = 2_000
"""In steps. Each takes the simulator a fifth of a millisecond, however few the runs."""
_MOST_TIGHTENINGS, _MOST_WHEN_LATE = 5, 2
_SHORTFALL, _MORE_STEPS = 0.01, (1, 1, 2)
"""A flight that earns this share less than planned gets these margins, each on top of the last."""
_AIM = 0.9
"""A new target aims this far inside the demand."""
_SEEN = 0.2
"""If the model sees less than this share of the true misses, only a safety margin will avoid the rest."""


@runtime_checkable
class Earning(Protocol):
    """A flight that also says what it earned, as the simulator's does."""

    @property
    def mean(self) -> float: ...

    @property
    def stderr(self) -> float: ...


class Written(NamedTuple):
    found: Found
    result: Result


def flown(
    result: Result,
    worth: Worth,
    demands: Sequence[Demand],
    fly: Callable[[Policy, int], Flight],
    seconds: float,
) -> Flight | None:
    """Simulate the policy, in about so many seconds at most.

    Returns None if no goal is required and runs are too long for a brief flight.
    """
    steps, allowed = float(worth.visits.sum()), [d.allowed for d in demands if d.goal != OVERRUN]
    if not allowed:
        runs = max(min(_BRIEF_RUNS, _BRIEF_STEPS / steps), _FEWEST_RUNS)
        return fly(result.policy, int(runs)) if steps <= _LONGEST_RUN else None
    most_steps = min(max(_STEPS_IN_A_SECOND * seconds, 2 * _BRIEF_STEPS), _MOST_STEPS)
    runs = min(max(_MISSES / max(min(allowed), 1e-9), 2 * _BRIEF_RUNS), _MOST_RUNS, most_steps / steps)
    return fly(result.policy, int(max(round(runs, -2), _FEWEST_RUNS)))


@dataclass
class Flights:
    """Corrects a search's answer by what its flights show. `write` makes the result and flies it."""

    write: Callable[[Found], Written]
    demands: Sequence[Demand]
    resolutions: Mapping[str, Fraction]
    limits: Limits

    def holding(self, search: Constrained) -> Written:
        """The search's answer, made safer for as long as its flight falls short of a required goal."""
        found: Found | None = search.run()
        demands, flights, steps, late = self.demands, list[Flight](), 0, 0
        while found is not None:
            answer = self.write(found)
            if (flight := answer.result.simulated) is None or not (short := falling_short(demands, flight)):
                return answer
            flights.append(flight)
            late += search.overdue
            if len(flights) > _MOST_TIGHTENINGS or late > _MOST_WHEN_LATE:
                break
            planned, found = misses(demands, found.solution.worth), None
            if not steps and not late and all(planned[n] > _SEEN * missed for n, missed in short.items()):
                found = search.tightened(aims(demands, planned, short))
            if found is None:
                # Where there is no time for many tries, each adds a larger margin.
                more = max(steps, 1) * (late + 1)
                steps += more
                found = search.with_safety_margin(self._margin(more))
        raise _refusal(demands, min(flights, key=lambda each: sum(falling_short(demands, each).values())))

    def earning(self, search: Constrained | Unconstrained, first: Written, epsilon: float) -> Written:
        """The answer with a safety margin, if its flight earns too little and a margin earns more.

        A proof of optimality, or of the epsilon that was asked for, is not given up for that.
        """
        best, bound = first, first.result.upper_bound
        least = bound - epsilon if bound - first.result.value <= epsilon else -math.inf
        if first.result.optimal or not self.resolutions:
            return first
        with suppress(Stopped):
            for more in _MORE_STEPS:
                flight = best.result.simulated
                if not isinstance(flight, Earning) or not _earns_too_little(best.result, flight):
                    break
                self.limits.for_polishing().check()
                found = search.with_safety_margin(self._margin(more))
                if found is None or found.solution.worth.value < least:
                    break
                trial = self.write(found)
                if (new := trial.result.simulated) is None or falling_short(self.demands, new):
                    break
                if isinstance(new, Earning) and new.mean > flight.mean + flight.stderr:
                    best = trial
        return best

    def _margin(self, steps: int) -> dict[str, Fraction]:
        return {name: steps * step for name, step in self.resolutions.items()}


def _earns_too_little(result: Result, flight: Earning) -> bool:
    return flight.mean + 2 * flight.stderr < result.value - _SHORTFALL * abs(result.value)


def aims(demands: Sequence[Demand], planned: Floats, short: Mapping[int, float]) -> Floats:
    """The chances of a miss to allow in the model, which may understate them by a factor or a constant."""
    allowed = np.array([demand.allowed for demand in demands])
    for number, missed in short.items():
        aim, own = _AIM * allowed[number], planned[number]
        allowed[number] = max(min(own * aim / missed, own + aim - missed), own * aim / missed / 2)
    return allowed


def falling_short(demands: Sequence[Demand], flight: Flight) -> dict[int, float]:
    """The rate of misses of each required goal that is missed too often for sampling noise to explain."""
    missed = {n: 1 - flight.goal_rates[d.name] for n, d in enumerate(demands) if d.goal != OVERRUN}
    most = [d.allowed + noise(d.allowed, flight.runs) + 0.5 / flight.runs for d in demands]
    return {number: rate for number, rate in missed.items() if rate > most[number]}


def _refusal(demands: Sequence[Demand], flight: Flight) -> UnmetDemand:
    short = [demands[number] for number in falling_short(demands, flight)]
    chances = {demand.name: flight.goal_rates[demand.name] for demand in short}
    found = " and ".join(map(percent, chances.values()))
    return UnmetDemand(
        f"no policy was found that {' and '.join(map(str, short))} on the true distributions, although one "
        f"does in the discretised model; the best chance found is {found}, in {flight.runs:,} simulated "
        "runs; a finer resolution brings the model closer",
        chances,
        proved=False,
    )
