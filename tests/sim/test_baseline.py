"""The best fixed sequence with a fixed reserve."""

import json
from dataclasses import replace

import numpy as np
import pytest

from solplan_planner import load_mission
from solplan_planner.mission.model import Action, Condition, Mission, Outcome, Range, Resource, Variable
from solplan_planner.readers.write import mission_text
from solplan_sim.monte_carlo import fixed_sequence, simulate
from solplan_sim.monte_carlo.baseline.autopilot import Autopilot
from solplan_sim.monte_carlo.baseline.reserves import best_settings
from solplan_sim.monte_carlo.baseline.sequences import Sequences
from solplan_sim.monte_carlo.estimate import Tally, generator
from solplan_sim.monte_carlo.fleet import Fleet
from solplan_tools.cli import main
from tests.sim.shuttle import shuttle
from tests.sim.test_monte_carlo import repeating

MAP = """
resources: {time: {initial: 1000}}
sites: {base: [0, 0], a: [10, 0], b: [10, 40], c: [20, 0]}
per_metre: {time: 1}
instruments:
  arm: {setup: {time: 1}, setup_failure: 0.5, measure: {time: 1}, failure: 0.5, retry: true}
  probe: {measure: {time: 1}, failure: 0.5}
targets:
  A: {site: a, instrument: arm, reward: 1}
  B: {site: b, instrument: arm, reward: 1}
  C: {site: c, instrument: probe, reward: 100}
"""
TOUR = [
    *("drive base to a", "set up A", "measure A"),
    *("drive a to b", "set up B", "measure B"),
    *("drive b to c", "measure C"),
]


@pytest.fixture
def survey(tmp_path):
    (tmp_path / "map.yaml").write_text(MAP)
    return load_mission(tmp_path / "map.yaml")


def steps_of(sequences, names):
    return tuple([entry.name for entry in sequences.entries].index(name) for name in names)


def fly(mission, names, reserves=(0,), policy=None, runs=2000):
    if policy is None:
        idle = repeating(1, Outcome())[1]
        resources = [replace(idle.contents.resources[0], name=mission.resources[0].name)]
        policy = type(idle)(replace(idle.contents, resources=resources))
    sequences, tally = Sequences(mission), Tally(mission)
    autopilot = Autopilot(mission, policy, sequences)
    flight = autopilot.follow([steps_of(sequences, names)], runs, np.array(reserves, float), generator(0))
    tally.add(runs, flight, autopilot.states)
    return tally.estimate()


def test_a_miss_is_retried_from_the_step_that_it_undid_and_a_spoiled_step_is_not(survey):
    assert fly(survey, TOUR).goal_rates == {"A": 1, "B": 1, "C": pytest.approx(0.5, abs=0.04)}


def test_a_step_that_does_not_apply_is_skipped(survey):
    estimate = fly(survey, ["measure C", "drive a to b", *TOUR[:3]])
    assert (estimate.mean, estimate.inapplicable_rate) == (1, 0)


def test_without_a_way_home_it_stops_at_the_reserve(survey):
    assert fly(survey, TOUR, [955]).goal_rates == {"A": pytest.approx(1, abs=0.01), "B": 0, "C": 0}


def test_a_wait_lasts_until_the_next_step_applies():
    wait = Action("wait", Condition(levels={"t": Range(5)}), [Outcome(consumes={"t": 1})])
    look = Action("look", Condition(levels={"t": Range(below=5)}), [Outcome(reward=3, end=True)])
    assert fly(Mission("dawn", [Resource("t", 9)], actions=[wait, look]), ["wait", "look"]).mean == 3


def test_a_dropped_goal_takes_its_preparation_and_its_detour_with_it(survey):
    sequences = Sequences(survey)
    shorter = sequences.with_one_dropped(steps_of(sequences, TOUR))
    assert [[sequences.entries[step].name for step in steps] for steps in shorter] == [
        [*TOUR[:3], "drive a to c", "measure C"],
        ["drive base to b", *TOUR[4:]],
        TOUR[:6],
    ]


def test_a_site_that_is_only_passed_through_is_cut_out(survey):
    sequences = Sequences(survey)
    shorter = sequences.with_one_dropped(
        steps_of(sequences, ["drive base to a", "drive a to c", "measure C"])
    )
    assert shorter[0] == steps_of(sequences, ["drive base to c", "measure C"])


def test_a_sequence_is_a_run_without_its_retries():
    dig = Action("dig", Condition({"hole": [False]}), [Outcome(0.1, set={"hole": True}), Outcome(0.9)])
    mission = Mission("dig", [Resource("t", 9)], [Variable("hole", (False, True), False)], [dig])
    policy = repeating(1, Outcome())[1]
    policy = type(policy)(replace(policy.contents, actions=["dig"]))
    assert Sequences(mission).likeliest(50, Fleet(mission, policy).fly(50, generator(0))) == [(0,)]


@pytest.mark.parametrize(("demand", "reserve"), [(0.999, 50), (0.9, 44), (0, 0)])
def test_the_reserve_is_the_lowest_that_meets_the_demand(demand, reserve):
    baseline = fixed_sequence(*shuttle(demand, turn_below=30), runs=40_000)
    assert baseline.sequence[:2] == ("base to near", "near to far") and baseline.returns
    assert baseline.reserves["fuel"] == pytest.approx(reserve, abs=1 if reserve else 21)
    assert baseline.estimate.goal_rates["home"] >= demand - 0.005
    assert baseline.estimate.mean == pytest.approx(1 + 10 * (80 - max(reserve, 20)) / 60, abs=0.25)


def test_a_demand_that_only_a_prefix_meets():
    baseline = fixed_sequence(*shuttle(stuck=0.2), runs=5000)
    assert (baseline.estimate.mean, baseline.estimate.goal_rates) == (1, {"home": 1})


def test_what_the_pilot_looks_up_is_what_flying_the_setting_gives():
    mission, policy = shuttle(0.8, stuck=0.1)
    sequences, names = Sequences(mission), ["base to near", "near to far", "far to dock"]
    autopilot = Autopilot(mission, policy, sequences)
    (best,) = best_settings(autopilot, [steps_of(sequences, names)], {"home": 0.8}, 20_000, generator(1))
    flown = fly(mission, names[: best.length], best.reserves, policy, runs=20_000)
    assert flown.mean == pytest.approx(best.value, abs=6 * flown.stderr)
    assert 0.79 < flown.goal_rates["home"] < 0.83


@pytest.mark.filterwarnings("always")
def test_the_command_compares_warns_of_a_missed_demand_and_can_skip_the_comparison(tmp_path, capsys):
    mission, policy = shuttle(turn_below=30)
    (tmp_path / "m.yaml").write_text(mission_text(mission))
    policy.save(tmp_path / "p")

    def command(*options):
        assert (
            main(["simulate", str(tmp_path / "m.yaml"), str(tmp_path / "p"), "--runs", "9000", *options]) == 0
        )
        return capsys.readouterr()

    text, found = command(), json.loads(command("--json").out)
    assert "and 99.9% is required" in text.err
    assert "fixed sequence" in text.out and "returns once fuel is below 50" in text.out
    assert (found["required"], found["mean"]) == ({"home": 0.999}, simulate(mission, policy, runs=9000).mean)
    assert found["baseline"]["mean"] == fixed_sequence(mission, policy, runs=9000).estimate.mean
    assert found["baseline"]["reserves"]["fuel"] == 50
    assert json.loads(command("--json", "--no-baseline").out)["baseline"] is None
    assert "fixed" not in command("--no-baseline").out
