"""With a home goal, the policy never stops while that goal can still be reached."""

import random
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import product

import pytest

from solplan_planner import (
    Action,
    Condition,
    Goal,
    Mission,
    Outcome,
    Range,
    Resource,
    Variable,
    load_mission,
    plan,
    plan_within_risk,
)
from solplan_planner.extract import closure
from solplan_planner.home import abstraction
from solplan_planner.search import tuning
from solplan_policies import Policy
from solplan_sim.monte_carlo import simulate
from tests.planner.naive import Naive
from tests.planner.random_missions import random_mission
from tests.planner.test_candidates import after, corridors, prepared, written
from tools.benchmarks.routing_missions import chance, field, windows

pytestmark = pytest.mark.filterwarnings("ignore::solplan_planner.MissionWarning")

MAP = """
overrun_penalty: {penalty}
resources:
  time: {{initial: 26, resolution: 1}}
sites: {{base: [0, 0], ford: [30, 0], cliff: [60, 10], cave: [30, 40]}}
end: {{site: base, reward: {reward}, at_least: 0}}
per_metre: {{time: {{uniform: {{min: 0.06, max: 0.16}}}}}}
instruments:
  drill: {{setup: {{time: 1}}, measure: {{time: {{uniform: {{min: 1, max: 4}}}}}}}}
targets:
  a: {{site: ford, reward: 3}}
  b: {{site: cliff, reward: 9}}
  c: {{site: cave, reward: 5}}
"""


def small_map(tmp_path, penalty=0, reward=20):
    (path := tmp_path / "map.yaml").write_text(MAP.format(penalty=penalty, reward=reward))
    return load_mission(path)


def homing(mission, *names):
    goals = [replace(goal, at_least=0) if goal.name in names else goal for goal in mission.goals]
    return replace(mission, goals=goals)


def stored(result):
    return Policy.from_bytes(result.policy.to_bytes())


def arriving(naive, actions):
    """From a state to the most home goals that can be expected of it, with the actions that it is given."""
    home = {goal.name for goal in naive.mission.goals if goal.at_least is not None}

    def expected(state, outcome, action):
        gained = len((naive.after(state, outcome)[1] - state[1]) & home)
        steps = naive.steps(state, replace(action, outcomes=(outcome,)))
        return sum(p * (gained + (best(then) if then else 0)) for p, _, then, overran in steps if not overran)

    @cache
    def best(state):
        return max([0, *(sum(expected(state, o, a) for o in a.outcomes) for a in actions(state))])

    return best


def can_arrive(naive, start):
    home = {goal.name for goal in naive.mission.goals if goal.at_least is not None} - start[1]
    waiting, seen = [start] if home else [], {start}
    while waiting:
        state = waiting.pop()
        for action, outcome in ((a, o) for a in naive.applicable(state) for o in a.outcomes):
            for _, _, then, overran in naive.steps(state, replace(action, outcomes=(outcome,))):
                if not overran and naive.after(state, outcome)[1] & home:
                    return True
                if then and then not in seen:
                    seen.add(then)
                    waiting.append(then)
    return False


def any_state(naive, dice):
    mission = naive.mission
    named = {variable.name: dice.choice(variable.values) for variable in mission.variables}
    achieved = {g.name for g in mission.goals if all(named[v] in allowed for v, allowed in g.when.items())}
    levels = tuple(Fraction(dice.randint(0, int(cap))) for cap in naive.caps)
    return tuple(named.values()), mission.achieved_at_start() | achieved, levels


def optimum_without_stops(naive):
    """For a mission in which only the home goal ends a run, and it can always be reached."""

    @cache
    def best(state):
        return max(
            sum(p * (paid + (best(then) if then else 0)) for p, paid, then, _ in naive.steps(state, action))
            for action in naive.applicable(state)
        )

    return sum(p * best(state) for state, p in naive.starts)


def check_exact(result, naive):
    value, risk = naive.evaluate(stored(result))
    assert not result.value_error
    assert (result.value, result.overrun_probability) == pytest.approx((value, risk), abs=1e-8)


