"""A mission with a home goal and a policy with a way home, small enough to work out by hand."""

from dataclasses import replace

from solplan_planner.mission.digest import digest
from solplan_planner.mission.model import (
    Action,
    Condition,
    Goal,
    Layout,
    Mission,
    Outcome,
    Resource,
    Uniform,
    Variable,
)
from solplan_policies import Policy, contents

SITES = {"base": (0, 0), "near": (100, 0), "far": (200, 50), "dock": (0, 100)}


def shuttle(at_least=0.999, turn_below=50, stuck=0.0):
    """Out to near, perhaps on to far, and to the dock, which costs 10 from near and 30 from far.

    The first drive leaves 20 to 80, and the second costs 20. So going on is safe from 50 up.
    """

    def drive(start, end, cost, reward=0, stuck=0.0):
        outcomes = [Outcome(1 - stuck, set={"at": end}, consumes={"fuel": cost, "time": 10}, reward=reward)]
        outcomes += [Outcome(stuck, "stuck", end=True)] if stuck else []
        return Action(f"{start} to {end}", Condition({"at": [start]}), outcomes)

    mission = Mission(
        "shuttle",
        [Resource("fuel", 100, resolution=1), Resource("time", 60, unit="min")],
        [Variable("at", tuple(SITES), "base")],
        [
            drive("base", "near", Uniform(20, 80), 1),
            drive("near", "far", 20, 10, stuck),
            drive("near", "dock", 10),
            drive("far", "dock", 30),
            drive("base", "dock", 5),
        ],
        [Goal("home", {"at": ["dock"]}, 0, at_least)],
        layout=Layout("at", SITES),
    )
    home = contents.Contents(
        mission="shuttle",
        mission_digest=digest(mission),
        summary=contents.Summary(6, 0),
        overrun_penalty=0,
        resources=[
            contents.Resource("fuel", "", 100, [turn_below]),
            contents.Resource("time", "min", 60, []),
        ],
        variables={"at": list(SITES)},
        goals=[contents.Goal("home", {"at": ["dock"]}, [])],
        actions=[action.name for action in mission.actions],
        groups=[contents.Group(["at"], ["home"], {(s, s == "dock"): k for k, s in enumerate(SITES)})],
        node_count=4,
        keys=[0, 1, 2, 3],
        trees=[5, 3, 4, 0],
        value_points=2,
        value_scale=1,
        values=bytes(16),
    )
    # The plan stops at near below the threshold and has no node for far, so the way home decides both.
    plan = replace(home, node_count=2, keys=[0, 1], trees=[1, 6, 0, 2], values=bytes(8))
    return mission, Policy(replace(plan, home=home, required={"home": at_least}))
