import json
import math
from dataclasses import replace
from random import Random
from statistics import fmean, stdev

import pytest

from solplan_planner import plan
from solplan_planner.mission.digest import digest
from solplan_planner.mission.discretise import mean
from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.model import (
    Action,
    Condition,
    Goal,
    Mission,
    Normal,
    Outcome,
    Piece,
    Range,
    Resource,
    Table,
    Uniform,
    Variable,
)
from solplan_planner.readers.load import load_mission
from solplan_planner.readers.write import mission_text
from solplan_policies import Policy, PolicyError
from solplan_sim.dynamics import Dynamics
from solplan_sim.monte_carlo import fleet, simulate
from solplan_tools.cli import main
from tests.planner.random_missions import random_mission
from tests.policies.samples import crater
from tests.support import shared

CRATER = Mission(
    "crater",
    [Resource("energy", Uniform(4, 9), max=10), Resource("time", Table([(25, 0.5), (40, 0.5)]))],
    [
        Variable("at", ("base", "cratère"), "base"),
        Variable("drilled", (False, True), False),
        Variable("gear", (1, 2), 1),
    ],
    [
        Action(
            "drive",
            Condition({"at": ["base"]}),
            [
                Outcome(0.7, set={"at": "cratère"}, consumes={"time": Normal(18, 4), "energy": 3}),
                Outcome(0.0, reward=1e9, end=True),
                Outcome(0.2, set={"gear": 2}, consumes={"time": 6}, restores={"energy": Uniform(1, 4)}),
                Outcome(0.1, reward=-3, end=True),
            ],
        ),
        Action(
            "drill",
            Condition({"at": ["cratère"]}, {"energy": Range(4)}),
            [Outcome(set={"drilled": True}, consumes={"time": 2}, reward=[Piece(2, {"time": Range(9, 15)})])],
        ),
        Action(
            "drill",
            Condition({"at": ["cratère"]}, {"energy": Range(below=4)}),
            [
                Outcome(0.5, set={"drilled": True}, consumes={"energy": 1, "time": 1}),
                Outcome(0.5, consumes={"energy": 2, "time": 1}),
            ],
        ),
    ],
    [Goal("core", {"drilled": [True]}, [Piece(10, per={"energy": 0.5})])],
    overrun_penalty=2,
)
POLICY = Policy(crater())


def repeating(initial, outcome, when=Range(), cut=None, **resource):  # noqa: B008
    """A mission of one action, and the policy that repeats it, from `cut` up if that is given."""
    action = Action("go", Condition(levels={"t": when}), [outcome])
    mission = Mission("loop", [Resource("t", initial, **resource)], actions=[action])
    contents = replace(
        crater(),
        resources=[replace(crater().resources[0], name="t", cuts=[cut or 0], max=1e30)],
        variables={},
        goals=(),
        groups=(),
        actions=["go"],
        node_count=1,
        keys=[],
        trees=[2, 0, 1],
    )
    return mission, Policy(contents)


def test_many_runs_at_once_agree_with_single_runs_through_decide():
    dynamics, random, totals, overruns, cores = Dynamics(CRATER), Random(0), [], 0, 0
    for _ in range(6000):
        state, total = dynamics.start(random), 0
        while action := POLICY.decide(state.variables, state.achieved, state.levels):
            step = dynamics.step(state, action, random)
            state, total, overruns = step.state, total + step.reward, overruns + step.overrun
            if step.ended:
                break
        totals.append(total)
        cores += "core" in state.achieved
    estimate = simulate(CRATER, POLICY, runs=150_000, seed=1)
    assert estimate.mean == pytest.approx(fmean(totals), abs=4 * stdev(totals) / 6000**0.5)
    assert estimate.stderr == pytest.approx(stdev(totals) / 150_000**0.5, rel=0.03)
    assert estimate.overrun_rate == pytest.approx(overruns / 6000, abs=0.012)
    assert estimate.goal_rates == {"core": pytest.approx(cores / 6000, abs=0.025)}
    assert estimate.overrun_rate > 0.03
    assert estimate.unknown_state_rate == estimate.inapplicable_rate == 0