def with_random_homes(seed):
    mission, dice = random_mission(seed), random.Random(seed)
    names = [goal.name for goal in mission.goals]
    return homing(mission, *dice.sample(names, min(len(names), 1 + (seed % 4 == 3)))), dice


@pytest.mark.parametrize("seed", [0, 1, *range(3, 9), 10, *range(12, 20)])
def test_random_missions_never_stop_short_and_their_values_are_exact(seed):
    mission, dice = with_random_homes(seed)
    naive = Naive(mission)
    for options in ({}, after(seed % 3)):
        result = plan(mission, **options)
        check_exact(result, naive)
        for state in (any_state(naive, dice) for _ in range(8)):
            assert not can_arrive(naive, state) or naive.decided(result.policy, state)


@pytest.mark.parametrize(("penalty", "reward"), [(0, 20), (0, 0), (7, 0), (300, 4)])
def test_a_small_map_is_proved_optimal_among_policies_that_never_stop(tmp_path, penalty, reward):
    naive = Naive(mission := small_map(tmp_path, penalty, reward))
    result = plan(mission)
    check_exact(result, naive)
    assert result.optimal
    assert result.value == pytest.approx(optimum_without_stops(naive), abs=1e-7)


@pytest.mark.parametrize(
    "planned",
    [
        plan,
        lambda mission: plan(mission, **after(0)),
        lambda mission: plan(mission, epsilon=10, policy_version=1),
        lambda mission: plan_within_risk(mission, 0),
    ],
)
def test_every_state_of_a_map_gets_home_if_nothing_is_consumed(tmp_path, planned):
    mission = small_map(tmp_path, penalty=5)
    naive, policy = Naive(mission), stored(planned(mission))
    assert policy.to_bytes()[16] == 1
    domains = [(False,) if v.name == "parked" else v.values for v in mission.variables]
    for values, level in product(product(*domains), (0, 3.5, 11, 26)):
        state = values, naive.after((values, frozenset(), (level,)), Outcome())[1], (level,)
        for _ in range(30):
            if (action := naive.decided(policy, state)).name == "park":
                break
            state = *naive.after(state, action.outcomes[0]), (level,)
        assert action.name == "park"


def crossing():
    """From the ridge, a short road may trap the rover, a long one needs a charge, and no road leads there."""

    def step(name, origin, *outcomes):
        return Action(name, Condition({"at": (origin,)}), outcomes)

    through = Outcome(0.7, set={"at": "base"}, consumes={"time": 2, "energy": 2})
    actions = [
        step("sand", "ridge", through, Outcome(0.3, end=True)),
        step("rock", "ridge", Outcome(set={"at": "base"}, consumes={"time": 5, "energy": 6})),
        step("charge", "ridge", Outcome(consumes={"time": 3}, restores={"energy": 4})),
        step("park", "base", Outcome(set={"at": "parked"}, end=True)),
    ]
    resources = [Resource("time", 12), Resource("energy", 8)]
    at = Variable("at", ("base", "ridge", "parked"), "base")
    return Mission("crossing", resources, [at], actions, [Goal("end", {"at": ("parked",)}, 0, at_least=0)])


@pytest.mark.parametrize(
    ("time", "energy", "action"), [(5, 6, "rock"), (8, 3, "charge"), (4, 8, "sand"), (5, 0, "charge")]
)
def test_the_likeliest_way_is_taken_from_a_site_that_the_plan_cannot_reach(time, energy, action):
    policy = stored(plan(crossing()))
    assert policy.decide({"at": "ridge"}, (), {"time": time, "energy": energy}) == action
    assert policy.decide({"at": "ridge"}, (), {"time": 0, "energy": 0}) in ("sand", "rock")


