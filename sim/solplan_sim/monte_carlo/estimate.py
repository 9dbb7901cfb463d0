"""What many runs of a policy add up to."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from solplan_planner.mission.discretise import discretise
from solplan_planner.mission.model import Mission
from solplan_policies import Policy
from solplan_sim.monte_carlo.fleet import Fate, Fleet, Moves
from solplan_sim.monte_carlo.states import States
from solplan_sim.monte_carlo.ticks import Floats

_Z_95 = 1.959963984540054
BATCH = 2**16  # results depend on it, since the runs of a batch draw from the generator in turns


@dataclass(frozen=True)
class Estimate:
    runs: int
    mean: float
    stderr: float
    """The standard error of the mean; 0 for a single run."""
    overrun_rate: float
    goal_rates: Mapping[str, float]
    unknown_state_rate: float
    """The share of runs that the policy could not answer. They stop there, and keep what they have earned."""
    inapplicable_rate: float
    """The share of runs in which the policy chose an action whose condition failed. They stop likewise."""

    @property
    def interval(self) -> tuple[float, float]:
        """The mean's 95% confidence interval."""
        return self.mean - _Z_95 * self.stderr, self.mean + _Z_95 * self.stderr

    def rate_interval(self, rate: float) -> tuple[float, float]:
        """A rate's 95% confidence interval (Wilson's, which stays honest at 0 and 1)."""
        weight = _Z_95**2 / self.runs
        spread = math.sqrt(weight * rate * (1 - rate) + weight**2 / 4)
        low, high = ((rate + weight / 2 + side * spread) / (1 + weight) for side in (-1, 1))
        return low if rate > 0 else 0.0, high if rate < 1 else 1.0


def simulate(
    mission: Mission,
    policy: Policy,
    *,
    runs: int = 10_000,
    seed: int = 0,
    discretised: bool = False,
    progress: Callable[[int], object] = lambda _: None,
) -> Estimate:
    """Fly the policy on the mission's true distributions, or on its discretised ones.

    The mission need not be the one that was planned for, but must have every name that the policy uses
    (PolicyError). `progress` is called with the size of each finished batch of runs.
    """
    if runs < 1:
        raise ValueError("the number of runs must be at least 1")
    fleet = Fleet(discretise(mission) if discretised else mission, policy)
    random, tally = generator(seed), Tally(mission)
    while size := min(BATCH, runs - tally.runs):
        tally.add(size, fleet.fly(size, random), fleet.states)
        progress(size)
    return tally.estimate()


def home_goals(mission: Mission, policy: Policy) -> dict[str, float]:
    """The chance demanded of each home goal: the higher, where the mission and the policy both say."""
    demands = {goal.name: goal.at_least for goal in mission.goals if goal.at_least is not None}
    return demands | {name: max(p, demands.get(name, 0)) for name, p in policy.contents.required.items()}


def generator(seed: int) -> np.random.Generator:
    """A generator for any whole number; numpy itself refuses negative ones."""
    return np.random.default_rng([abs(seed), int(seed < 0)])


class Tally:
    """Adds up batches of runs in constant memory."""

    def __init__(self, mission: Mission) -> None:
        self.runs = 0
        self._mean = self._squared_deviations = 0.0
        self._fates = np.zeros(len(Fate), np.intp)
        self._goals = {goal.name: 0 for goal in mission.goals}

    def add(self, size: int, flight: Iterable[Moves], states: States) -> Floats:
        """Count one batch, and return the total reward of each of its runs."""
        totals = np.zeros(size)
        for moves in flight:
            totals[moves.runs] += moves.rewards
            self._fates += np.bincount(moves.fates, minlength=len(Fate))
            last, counts = np.unique(moves.arrivals[moves.fates != Fate.GOES_ON], return_counts=True)
            for goal in self._goals if last.size else ():
                self._goals[goal] += int(counts[states.achieved(last, goal)].sum())
        # Measured from one of the totals, so that equal totals give exactly that mean and no error.
        deviations = totals - totals[0]
        shift, share = float(totals[0] + deviations.mean()) - self._mean, size / (self.runs + size)
        self._squared_deviations += size * float(deviations.var()) + shift**2 * self.runs * share
        self._mean += shift * share
        self.runs += size
        return totals

    def estimate(self) -> Estimate:
        rates = (self._fates / self.runs).tolist()
        return Estimate(
            runs=self.runs,
            mean=self._mean,
            stderr=math.sqrt(self._squared_deviations / max(self.runs - 1, 1) / self.runs),
            overrun_rate=rates[Fate.OVERRUN],
            goal_rates={name: count / self.runs for name, count in self._goals.items()},
            unknown_state_rate=rates[Fate.UNKNOWN_STATE],
            inapplicable_rate=rates[Fate.INAPPLICABLE],
        )
