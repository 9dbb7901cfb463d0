"""The patrol example, with policies written out so that these tests do not wait for the planner."""

import time
from functools import cache
from itertools import product
from random import Random

from solplan_planner.readers.load import load_mission
from solplan_policies import Policy
from solplan_policies.contents import STOP, Contents, Goal, Group, Resource, RewardPiece, Summary
from solplan_sim.dynamics import Dynamics
from tests.support import ROOT

MISSION = ROOT / "docs/examples/patrol.yaml"
DRIVER = f"{ROOT / 'docs/examples/patrol_driver.py'}:Patrol"
SITES = ("dock", "north", "east", "south")


@cache
def mission():
    return load_mission(MISSION)


@cache
def policy(reserve=3.0, sites=SITES, fuel="energy", padding=0):
    """Goes round once, unless less than `reserve` is left. It knows only the states at `sites`."""
    actions = [f"to_{site}" for site in (*SITES[1:], "dock")]
    states = list(product(sites, *[(False, True)] * 3))
    trees = []
    for at, *achieved in states:
        done = at == "dock" and all(achieved)
        trees += [STOP] if done else [len(actions) + 1, STOP, SITES.index(at) + 1]
    pays = {"north": (10.0, {}), "east": (5.0, {"time": 0.25}), "south": (30.0, {})}
    points = 2 + int((padding / len(states)) ** 0.5)
    return Policy(
        Contents(
            mission="patrol",
            mission_digest=bytes(32),
            summary=Summary(50.0, 0.0),
            overrun_penalty=5.0,
            resources=[Resource("time", "s", 60.0, []), Resource(fuel, "Wh", 20.0, [reserve])],
            variables={"at": SITES},
            goals=[Goal(g, {"at": [g]}, [RewardPiece(value, {}, per)]) for g, (value, per) in pays.items()],
            actions=actions,
            groups=[Group(["at"], list(pays), {state: k for k, state in enumerate(states)})],
            node_count=len(states),
            keys=list(range(len(states))),
            trees=trees,
            value_points=points,
            value_scale=0.25,
            values=Random(0).randbytes(len(states) * points**2),
        )
    )


def reference(seed, flown=None):
    """The actions and the reward of a run with no executive and no link."""
    dynamics, random, actions, reward = Dynamics(mission()), Random(seed), [], 0.0
    state = dynamics.start(random)
    while action := (flown or policy()).decide(state.variables, state.achieved, state.levels):
        step = dynamics.step(state, action, random)
        state, reward = step.state, reward + step.reward
        actions.append(action)
        if step.ended:
            break
    return actions, reward


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value