def test_a_doomed_rover_heads_home_rather_than_get_stuck_to_escape_the_penalty():
    def drive(origin, to, minutes):
        cost = {"time": minutes}
        outcomes = Outcome(0.9, set={"at": to}, consumes=cost), Outcome(0.1, consumes=cost, end=True)
        return Action(f"{origin} to {to}", Condition({"at": (origin,)}), outcomes)

    actions = [drive("a", "b", 1), drive("b", "a", 1), drive("a", "base", 8), drive("b", "base", 9)]
    at, end = Variable("at", ("a", "b", "base"), "a"), Goal("end", {"at": ("base",)}, 50, at_least=0)
    mission = Mission("doomed", [Resource("time", 12)], [at], actions, [end], 20)
    result = plan(mission)
    check_exact(result, Naive(mission))
    assert result.optimal
    assert result.policy.decide({"at": "a"}, (), {"time": 5}) == "a to base"


def test_a_goal_whose_window_has_closed_is_given_up():
    mission = crossing()
    *others, park = mission.actions
    park = replace(park, when=Condition(park.when.variables, {"time": Range(min=3)}))
    policy = stored(plan(replace(mission, actions=[*others, park])))
    assert policy.decide({"at": "ridge"}, (), {"time": 3.5, "energy": 8}) is not None
    assert policy.decide({"at": "ridge"}, (), {"time": 2.5, "energy": 8}) is None


def check_likeliest(mission, states):
    naive, policy = Naive(mission), plan(mission, **after(0)).policy

    def homeward(state):
        name = policy.way_home(*naive.named(state)) if policy.home else None
        return [action for action in naive.applicable(state) if action.name == name]

    best, own = arriving(naive, naive.applicable), arriving(naive, homeward)
    for state in states:
        assert own(state) == pytest.approx(best(state), abs=1e-5)
    return max(map(best, states))


def test_the_way_home_is_as_likely_as_any(tmp_path):
    naive, dice = Naive(mission := small_map(tmp_path)), random.Random(0)
    assert check_likeliest(mission, [any_state(naive, dice) for _ in range(30)]) > 0.9


@pytest.mark.parametrize("seed", [1, 3, 4, 5, 6, 10, 12, 13, 15, 16, 19])
def test_the_way_home_of_a_random_mission_is_as_likely_as_any(seed):
    mission, dice = with_random_homes(seed)
    naive = Naive(mission)
    check_likeliest(mission, [any_state(naive, dice) for _ in range(10)])


@pytest.mark.parametrize(
    ("seed", "values", "levels"),
    [
        pytest.param(48, (False, True, 2, False), (13,), id="a wait that changes another variable"),
        pytest.param(168, (False,), (2, 6), id="a step that restores only sometimes"),
        pytest.param(81, (2, "b", True), (6, 2), id="a free cycle elsewhere"),
        pytest.param(177, (False,), (6, 5), id="a free cycle in a state that cannot be"),
        pytest.param(
            191, ("s2", "r2", "seen", "due", "unseen", "due", "seen", "bad"), (0, 2), id="two goals"
        ),
    ],
)
def test_the_way_home_is_likeliest_in_awkward_states(seed, values, levels):
    state = values, frozenset(), tuple(map(Fraction, levels))
    assert check_likeliest(with_random_homes(seed)[0], [state]) > 0.1


def test_where_no_way_is_safe_a_required_end_comes_before_more_work(tmp_path):
    naive = Naive(mission := small_map(tmp_path, reward=0))
    result = plan(mission, require={"end": 0.999})
    check_exact(result, naive)
    best = arriving(naive, naive.applicable)
    own = arriving(naive, lambda state: [naive.decided(result.policy, state)])
    start = naive.starts[0][0]
    (drive,) = [action for action in naive.applicable(start) if action.name == "drive base to ford"]
    for level in range(6):
        state = *naive.after(start, drive.outcomes[0]), (Fraction(level),)
        assert own(state) == pytest.approx(best(state), abs=2e-3)
        assert best(state) or naive.decided(result.policy, state).name == "drive ford to base"


