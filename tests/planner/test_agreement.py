"""On small random missions, the planner agrees with a naive recursion, and its policies keep their word."""

import itertools
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from solplan_planner import plan
from solplan_planner.heuristics import HEURISTICS, auto, solved
from solplan_planner.heuristics.guide import Pause, Problem
from solplan_planner.heuristics.priced import prices, tiers
from solplan_planner.heuristics.remaining import remaining_bounds
from solplan_planner.kernels import bounds as bound_tables
from solplan_planner.kernels.graph import link_more, new_graph, node_count
from solplan_planner.mission.discretise import discretise
from solplan_planner.mission.monotone import harmful_resources
from solplan_planner.search import tuning
from solplan_planner.search.limits import Limits
from solplan_planner.task.folding import fold
from solplan_planner.task.packed import pack, unpack_states
from solplan_planner.task.translate import translate
from solplan_policies import Policy
from tests.planner.naive import Naive
from tests.planner.random_missions import random_mission

pytestmark = pytest.mark.filterwarnings("ignore::solplan_planner.MissionWarning")
ADMISSIBLE = [name for name, heuristic in HEURISTICS.items() if heuristic.admissible]


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    """Make small missions take the paths of large ones: many passes, prices, scouts and leads."""
    monkeypatch.setattr(tuning, "LEAST_BATCH", 1)
    monkeypatch.setattr(auto, "FEW_STATES", 0)
    monkeypatch.setattr(tuning, "HEAD_START", 0)


def close(value):
    return pytest.approx(value, rel=1e-8, abs=1e-9)


def check_total(naive, policy, dice):
    """At any levels, in any state that the policy can lead to, it answers with an action that applies."""
    found = [naive.starts[0][0][:2]]
    for discrete in found:
        for _ in range(25):
            levels = tuple(Fraction(dice.randint(0, int(cap * 40)), 40) for cap in naive.caps)
            action = naive.decided(policy, (*discrete, levels))
            for outcome in action.outcomes if action else ():
                following = naive.after((*discrete, levels), outcome)
                if outcome.probability and not outcome.end and following not in found:
                    found.append(following)


def check_optimal(naive):
    for options in ({"algorithm": "dp"}, *({"heuristic": name} for name in reversed(ADMISSIBLE))):
        result = plan(naive.mission, **options)
        assert result.optimal
        assert result.value == result.upper_bound == close(naive.optimum())
    policy = Policy.from_bytes(result.policy.to_bytes())
    assert naive.evaluate(policy) == close((result.value, result.overrun_probability))
    check_total(naive, policy, random.Random(0))


def check_admissible(naive):
    """Every guide of every heuristic is at least the true value, in states along random runs."""
    model = discretise(naive.mission)
    task = fold(translate(model, {}), harmful_resources(model))
    packed, dice = pack(task), random.Random(0)
    states = [state for _ in range(6) for state in random_run(naive, dice)]
    problem = Problem(task, packed, Limits.none(), remaining_bounds(task, packed))
    for name in ADMISSIBLE:
        for guide in HEURISTICS[name].guides(problem):
            if isinstance(guide, Pause):
                assert min(guide.own, guide.covered) >= naive.optimum() * (1 - 1e-9) - 1e-12, name
                continue
            graph, bounds = guide.graph or new_graph(task, packed), bound_tables.weighted(guide.bounds, 1.0)
            while not link_more(packed, graph):
                pass
            bound_tables.make_room(graph, bounds)
            bound_tables.attach(packed, graph, bounds)
            keys = unpack_states(packed, graph.states.keys[: node_count(graph)]).tolist()
            for state in states:
                variables, achieved, levels = naive.named(state)
                key = [
                    f.classes[
                        tuple(m.name in achieved if m.is_goal else variables[m.name] for m in f.members)
                    ]
                    for f in task.factors.values()
                ]
                at = np.array([axis.floor(levels.get(axis.resource, 0)) for axis in task.axes])
                node, columns, row = keys.index(key), np.zeros(1), np.zeros(1)
                bound_tables.bound_columns.py_func(bounds, node, len(at) - 1, at[-1], columns)
                bound_tables.bound_row.py_func(bounds, node, at, at[-1], columns, row)
                assert row[0] >= naive.best(state) * (1 - 1e-9) - 1e-12, name


def random_run(naive, dice):
    state = dice.choice(naive.starts)[0]
    while state:
        yield state
        after = [
            step[2] for action in naive.applicable(state) for step in naive.steps(state, action) if step[2]
        ]
        state = after and dice.choice(after)


def check_cut_short(naive):
    """However it is stopped, the policy is whole, its value is true and the bound holds."""

    def after(checks):
        count = itertools.count()
        return {
            "cancelled": lambda: next(count) >= checks,
            "time_limit": 100,
            "heuristic": "remaining-rewards",
        }

    for options in (after(0), after(12), after(60), {"epsilon": 2.0}, {"heuristic": "mean-consumption"}):
        result = plan(naive.mission, **options)
        assert naive.evaluate(result.policy) == close((result.value, result.overrun_probability))
        assert result.value - 1e-9 <= naive.optimum() <= result.upper_bound + 1e-7
        assert result.upper_bound - result.value <= options.get("epsilon", np.inf) + 1e-7
        assert result.value == close(naive.optimum()) or not result.optimal
        check_total(naive, result.policy, random.Random(0))
    assert not result.optimal


@pytest.mark.parametrize("seed", range(48))
def test_all_methods_agree_with_the_naive_recursion(seed):
    naive = Naive(random_mission(seed))
    check_optimal(naive)
    check_admissible(naive)
    check_cut_short(naive)


@pytest.mark.parametrize("seed", range(200, 230))
def test_bounds_hold_on_coarse_grids_with_short_lists_and_little_memory(seed, monkeypatch):
    cells = 2 + seed % 5
    monkeypatch.setattr(tiers, "TIERS", ((seed % 2, cells, 1e-3), (2, 2 * cells, 1e-3)))
    monkeypatch.setattr(tiers, "_PROVABLE_GOALS", seed % 7)
    monkeypatch.setattr(tiers, "_PROVABLE_GOALS_WITH_SEVERAL_AXES", seed % 7)
    monkeypatch.setattr(prices, "_ALWAYS_LISTED", 1)
    monkeypatch.setattr(solved, "CELLS_PER_AXIS", cells)
    monkeypatch.setattr(auto, "JOINT_BLOCKS", (8, 40))
    monkeypatch.setattr(auto, "CHEAP_TO_SOLVE", seed % 4 * 1e9)
    naive = Naive(random_mission(seed))
    check_admissible(naive)
    for name in ("auto", "priced-routes"):
        result = plan(naive.mission, heuristic=name)
        assert result.optimal
        assert result.value == close(naive.optimum())


@pytest.mark.parametrize("seed", range(98, 106))
def test_one_covering_policy_is_optimal_from_each_level(seed):
    mission = random_mission(seed)
    resource = mission.resources[0]
    high = min(resource.capacity, 7)
    result = plan(mission, cover={resource.name: (3, high)} if high >= 3 else {})
    assert result.optimal
    assert result.value == close(plan(mission).value)
    for level in range(3, int(high) + 1):
        resources = [
            replace(resource, initial=level, max=discretise(mission).resources[0].capacity),
            *mission.resources[1:],
        ]
        separate = replace(mission, resources=resources)
        assert Naive(separate).evaluate(result.policy)[0] == close(plan(separate).value)
