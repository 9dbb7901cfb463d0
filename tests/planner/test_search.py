"""The planner's promises, each on a mission made to test it."""

import warnings
from dataclasses import replace
from math import prod

import pytest

from solplan_planner import (
    Action,
    Condition,
    Goal,
    Mission,
    MissionError,
    MissionWarning,
    Normal,
    Outcome,
    Piece,
    Range,
    Resource,
    Table,
    Uniform,
    Variable,
    plan,
    preparation,
)
from solplan_planner.mission.discretise import discretise, discretise_amount, resolutions
from solplan_planner.mission.monotone import harmful_resources
from solplan_planner.mission.overrides import override
from solplan_planner.task.folding import fold
from solplan_planner.task.translate import translate
from tests.planner.naive import Naive
from tools.benchmarks.generated import gathering, orienteering, survey, task_rover


def step(name, consumes, when=None, levels=None, **outcome):
    guard = {variable: (value,) for variable, value in (when or {}).items()}
    return Action(name, Condition(guard, levels or {}), (Outcome(consumes=consumes, **outcome),))


def chain(amounts, initial, reward=1):
    """Steps to take in order; the last pays."""
    actions = [step(f"step {i}", {"time": a}, {"n": i}, set={"n": i + 1}) for i, a in enumerate(amounts)]
    counter = Variable("n", range(len(amounts) + 1), 0)
    return Mission(
        "chain",
        [Resource("time", initial)],
        [counter],
        actions,
        [Goal("end", {"n": (len(amounts),)}, reward)],
    )


def test_decimals_are_exact():
    policy = plan(chain([0.1, 0.1, 0.1], 0.3)).policy
    assert policy.decide({"n": 0}, set(), {"time": 0.3}) == "step 0"
    assert policy.decide({"n": 0}, set(), {"time": 0.29999}) is None


def test_cost_does_not_follow_precision():
    amounts = [1.000000000001, 2.000000000002]
    assert plan(chain(amounts, 3.000000000003)).value == 1
    assert plan(chain(amounts, 3.000000000002)).value == 0


def test_the_noise_of_computed_floats_is_rounded_with_a_warning():
    with pytest.warns(MissionWarning, match=r"'time'.*rounded to 1e-1"):
        assert plan(chain([0.1 * 3, 9999.7], 10_000)).value == 1


def test_a_linear_reward_is_exact_from_a_measured_level():
    assert plan(chain([2], 7.31415926, [Piece(0, per={"time": 1})])).value == pytest.approx(
        5.31415926, rel=1e-12
    )


def test_waiting_is_kept_where_less_is_better():
    late = chain([1], 10, [Piece(5, {"time": Range(below=3)})])
    result = plan(replace(late, actions=[*late.actions, step("wait", {"time": 2})]))
    assert result.value == 5
    assert result.policy.decide({"n": 0}, set(), {"time": 10}) == "wait"


def test_ties_go_to_stopping_and_then_to_the_cheapest_way():
    sites = Variable("at", ("start", "near", "goal"), "start")
    actions = [
        step("detour", {"time": 1}, {"at": "start"}, set={"at": "near"}),
        step("back", {"time": 1}, {"at": "near"}, set={"at": "start"}),
        step("slow", {"time": 9}, {"at": "start"}, set={"at": "goal"}),
        step("fast", {"time": 4}, {"at": "start"}, set={"at": "goal"}),
        step("leave", {"time": 1}, {"at": "goal"}, set={"at": "start"}),
    ]
    policy = plan(
        Mission("slack", [Resource("time", 99)], [sites], actions, [Goal("g", {"at": ("goal",)}, 1)])
    ).policy
    assert {policy.decide({"at": "start"}, set(), {"time": level}) for level in range(4, 100)} == {"fast"}
    assert policy.decide({"at": "goal"}, {"g"}, {"time": 95}) is None


def test_an_outcome_that_always_overruns_in_the_model_still_has_a_node():
    outcomes = (
        Outcome(0.9, set={"n": 1}, consumes={"time": 1}),
        Outcome(0.1, set={"n": 2}, consumes={"time": 50}),
    )
    mission = replace(
        chain([1], 10),
        variables=[Variable("n", range(3), 0)],
        actions=[Action("try", Condition({"n": (0,)}), outcomes)],
    )
    assert plan(mission).policy.decide({"n": 2}, set(), {"time": 1}) is None


@pytest.mark.parametrize("algorithm", ["hao", "dp"])
def test_a_mission_with_nothing_to_do_stops(algorithm):
    result = plan(Mission("idle", [Resource("time", 5)]), algorithm=algorithm)
    assert (result.value, result.optimal) == (0, True)
    assert result.policy.decide({}, set(), {"time": 5}) is None


def test_a_free_cycle_that_validation_misses_is_named(monkeypatch):
    monkeypatch.setattr(preparation, "validate", lambda mission: None)
    flips = [step(name, {}, {"n": n}, set={"n": 1 - n}, reward=n) for n, name in enumerate(["tick", "tock"])]
    with pytest.raises(MissionError, match=r"cycle of 't(i|o)ck', 't(i|o)ck'"):
        plan(replace(chain([1], 5), actions=flips))