@pytest.mark.parametrize(("reward", "least"), [(0, 1), (30, 0)], ids=["required", "plain"])
def test_a_doomed_rover_does_not_work_on(reward, least):
    at, far = Variable("at", ("base", "far", "parked"), "base"), Condition({"at": ("far",)})
    actions = [
        Action("out", Condition({"at": ("base",)}), (Outcome(set={"at": "far"}, consumes={"time": 2}),)),
        Action("work", far, (Outcome(consumes={"time": 1}, reward=1),)),
        Action("back", far, (Outcome(set={"at": "parked"}, consumes={"time": 8}, end=True),)),
    ]
    mission = Mission(
        "doomed", [Resource("time", 20)], [at], actions, [Goal("end", {"at": ("parked",)}, reward, least)]
    )
    result = plan(mission)
    check_exact(result, Naive(mission))
    assert result.optimal
    assert result.value == pytest.approx(10 + reward)
    chosen = [result.policy.decide({"at": "far"}, (), {"time": time}) for time in (2, 6, 8, 9)]
    assert chosen == ["back", "back", "back", "work"]


@pytest.mark.parametrize("least", [0, 0.95])
def test_a_memory_stop_leaves_a_way_home_and_a_policy_that_flies_as_planned(least, monkeypatch):
    monkeypatch.setattr(tuning, "FINISHING_WITHOUT_A_TIME_LIMIT", 2e7)
    monkeypatch.setattr(tuning, "WORK_AFTER_THE_MEMORY", 1e7)
    mission = field(14, 3, dock=True, roads=2)
    result = plan(mission, memory_limit=20, require={"end": least})
    flown = simulate(mission, policy := stored(result), runs=3_000)
    assert result.ended == "memory limit"
    assert flown.mean + 2 * flown.stderr >= 0.97 * result.value > 0
    assert flown.goal_rates["end"] + flown.overrun_rate == pytest.approx(1)
    assert flown.goal_rates["end"] >= least - 0.015
    place, start = mission.variables[0], {v.name: v.initial for v in mission.variables}
    for site, share in product(place.values, (0, 0.3, 1)):
        levels = {resource.name: share * float(resource.capacity) for resource in mission.resources}
        assert policy.decide(start | {place.name: site}, (), levels)


@pytest.mark.parametrize(
    "mission", [chance(6, 1), windows(4, 2), field(4, 3, dock=True, roads=2)], ids=lambda m: m.name
)
def test_a_corridor_is_worth_what_its_written_policy_earns(mission):
    mission = replace(homing(mission, "end"), overrun_penalty=40)
    model, effort = prepared(mission)
    for solution in corridors(effort, 2):
        policy = written(model, effort, solution)
        flown = simulate(mission, policy, runs=8_000, discretised=True)
        assert abs(flown.mean - solution.worth.value) <= 4 * flown.stderr + solution.worth.doubt + 0.05
        assert flown.goal_rates["end"] + flown.overrun_rate == pytest.approx(1)
        alone = Policy(replace(policy.contents, home=None))
        assert simulate(mission, alone, runs=8_000, discretised=True) == flown


@pytest.mark.parametrize("scale", [0.5, 1.5])
def test_runs_that_consume_otherwise_arrive_or_overrun(tmp_path, scale):
    policy = plan(small_map(tmp_path), **after(1)).policy
    text = MAP.replace("min: 0.06, max: 0.16", f"min: {0.06 * scale}, max: {0.16 * scale}")
    (path := tmp_path / "other.yaml").write_text(text.format(penalty=0, reward=20))
    flown = simulate(load_mission(path), policy, runs=4_000)
    assert flown.goal_rates["end at base"] + flown.overrun_rate == pytest.approx(1)
    assert flown.goal_rates["end at base"] > 0.5


def test_a_graph_too_large_to_close_has_a_doubtful_value_and_still_gets_home(tmp_path, monkeypatch):
    monkeypatch.setattr(closure, "_ANY_WAY", (1, 0))
    mission = small_map(tmp_path)
    at, *others = mission.variables
    mission = replace(mission, variables=[replace(at, initial="cliff"), *others])
    result = plan(mission, **after(0))
    assert result.value_error and not result.optimal
    assert simulate(mission, result.policy, runs=200).goal_rates["end at base"] == 1


def test_of_too_many_home_goals_the_one_that_ends_the_run_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(abstraction, "_MOST_STATES", 60)
    home = plan(homing(small_map(tmp_path), "a", "b", "c"), **after(0)).policy.contents.home
    assert [goal.name for goal in home.goals] == ["end at base"]
