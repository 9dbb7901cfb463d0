"""However planning ends, a policy keeps its value at the levels where the true vehicle arrives."""

import pytest

from solplan_planner import plan
from solplan_planner.search import tuning
from solplan_sim.monte_carlo import simulate
from tools.benchmarks.routing_missions import orchard

pytestmark = pytest.mark.filterwarnings("ignore::solplan_planner.MissionWarning")


def earning(value):
    """Options that interrupt a plan once it has a policy that earns so much."""
    best = [0.0]
    return {
        "on_progress": lambda status: best.append(status.lower_bound),
        "cancelled": lambda: best[-1] >= value,
    }


@pytest.mark.parametrize("seed", [*range(9), 9, 13, 15])
def test_a_plan_with_recharging_and_unround_costs_flies_as_planned(seed, monkeypatch):
    monkeypatch.setattr(tuning, "FINISHING_WITHOUT_A_TIME_LIMIT", 2e7)
    monkeypatch.setattr(tuning, "WORK_AFTER_THE_MEMORY", 1e7)
    endings = [{"epsilon": 25}, {"memory_limit": 20}, earning(160) | {"time_limit": 200}]
    mission = orchard(2, seed) if seed < 9 else orchard(1, seed)
    result = plan(mission, **(endings[seed % 3] if seed < 9 else {}))
    flown = simulate(mission, result.policy, runs=1500)
    assert result.value > 150
    assert (flown.unknown_state_rate, flown.inapplicable_rate) == (0, 0)
    assert flown.mean + 2 * flown.stderr >= 0.97 * result.value
