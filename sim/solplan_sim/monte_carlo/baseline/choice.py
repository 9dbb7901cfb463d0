"""Choosing the best fixed sequence on pilot runs, and measuring it on fresh ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from solplan_planner.mission.discretise import discretise
from solplan_planner.mission.model import Mission
from solplan_policies import Policy
from solplan_sim.monte_carlo.baseline.autopilot import Autopilot
from solplan_sim.monte_carlo.baseline.reserves import Setting, best_settings
from solplan_sim.monte_carlo.baseline.sequences import Sequences, Steps
from solplan_sim.monte_carlo.estimate import BATCH, Estimate, Tally, generator, home_goals
from solplan_sim.monte_carlo.fleet import Fleet

# These trade the baseline's strength for time. They keep the choice about as dear as the measurement.
_POLICY_RUNS = 300
_DROPS_TRIED = 8
_MOST_DROPS = 3
_FINALISTS = 4
_HEAT_SHARE, _FINAL_SHARE = 1 / 200, 1 / 10
_LEAST_RUNS = 200
_MISSES_SEEN = 5  # Too few runs to show this many allowed misses would favour sequences that are only lucky.
_MOST_PILOT_STEPS = 400_000  # of one round, which are all held in memory


@dataclass(frozen=True)
class Baseline:
    """The best fixed sequence that was found, and how it does."""

    sequence: tuple[str, ...]
    reserves: Mapping[str, float]
    """The sequence is abandoned once a level is below its reserve."""
    returns: bool
    """Whether it then takes the policy's way home, as it does after its last step. If not, it stops."""
    estimate: Estimate


def fixed_sequence(
    mission: Mission,
    policy: Policy,
    *,
    runs: int = 10_000,
    seed: int = 0,
    discretised: bool = False,
    progress: Callable[[int], object] = lambda _: None,
) -> Baseline:
    """What the mission yields without the policy's contingencies. The arguments are those of `simulate`."""
    if runs < 1:
        raise ValueError("the number of runs must be at least 1")
    demands = {goal: chance for goal, chance in home_goals(mission, policy).items() if chance}
    mission, random = discretise(mission) if discretised else mission, generator(seed)
    sequences = Sequences(mission)
    autopilot = Autopilot(mission, policy, sequences)

    telling = max((_MISSES_SEEN / max(1 - chance, 1 / runs) for chance in demands.values()), default=0)
    least = max(_LEAST_RUNS, int(min(telling, _FINAL_SHARE * runs)))

    def ranked(tried: list[Steps], share: float) -> list[Setting]:
        affordable = _MOST_PILOT_STEPS // sum(len(steps) + 1 for steps in tried)
        runs_each = max(min(max(int(share * runs), least), affordable), 1)
        return sorted(best_settings(autopilot, tried, demands, runs_each, random), key=lambda s: s.rank)

    likeliest = sequences.likeliest(_POLICY_RUNS, Fleet(mission, policy).fly(_POLICY_RUNS, random))
    field = ranked(likeliest, _HEAT_SHARE)
    for _ in range(_MOST_DROPS):
        known = {setting.steps for setting in field}
        shorter = [steps for steps in sequences.with_one_dropped(field[0].steps) if steps not in known]
        if not shorter:
            break
        leader = field[0]
        field = sorted(field + ranked(shorter[:_DROPS_TRIED], _HEAT_SHARE), key=lambda s: s.rank)
        if field[0] is leader:
            break
    best = ranked([setting.steps for setting in field[:_FINALISTS]], _FINAL_SHARE)[0]

    steps, tally = best.steps[: best.length], Tally(mission)
    while size := min(BATCH, runs - tally.runs):
        tally.add(size, autopilot.follow([steps], size, np.array(best.reserves), random), autopilot.states)
        progress(size)
    return Baseline(
        tuple(sequences.entries[step].name for step in steps),
        {resource.name: level for resource, level in zip(mission.resources, best.reserves, strict=True)},
        policy.home is not None,
        tally.estimate(),
    )
