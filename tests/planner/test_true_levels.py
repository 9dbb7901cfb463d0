"""However planning ends, a policy keeps its value at the levels where the true vehicle arrives."""

from random import Random

import pytest

from solplan_planner import (
    Action,
    Condition,
    Goal,
    Mission,
    Normal,
    Outcome,
    Range,
    Resource,
    Uniform,
    Variable,
    plan,
)
from solplan_planner.search import tuning
from solplan_sim.monte_carlo import simulate
from tests.planner.naive import Naive
from tests.planner.test_required import flying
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


def relay(amounts, resource, penalty=0):
    """Legs in a row. Each pays 1, and the rover may stop after any."""
    actions = [
        Action(f"leg {k}", Condition({"at": (k,)}), [Outcome(set={"at": k + 1}, consumes={"time": amount})])
        for k, amount in enumerate(amounts)
    ]
    goals = [Goal(f"post {k}", {"at": (k + 1,)}, 1) for k in range(len(amounts))]
    return Mission("relay", [resource], [Variable("at", range(len(amounts) + 1), 0)], actions, goals, penalty)


@pytest.mark.parametrize("seed", range(6))
def test_the_chosen_resolution_does_not_make_narrow_amounts_cheaper(seed):
    random = Random(seed)
    # On a step of 1, each would round down by about a twelfth.
    amounts = [Normal(round(random.uniform(4.3, 4.45), 2), 0.03) for _ in range(60)]
    mission = relay(amounts, Resource("time", round(random.uniform(205, 240), 1)))
    result = plan(mission)
    assert result.resolutions == {"time": 0.2}
    assert simulate(mission, result.policy, runs=500).mean == pytest.approx(result.value, rel=0.025)


def test_a_tied_amount_makes_the_resolution_of_its_base_finer():
    drive = Outcome(consumes={"time": Uniform(20, 40)}, reward=1, ties={"energy": {"time": 2.5}})
    resources = [Resource("time", 500), Resource("energy", 500)]
    mission = Mission("thirsty", resources, actions=[Action("drive", outcomes=[drive])])
    result = plan(mission)
    assert result.resolutions == {"time": 2, "energy": 2}
    assert simulate(mission, result.policy).mean == pytest.approx(result.value, rel=0.01)


@pytest.mark.parametrize("last", [1, 1.00001], ids=["dense", "sparse"])
def test_a_policy_that_flies_short_gets_a_safety_margin_unless_it_is_proved(last):
    # In the model the third leg just fits. In truth it fails half of the time.
    mission = relay([Uniform(2.6, 3.4)] * 3 + [last] * 30, Resource("time", 9, resolution=1), penalty=10)
    proved = plan(mission, fly=flying(mission))
    assert (proved.optimal, proved.value) == (True, 3)
    assert proved.simulated.mean < 1.5
    unproved = plan(mission, heuristic="mean-consumption", fly=flying(mission))
    assert unproved.value == pytest.approx(Naive(mission).evaluate(unproved.policy)[0]) == 2
    assert unproved.simulated.mean == pytest.approx(2, abs=0.01)


def test_levels_between_the_models_are_rounded_up_if_that_earns_more_and_the_proof_stays():
    # The model always has 4 left after the walk, and the true rover has a little less half of the time.
    walk = Outcome(set={"at": "rock"}, consumes={"time": Uniform(5.6, 6.4)})
    actions = [
        Action("walk", Condition({"at": ("base",)}), [walk]),
        Action(
            "dig", Condition({"at": ("rock",)}), [Outcome(consumes={"time": Uniform(3.5, 3.6)}, reward=9)]
        ),
        Action("look", Condition({"at": ("rock",)}, {"time": Range(2)}), [Outcome(reward=1, end=True)]),
    ]
    resources, at = [Resource("time", 10, resolution=1)], Variable("at", ("base", "rock"), "base")
    mission = Mission("dig", resources, [at], actions, overrun_penalty=5)
    assert simulate(mission, plan(mission).policy).mean == pytest.approx(5, abs=0.3)
    result = plan(mission, fly=flying(mission))
    assert (result.optimal, result.value, result.simulated.mean) == (True, 9, 9)
    assert Naive(mission).evaluate(result.policy) == (9, 0)
    chosen = [result.policy.decide({"at": "rock"}, (), {"time": time}) for time in (1.9, 2, 3.4, 3.6)]
    assert chosen == [None, "look", "look", "dig"]
