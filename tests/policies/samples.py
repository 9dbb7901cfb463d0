"""Policies written out directly, so that these tests need no planner."""

from array import array
from math import inf

from solplan_policies.contents import Contents, Goal, Group, Resource, RewardPiece, Summary

STOP, DRIVE, DRILL, TIME_0_3, TIME_20, ENERGY_5 = range(6)
AT_BASE = {"at": "base", "drilled": False, "gear": 1}
AT_CRATER = {"at": "cratère", "drilled": False, "gear": 2}


def crater():
    """Drive with 20 minutes and 5 Wh; drill with 0.3 minutes; then stop."""
    return Contents(
        mission="crater",
        mission_digest=bytes(range(32)),
        summary=Summary(9.5, 0.05),
        overrun_penalty=2.0,
        resources=(Resource("time", "min", 40.0, (0.3, 20.0)), Resource("energy", "Wh", 10.0, (5.0,))),
        variables={"at": ("base", "cratère"), "drilled": (False, True), "gear": (1, 2)},
        goals=(
            Goal("core", {"drilled": (True,)}, (RewardPiece(10.0, {"time": (0.0, inf)}, {"energy": 0.5}),)),
        ),
        actions=("drive", "drill"),
        groups=(
            Group(("at",), (), {("base",): 0, ("cratère",): 1}),
            Group(("drilled",), ("core",), {(False, False): 0, (True, True): 1}),
            Group(("gear",), (), {(1,): 0, (2,): 0}),
        ),
        node_count=3,
        keys=array("i", [0, 0, 0, 1, 0, 0, 1, 1, 0]),
        trees=array("i", [TIME_20, STOP, ENERGY_5, STOP, DRIVE, TIME_0_3, STOP, DRILL, STOP]),
        value_points=2,
        value_scale=0.1,
        values=bytes([0, 0, 0, 100, 0, 40, 100, 150, 0, 0, 0, 0]),
    )