@pytest.mark.filterwarnings("ignore::solplan_planner.MissionWarning")
@pytest.mark.parametrize("seed", range(30))
def test_discretised_runs_converge_on_the_plan_and_true_runs_are_always_answered(seed):
    mission = random_mission(seed)
    result = plan(mission)
    estimate = simulate(mission, result.policy, runs=20_000, discretised=True)
    assert estimate.mean == pytest.approx(result.value, abs=4.5 * estimate.stderr + 1e-9)
    assert estimate.overrun_rate == pytest.approx(result.overrun_probability, abs=0.015)
    true = simulate(mission, result.policy, runs=2000)
    assert true.unknown_state_rate == true.inapplicable_rate == 0


def test_the_seed_decides_the_result():
    first, again, *others = (simulate(CRATER, POLICY, runs=500, seed=seed) for seed in (7, 7, 8, -7))
    assert first == again and first not in others


@pytest.mark.parametrize("discretised", [False, True])
@pytest.mark.parametrize(
    ("initial", "step", "fits"),
    [
        (0.3, 0.1, 3),
        (0.3, Table([(0.1, 1.0)]), 3),
        (0.7, Normal(0.1, 0), 7),
        (0.3, 0.10000000000000002, 2),
        (3 * 10**20 - 1, 10**20, 2),
    ],
)
def test_decimals_are_exact(initial, step, fits, discretised):
    trial = repeating(initial, Outcome(consumes={"t": step}, reward=1), resolution=0.1)
    estimate = simulate(*trial, runs=5, discretised=discretised)
    assert (estimate.mean, estimate.stderr, estimate.overrun_rate) == (fits, 0, 1)


def test_a_level_on_a_threshold_is_on_it_for_the_policy_and_the_mission():
    estimate = simulate(*repeating(1, Outcome(consumes={"t": 0.1}, reward=1), Range(0.3), cut=0.3), runs=2)
    assert (estimate.mean, estimate.overrun_rate, estimate.inapplicable_rate) == (8, 0, 0)


@pytest.mark.parametrize("initial", [30, 30.000000000000004])
@pytest.mark.parametrize("amount", [Uniform(2, 5), Normal(1, 2), Normal(0, 1, 9, 12), Normal(5, 1, 5, 5.01)])
def test_amounts_have_their_true_mean(amount, initial):
    outcome = Outcome(consumes={"t": amount}, reward=[Piece(30, per={"t": -1})], end=True)
    estimate = simulate(*repeating(initial, outcome), runs=5000)
    assert estimate.mean == pytest.approx(mean(amount), abs=4 * estimate.stderr)


def test_discretised_runs_draw_from_the_tables():
    trial = repeating(1, Outcome(consumes={"t": Uniform(0, 2)}, end=True), resolution=1)
    assert simulate(*trial).overrun_rate == pytest.approx(0.5, abs=0.02)
    assert simulate(*trial, discretised=True).overrun_rate == pytest.approx(0.25, abs=0.02)


def test_an_inapplicable_action_stops_the_run_and_is_counted():
    estimate = simulate(*repeating(5, Outcome(consumes={"t": 1}, reward=1), Range(3)), runs=3)
    assert (estimate.mean, estimate.inapplicable_rate, estimate.overrun_rate) == (3, 1, 0)


def test_an_unknown_state_stops_the_run_and_is_counted():
    drive = Action("drive", outcomes=[Outcome(set={"drilled": True}, consumes={"time": 1})])
    estimate = simulate(replace(CRATER, actions=[drive, *CRATER.actions[1:]]), POLICY)
    assert estimate.unknown_state_rate == estimate.goal_rates["core"] == pytest.approx(0.8, abs=0.02)


