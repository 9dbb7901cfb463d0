"""Policies that ignore part of the state, whose runs reach more states than can be remembered."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from solplan_planner.mission.model import Action, Condition, Goal, Mission, Outcome, Resource, Variable
from solplan_policies import Policy, UnknownStateError
from solplan_policies import contents as stored
from solplan_policies.contents import ANY
from solplan_sim.monte_carlo import fleet, simulate
from solplan_sim.monte_carlo.nodes import UNKNOWN
from solplan_tools.report.page import figures
from tests.policies.samples import route


def lucky_route(sites):
    """A rover that passes each site in turn, and succeeds there three times in ten."""
    actions = [
        Action(
            "go",
            Condition({"at": (k,), f"done {k}": (False,)}),
            [
                Outcome(chance, None, {"at": (k + 1) % sites, f"done {k}": done}, {"time": 1})
                for chance, done in ((0.3, True), (0.7, False))
            ],
        )
        for k in range(sites)
    ]
    mission = Mission(
        "route",
        [Resource("time", sites)],
        [
            Variable("at", range(sites), 0),
            *(Variable(f"done {k}", (False, True), False) for k in range(sites)),
        ],
        [replace(action, name=f"go {k}") for k, action in enumerate(actions)],
        [Goal(f"site {k}", {f"done {k}": (True,)}, 1) for k in range(sites)],
    )
    contents = replace(
        route(sites, 1)[0],
        resources=[stored.Resource("time", "", sites, [1])],
        actions=[action.name for action in mission.actions],
        trees=[code for k in range(sites) for code in (sites + 1, stored.STOP, k + 1)],
        values=bytes(2 * sites),
    )
    return mission, contents


def test_a_long_route_is_flown_while_forgetting_states(monkeypatch):
    mission, contents = lucky_route(70)
    estimate = simulate(mission, Policy(contents), runs=2000)
    assert estimate.mean == pytest.approx(21, abs=4 * estimate.stderr)
    assert sum(estimate.goal_rates.values()) == pytest.approx(estimate.mean)
    monkeypatch.setattr(fleet, "_MAX_REMEMBERED_STATES", 100)
    assert simulate(mission, Policy(contents), runs=2000) == estimate


def test_the_report_follows_nodes_that_ignore_what_is_behind():
    mission, contents = lucky_route(12)
    node = figures(mission, Policy(contents), runs=500, seed=0)["nodes"][6]
    assert node["state"] == ["at = 6", "ignoring done 0, done 1, done 2, done 3 and 2 more"]
    assert [(r["to"], r["goals"]) for r in node["branches"][0]["results"]] == [(7, []), (7, ["site 6"])]
    assert node["value"]["high"] >= 6 * 0.3 - 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_many_states_at_once_get_the_nodes_that_each_gets_alone(seed):
    random, (mission, contents) = Random(seed), lucky_route(5)
    groups = [
        replace(g, classes=dict(list(g.classes.items())[: random.choice([1, 9, 9])])) for g in contents.groups
    ]
    keys = [[random.choice([ANY, ANY, *g.classes.values()]) for g in groups] for _ in range(30)]
    variables = dict(contents.variables) | ({"at": (0, 1, 2, 3, 7)} if seed % 2 else {})
    if seed % 2:
        groups[0] = replace(
            groups[0], classes={(7,) if k == (4,) else k: n for k, n in groups[0].classes.items()}
        )
    flat, trees = [k for key in keys for k in key], [1 + n % 5 for n in range(30)]
    policy = Policy(
        replace(contents, variables=variables, groups=groups, keys=flat, trees=trees, node_count=30)
    )
    states, reached = fleet.Fleet(mission, policy).states, np.zeros(200, np.intp)
    for _ in range(6):
        reached, _ = states.arrive(reached, np.array(random.choices(range(10), k=200)))
        values = {v.name: [v.values[k] for k in states.values(reached, v.name)] for v in mission.variables}
        flags = {goal.name: states.achieved(reached, goal.name) for goal in mission.goals}
        for run, node in enumerate(states.nodes(reached)):
            state = (
                {v: each[run] for v, each in values.items()},
                {g for g, each in flags.items() if each[run]},
            )
            try:
                assert node == policy.nodes.find(*state)
            except UnknownStateError:
                assert node == UNKNOWN
