"""Goals' chances are exact, and required ones are met, by exact evaluation through `decide`."""

import csv
import json
import random
import warnings
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from solplan_planner import (
    Action,
    Condition,
    Goal,
    Mission,
    MissionError,
    Outcome,
    Resource,
    Table,
    Uniform,
    UnmetDemand,
    Variable,
    certify,
    load_mission,
    plan,
    plan_within_risk,
)
from solplan_planner.guarantees.demands import Demand
from solplan_planner.guarantees.flight import falling_short
from solplan_planner.guarantees.hull import best_mixture
from solplan_planner.mission.digest import digest
from solplan_sim.monte_carlo import simulate
from solplan_tools.cli import main
from tests.planner.naive import Naive
from tests.planner.random_missions import random_mission
from tests.support import shared

pytestmark = pytest.mark.filterwarnings("ignore::solplan_planner.MissionWarning")


def close(value):
    return pytest.approx(value, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_each_goal_has_its_exact_chance(seed):
    mission = random_mission(seed)
    result, naive = plan(mission), Naive(mission)
    assert result.goals == {
        goal.name: close(naive.chance(result.policy, goal.name)) for goal in mission.goals
    }


def road(gambles, stuck=True, least=None):
    """The way home passes gambles that may be skipped, each a reward and a chance of being lost."""
    actions = []
    for i, (reward, chance) in enumerate(gambles):
        here, on = Condition({"at": (i,)}), Outcome(set={"at": i + 1})
        if stuck:
            outcomes = replace(on, probability=1 - chance, reward=reward), Outcome(chance, end=True)
        else:
            outcomes = (replace(on, reward=reward, consumes={"time": Table(((0, 1 - chance), (2, chance)))}),)
        actions += [Action("skip", here, (on,)), Action("take", here, outcomes)]
    at = Variable("at", tuple(range(len(gambles) + 1)), 0)
    goals = (Goal("home", {"at": (len(gambles),)}, 0, least),)
    return Mission("road", (Resource("time", 1),), (at,), tuple(actions), goals)


def by_brute_force(gambles, allowed):
    best = 0.0
    for taken in product((False, True), repeat=len(gambles)):
        value, alive = 0.0, 1.0
        for (reward, chance), take in zip(gambles, taken, strict=True):
            alive *= 1 - chance * take
            value += alive * reward * take
        best = max(best, value) if 1 - alive <= allowed else best
    return best


def both_ways(gambles, allowed):
    """The results of requiring the goal and of bounding the risk, each checked by exact evaluation."""
    stuck, overrun = road(gambles), road(gambles, stuck=False)
    required, bounded = plan(stuck, require={"home": 1 - allowed}), plan_within_risk(overrun, allowed)
    assert required.value == close(Naive(stuck).evaluate(required.policy)[0])
    assert Naive(stuck).chance(required.policy, "home") >= 1 - allowed - 1e-12
    value, risk = Naive(overrun).evaluate(bounded.policy)
    assert (bounded.value, True) == (close(value), risk <= allowed + 1e-12)
    return required, bounded


SMALL = [(1.3, 0.011), (0.9, 0.012), (0.7, 0.013), (0.31, 0.009)]


@pytest.mark.parametrize(
    ("gambles", "allowed"),
    [
        ([(70, 0.3), *SMALL], 0.2),  # The best gamble is too big, so all the others fit.
        ([*SMALL[:2], (70, 0.3), *SMALL[2:]], 0.036),
        ([*SMALL, (9, 0.3)], 0.31),  # The worst gamble is worth giving up most of the others for.
        ([(5, 0.02)] * 6, 0.07),
    ],
)
def test_one_big_gamble_is_forbidden_or_forced_whichever_is_best(gambles, allowed):
    for result in both_ways(gambles, allowed):
        assert result.value == pytest.approx(by_brute_force(gambles, allowed), rel=0.01)


def test_random_gambles_come_close_to_the_best_policy_that_tosses_no_coin():
    shares = []
    for seed in range(4):
        dice = random.Random(seed)
        chances = [10 ** dice.uniform(-2.5, -0.6) for _ in range(7)]
        gambles = [(100 * chance * dice.uniform(0.3, 3), chance) for chance in chances]
        allowed = dice.uniform(0.15, 0.7) * sum(chances)
        best = by_brute_force(gambles, allowed)
        for result in both_ways(gambles, allowed):
            assert result.value - 1e-9 <= best <= result.upper_bound + 1e-9
            shares.append(result.value / best)
    assert min(shares) > 0.9
    assert np.mean(shares) > 0.99


def surest(mission, name):
    """The best chance of a goal, by plain recursion."""
    goals = tuple(replace(goal, reward=int(goal.name == name)) for goal in mission.goals)
    actions = (replace(a, outcomes=tuple(replace(o, reward=0) for o in a.outcomes)) for a in mission.actions)
    return Naive(replace(mission, goals=goals, actions=tuple(actions), overrun_penalty=0)).optimum()


# In each of these, the best policy achieves some goal less often than it could.
@pytest.mark.parametrize("seed", [17, 24, 26, 35, 36, 41, 50])
def test_random_missions_meet_a_demand_that_can_be_met_and_refuse_one_that_cannot(seed):
    mission = random_mission(seed)
    plain, naive = plan(mission), Naive(mission)
    name = min(plain.goals, key=plain.goals.get)
    most = surest(mission, name)
    least = (most + plain.goals[name]) / 2
    result = plan(mission, require={name: least})
    assert plain.goals[name] < least <= result.goals[name] + 1e-9
    assert result.goals[name] == close(naive.chance(result.policy, name))
    assert (result.value, result.overrun_probability) == close(naive.evaluate(result.policy))
    assert result.value <= result.upper_bound <= plain.value + 1e-6
    assert result.policy.contents.mission_digest == digest(mission)
    assert result.policy.contents.required == {name: least}
    if most < 0.99:
        with pytest.raises(UnmetDemand, match="proved") as refusal:
            plan(mission, require={name: most + 0.005})
        assert (refusal.value.proved, refusal.value.chances) == (True, {name: close(most)})


def errands():
    """Work pays. A sample and the trip home pay nothing, and the sample may strand the rover."""
    out = {"home": (False,)}
    work = Outcome(consumes={"time": Uniform(1, 6)}, reward=5)
    sample = Outcome(0.97, set={"sample": True}, consumes={"time": Uniform(2, 5)}), Outcome(0.03, end=True)
    back = Outcome(set={"home": True}, consumes={"time": Uniform(1, 7)}, end=True)
    actions = (
        Action("work", Condition(out), (work,)),
        Action("sample", Condition({**out, "sample": (False,)}), sample),
        Action("back", Condition(out), (back,)),
    )
    variables = tuple(Variable(name, (False, True), False) for name in ("sample", "home"))
    goals = Goal("sample", {"sample": (True,)}, 0), Goal("home", {"home": (True,)}, 0)
    return Mission("errands", (Resource("time", 30, resolution=1),), variables, actions, goals)


def test_several_demands_hold_at_once():
    mission = errands()
    result, naive = plan_within_risk(mission, 0.02, require={"sample": 0.6, "home": 0.9}), Naive(mission)
    assert naive.chance(result.policy, "sample") >= 0.6
    assert naive.chance(result.policy, "home") >= 0.9
    assert naive.evaluate(result.policy) == close((result.value, result.overrun_probability))
    assert result.overrun_probability <= 0.02
    assert result.value > 0.9 * result.upper_bound


def test_demands_that_exclude_each_other_are_refused():
    with pytest.raises(UnmetDemand) as refusal:
        plan(errands(), require={"sample": 0.9, "home": 0.99})
    assert refusal.value.proved


def test_the_value_to_come_has_no_bonus_in_it():
    result = plan(errands(), require={"home": 0.999})
    expected = result.policy.expected_value({"sample": False, "home": False}, (), {"time": 30})
    assert expected == pytest.approx(result.value, rel=0.03)


def test_tightening_the_risk_never_loses_more_vehicles():
    mission = load_mission(shared("field/four-waypoints.yaml"))
    results = [plan_within_risk(mission, bound) for bound in (0.01, 0.001, 0)]
    assert [1 - result.goals["end at home"] for result in results] == [
        close(result.overrun_probability) for result in results
    ]
    assert (
        results[0].overrun_probability > results[1].overrun_probability > results[2].overrun_probability == 0
    )
    assert results[2].optimal


def test_certainty_can_be_required():
    result = plan(errands(), require={"home": 1})
    assert Naive(errands()).chance(result.policy, "home") == close(1)
    assert result.value > 20


def test_at_least_is_the_same_demand_and_require_overrides_it():
    stated = road(SMALL, least=0.98)
    assert plan(stated).value == plan(road(SMALL), require={"home": 0.98}).value < plan(road(SMALL)).value
    assert plan(stated, require={"home": 0}).value == close(plan(road(SMALL)).value)


def test_a_goal_that_is_already_achieved_is_met():
    result = plan(replace(road(SMALL, least=1), achieved=("home",)))
    assert (result.goals, result.value) == ({"home": 1}, close(plan(road(SMALL)).value))


def test_a_demand_that_the_best_policy_meets_anyway_costs_nothing():
    result = plan(road(SMALL), require={"home": 0.5})
    assert (result.optimal, result.value) == (True, close(plan(road(SMALL)).value))


def test_a_demand_holds_from_the_own_start_of_a_cover():
    with pytest.warns(Warning, match="own initial levels"):
        result = plan(errands(), require={"home": 0.95}, cover={"time": (10, 40)})
    assert 0.95 <= result.goals["home"] == close(Naive(errands()).chance(result.policy, "home"))


def test_a_bracket_is_for_the_policies_that_meet_the_demand():
    certified = certify(errands(), require={"home": 0.99})
    assert certified.bracket.lower < certified.result.value < certified.bracket.upper
    assert certified.bracket.upper < certify(errands()).bracket.upper


@pytest.mark.parametrize(("least", "max_risk"), [(0.9, 1), (0.995, 1), (0.99, 0)])
def test_a_pessimistic_policy_meets_a_demand_and_earns_its_lower_bound(least, max_risk):
    mission = errands()
    options = {"require": {"home": least}, "max_risk": max_risk, "fly": flying(mission)}
    certified = certify(mission, pessimistic=True, **options)
    flown = simulate(mission, certified.result.policy, runs=20_000, seed=1)
    assert min(certified.result.goals["home"] + 1e-9, flown.goal_rates["home"]) >= least
    assert certified.bracket.lower == certified.result.value <= flown.mean <= certified.bracket.upper
    assert flown.overrun_rate <= max_risk


def test_a_pessimistic_policy_says_what_it_cannot_show():
    with pytest.warns(Warning, match="only a flight"):
        certify(road(SMALL), require={"home": 0.99}, pessimistic=True)
    mission = slower(errands(), Uniform(29.1, 30.1))
    with pytest.raises(UnmetDemand, match="rounded against the rover") as refusal:
        certify(mission, require={"home": 0.95}, pessimistic=True)
    assert not refusal.value.proved


def flying(mission):
    return lambda policy, runs: simulate(mission, policy, runs=runs)


def slower(mission, time):
    """The way back takes this long instead."""
    *others, back = mission.actions
    outcomes = (replace(back.outcomes[0], consumes={"time": time}),)
    return replace(mission, actions=(*others, replace(back, outcomes=outcomes)))


def test_a_model_that_flatters_is_tightened_until_the_flight_holds():
    world, require = slower(errands(), Uniform(1, 7.6)), {"home": 0.95}
    trusting = plan(errands(), require=require)
    assert simulate(world, trusting.policy, runs=20_000).goal_rates["home"] < 0.94
    result = plan(errands(), require=require, fly=flying(world))
    assert simulate(world, result.policy, runs=20_000, seed=1).goal_rates["home"] > 0.945
    assert result.upper_bound == close(trusting.upper_bound)
    assert 0.9 * trusting.value < result.value < trusting.value


def test_a_risk_that_the_resolution_hides_is_met_with_a_reserve():
    # The way back always takes 7 in the model, and often a little more in truth.
    mission = slower(errands(), Uniform(6.6, 7.45))
    work = Action("work", outcomes=(Outcome(consumes={"time": 1}, reward=1),))
    mission = replace(mission, actions=(work, mission.actions[-1]))
    assert simulate(mission, plan(mission, require={"home": 0.9995}).policy).goal_rates["home"] < 0.6
    result = plan(mission, require={"home": 0.9995}, fly=flying(mission))
    assert simulate(mission, result.policy, runs=40_000, seed=1).goal_rates["home"] > 0.9993
    assert (result.value, result.overrun_probability) == close(Naive(mission).evaluate(result.policy))
    assert result.value == close(22)
    assert result.upper_bound >= 23


def test_noise_does_not_excuse_a_flight_that_the_model_cannot_explain():
    demands, flight = [Demand("home", 0, 0.001)], SimpleNamespace(runs=30_000, goal_rates={"home": 0.9987})
    assert not falling_short(demands, flight)
    assert not falling_short(demands, flight, np.array([0.00098]))
    assert falling_short(demands, flight, np.array([0.0001])) == {0: close(0.0013)}


def test_a_demand_that_no_flight_meets_is_refused():
    with pytest.raises(UnmetDemand, match="on the true distributions") as refusal:
        plan(errands(), require={"home": 0.95}, fly=flying(slower(errands(), Uniform(1, 40))))
    assert not refusal.value.proved
    assert refusal.value.chances["home"] < 0.8


@pytest.mark.parametrize("require", [{"hom": 0.5}, {"home": 1.5}, {"home": float("nan")}, {"home": "0.5"}])
def test_a_bad_demand_is_bad_input(require):
    with pytest.raises(MissionError, match=r"did you mean 'home'|from 0 to 1") as refusal:
        plan(errands(), require=require)
    assert not isinstance(refusal.value, UnmetDemand)


def test_no_mixture_beats_the_hull_and_its_weights_prove_that():
    dice = np.random.default_rng(0)
    for demands in (1, 2, 3) * 20:
        values, excesses = dice.random(8), dice.normal(size=(8, demands))
        hull = best_mixture(values, excesses, np.full(demands, 1e6))
        over = (hull.shares @ excesses).clip(0).sum()
        assert hull.shares.sum() == close(1)
        assert hull.fits == (over < 1e-9)
        assert hull.value == pytest.approx(hull.shares @ values - 1e6 * over, abs=1e-6)
        assert hull.value == pytest.approx((values - excesses @ hull.weights).max(), abs=1e-6)


SAND = """
resources: {time: {initial: 100}}
sites: {base: [0, 0], dune: [10, 0], camp: [0, 5]}
end: END
per_metre: {time: 1}
paths: [{from: base, to: dune, stuck: 0.2}, {from: base, to: camp, stuck: 0.1}]
targets: {ripple: {site: dune, reward: 10}}
"""


def run(tmp_path, capsys, end, *options):
    (tmp_path / "sand.yaml").write_text(SAND.replace("END", end))
    status = main(["plan", str(tmp_path / "sand.yaml"), "-o", str(tmp_path / "sand.policy"), *options])
    return status, *capsys.readouterr()


def test_the_command_requires_a_maps_end_and_simulate_knows_the_policy(tmp_path, capsys):
    status, out, _ = run(tmp_path, capsys, "base", "--require", "end=95%", "--json")
    facts = json.loads(out)
    assert (status, facts["goals"]) == (0, {"ripple": 0, "end at base": 1})
    assert facts["simulated"]["goal_rates"] == facts["goals"]
    main(["simulate", str(tmp_path / "sand.yaml"), str(tmp_path / "sand.policy"), "--runs", "9", "--json"])
    assert json.loads(capsys.readouterr().out)["same_mission"]


def test_the_command_says_when_a_risk_bound_does_not_get_the_vehicle_home(tmp_path, capsys):
    with warnings.catch_warnings(action="default"):
        status, out, err = run(tmp_path, capsys, "base", "--max-risk", "0")
    assert status == 0
    assert "end at base: 64% of runs" in out
    assert "36% of runs do not achieve 'end at base'" in err


def test_an_impossible_demand_exits_1_and_writes_nothing(tmp_path, capsys):
    status, out, err = run(tmp_path, capsys, "{site: camp, at_least: 0.95}")
    assert (status, out) == (1, "")
    assert "the best chance found is 90%" in err
    assert not (tmp_path / "sand.policy").exists()


def test_a_sweep_leaves_out_the_points_at_which_the_demand_is_out_of_reach(tmp_path, capsys):
    (path := tmp_path / "sand.yaml").write_text(SAND.replace("END", "camp"))
    options = "--initial", "time=3,100", "--require", "end=0.85", "--runs", "100", "--workers", "1", "--json"
    assert main(["sweep", str(path), "-o", str(tmp_path / "out.csv"), *options]) == 0
    assert json.loads(capsys.readouterr().out)["unmet"] == 1
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (row["initial time"], float(row["value"])) == ("100", close(0.9 * 11))