def test_a_goal_that_the_policy_lacks_is_still_counted():
    goals = [*CRATER.goals, Goal("home", {"at": ["base"]}, 99)]
    estimate = simulate(replace(CRATER, goals=goals), POLICY)
    assert (estimate.mean, estimate.goal_rates["home"]) == (simulate(CRATER, POLICY).mean, 1)


def test_names_that_do_not_fit_are_refused():
    with pytest.raises(PolicyError, match="no action 'drill'"):
        simulate(replace(CRATER, actions=CRATER.actions[:1]), POLICY)


def test_an_endless_run_is_refused(monkeypatch):
    monkeypatch.setattr(fleet, "MAX_STEPS", 50)
    with pytest.raises(MissionError, match="50 steps"):
        simulate(*repeating(1, Outcome()), runs=1)


def test_a_rate_of_zero_still_has_an_interval():
    estimate = simulate(CRATER, POLICY, runs=100)
    assert estimate.rate_interval(0) == pytest.approx((0, 0.03699), abs=1e-5)
    assert estimate.rate_interval(0.5) == pytest.approx((0.40383, 0.59617), abs=1e-5)


@pytest.fixture
def command(tmp_path, capsys):
    def run(*options, mission=CRATER):
        (tmp_path / "m.yaml").write_text(mission_text(mission), encoding="utf-8")
        planned = digest(load_mission(tmp_path / "m.yaml"))
        Policy(replace(crater(), mission_digest=planned)).save(tmp_path / "p")
        return main(
            ["simulate", str(tmp_path / "m.yaml"), str(tmp_path / "p"), *options]
        ), *capsys.readouterr()

    return run


def test_the_command_prints_one_json_object(command):
    status, out, err = command("--runs", "900", "--seed", "4", "--json")
    result = json.loads(out)
    assert (status, err, result["runs"], result["same_mission"]) == (0, "", 900, True)
    assert result["mean"] == simulate(CRATER, POLICY, runs=900, seed=4).mean
    assert math.isclose(result["interval"][1], result["mean"] + 1.96 * result["stderr"], rel_tol=1e-4)


def test_the_command_shows_planned_beside_simulated(command):
    rows = {line.split("  ")[0]: line.split() for line in command("--runs", "900")[1].splitlines()}
    assert (rows["mean reward"][-2], rows["overrun"][-2]) == ("9.5", "5.00%")
    assert "goal core" in rows


@pytest.mark.filterwarnings("always")
def test_the_command_warns_of_another_mission_and_goes_on(command):
    status, out, err = command("--initial", "time=10", "--json")
    assert (status, json.loads(out)["mean"]) == (0, 0)
    assert "planned for a different mission" in err


def test_the_command_refuses_a_policy_that_does_not_fit(command):
    status, out, err = command(mission=replace(CRATER, goals=[replace(CRATER.goals[0], name="other")]))
    assert (status, out) == (2, "")
    assert "no goal 'core'" in err


@pytest.mark.parametrize("runs", ["0", "-3", "many"])
def test_the_command_refuses_a_bad_number_of_runs(command, runs):
    with pytest.raises(SystemExit, match="2"):
        command("--runs", runs)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("place", [0, 2, 3])
def test_options_may_stand_between_the_files(tmp_path, capsys, place):
    files = [str(shared(f"ppddl/tireworld-{part}.pddl")) for part in ("domain", "p01")] + [
        str(tmp_path / "p")
    ]
    idle = replace(repeating(1, Outcome())[1].contents, actions=(), trees=[0], values=bytes(2))
    Policy(replace(idle, resources=[replace(idle.resources[0], name="steps")])).save(files[2])
    assert main(["simulate", *files[:place], "--steps", "3", "--runs", "2", "--json", *files[place:]]) == 0
    assert json.loads(capsys.readouterr().out)["runs"] == 2
