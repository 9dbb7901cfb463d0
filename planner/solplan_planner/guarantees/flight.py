"""Flying a policy on the true distributions, to see whether what the model promises holds there."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from solplan_planner.extract.solution import Worth
from solplan_planner.guarantees.demands import OVERRUN, Demand, noise
from solplan_planner.kernels.jit import Floats
from solplan_planner.result import Flight, Result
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
_AIM = 0.9
"""A new target aims this far inside the demand."""


@runtime_checkable
class Earning(Flight, Protocol):
    """A flight that also says what it earned, as the simulator's does."""

    @property
    def mean(self) -> float: ...

    @property
    def stderr(self) -> float: ...

    @property
    def overrun_rate(self) -> float: ...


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


def aims(demands: Sequence[Demand], planned: Floats, short: Mapping[int, float]) -> Floats:
    """The chances of a miss to allow in the model, which may understate them by a factor or a constant."""
    allowed = np.array([demand.allowed for demand in demands])
    for number, missed in short.items():
        aim, own = _AIM * allowed[number], planned[number]
        allowed[number] = max(min(own * aim / missed, own + aim - missed), own * aim / missed / 2)
    return allowed


def falling_short(
    demands: Sequence[Demand], flight: Flight, planned: Floats | None = None
) -> dict[int, float]:
    """The rate of misses of each required goal that is missed too often for sampling noise to explain.

    With `planned`, the model's chances of a miss, noise excuses a rate only if the model explains it too.
    """
    missed = {n: 1 - flight.goal_rates[d.name] for n, d in enumerate(demands) if d.goal != OVERRUN}
    expected = [d.allowed for d in demands] if planned is None else planned.tolist()
    most = [max(d.allowed, own + noise(own, flight.runs)) for d, own in zip(demands, expected, strict=True)]
    return {number: rate for number, rate in missed.items() if rate > most[number] + 0.5 / flight.runs}