def test_each_rock_folds_to_unseen_tracked_or_finished():
    model = discretise(survey(4, {"time": 60}, seed=1))
    task = fold(translate(model, {}), harmful_resources(model))
    assert [factor.size for factor in task.factors.values() if len(factor.members) == 3] == [3] * 4


@pytest.mark.parametrize(
    "mission",
    [survey(7, {"time": 80}, 2), survey(5, {"time": 60, "energy": 55}, 3), orienteering(9, 25, 1)],
    ids=["one resource", "two resources", "orienteering"],
)
def test_the_search_matches_exhaustive_backups_with_fewer_nodes(mission):
    searched, exhaustive = plan(mission), plan(mission, algorithm="dp")
    assert searched.value == pytest.approx(exhaustive.value, rel=1e-8)
    assert searched.nodes_expanded < exhaustive.nodes_expanded / 2


def test_a_range_on_a_fine_axis_is_covered_between_its_samples_too():
    mission = orienteering(8, 30, seed=2)
    result = plan(mission, cover={"distance": (15, 30)})
    assert result.optimal
    for level in (15, 17.3571, 19.02, 21.6666, 24.4, 28.88888):
        separate = override(mission, initial={"distance": level})
        assert Naive(separate).evaluate(result.policy)[0] == plan(separate).value


def test_a_variable_that_only_mirrors_a_goal_joins_its_flag():
    mission = chain([1, 1], 5)
    marked = [
        replace(a, outcomes=[replace(a.outcomes[0], set={"n": i + 1, "seen": True})])
        for i, a in enumerate(mission.actions)
    ]
    variables, goals = (
        [*mission.variables, Variable("seen", (False, True), False)],
        [Goal("seen", {"seen": (True,)}, 1)],
    )
    task = fold(translate(replace(mission, variables=variables, actions=marked, goals=goals), {}), {})
    assert prod(factor.size for factor in task.factors.values()) <= 3


def test_resources_past_the_limit_are_refused_at_once():
    def mission(count):
        names = [f"r{i}" for i in range(count)]
        once = step("go", dict.fromkeys(names, 2), {"n": 0}, set={"n": 1})
        return replace(chain([1], 5), resources=[Resource(name, 5) for name in names], actions=[once])

    assert plan(mission(10)).value == 1
    with pytest.raises(MissionError, match="11 resources"):
        plan(mission(11))


def test_published_values():
    assert plan(gathering(1)).value == pytest.approx(0.808045603312, rel=1e-9)
    assert plan(task_rover(1)).value == pytest.approx(0.809440270928, rel=1e-9)


def test_bytes_do_not_depend_on_the_threads(monkeypatch):
    mission = survey(6, {"time": 70, "energy": 70}, 4)
    both = plan(mission).policy.to_bytes()
    monkeypatch.setenv("SOLPLAN_THREADS", "1")
    assert plan(mission).policy.to_bytes() == both


def test_the_memory_limit_ends_with_a_useful_policy():
    mission = survey(10, {"time": 120}, 1)
    result = plan(mission, memory_limit=40)
    assert (result.ended, result.optimal) == ("memory limit", False)
    assert 0.8 * plan(mission).value < result.value < result.upper_bound


def test_a_mission_too_large_to_solve_gets_a_policy_near_its_bound():
    statuses = []
    mission = survey(14, {"time": 110, "energy": 105}, 5)
    result = plan(mission, epsilon=8, on_progress=statuses.append)
    assert result.ended == "epsilon"
    assert result.upper_bound - result.value <= 8 + 1e-6
    uppers = [status.upper_bound for status in statuses if not status.compiling]
    assert uppers == sorted(uppers, reverse=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"epsilon": -1}, "epsilon"),
        ({"time_limit": float("nan")}, "time limit"),
        ({"heuristic": "best"}, "choose from auto"),
        ({"cover": {"fuel": (1, 2)}}, "'fuel'"),
        ({"cover": {"time": (3, 2)}}, "upwards"),
        ({"cover": {"time": (1, 1e300)}}, "1e15"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(MissionError, match=cause):
        plan(chain([1], 5), **options)


def test_points_take_half_a_step_each_way_and_zero_moves_up():
    table = discretise_amount(
        Uniform(0, 4),
        resolutions(replace(chain([Uniform(0, 4)], 5), resources=[Resource("time", 5, resolution=1)]))[
            "time"
        ],
    )
    assert table == Table(((1, 0.375), (2, 0.25), (3, 0.25), (4, 0.125)))


def test_a_resolution_is_chosen_and_reported():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert plan(chain([Normal(30, 4)], 100)).resolutions == {"time": 0.5}


def test_a_resolution_that_moves_a_mean_draws_a_warning():
    coarse = replace(chain([Normal(1, 0.1)], 20), resources=[Resource("time", 20, resolution=5)])
    with pytest.warns(MissionWarning, match="'step 0'.*from 1 to 5"):
        plan(coarse)
