"""Policies written out directly, so that these tests need no planner."""

from array import array
from dataclasses import replace
from itertools import chain, compress
from math import inf
from random import Random

from solplan_policies.contents import ANY, Contents, Goal, Group, Resource, RewardPiece, Summary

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


def forgetful():
    """The crater policy, whose drilling node ignores the gear, with a last node that drives from anywhere."""
    c = crater()
    return replace(
        c,
        node_count=4,
        keys=array("i", [0, 0, 0, 1, 0, ANY, 1, 1, 0, ANY, ANY, ANY]),
        trees=array("i", [*c.trees, DRIVE]),
        values=c.values + bytes(4),
    )


def homing():
    """The crater policy with a way home, which ignores the gear: drive, then drill, at any level."""
    c = crater()
    home = replace(
        c,
        resources=tuple(replace(r, cuts=()) for r in c.resources),
        variables={name: c.variables[name] for name in ("at", "drilled")},
        actions=("drill", "drive"),
        groups=c.groups[:2],
        keys=array("i", [0, 0, 1, 0, ANY, ANY]),
        trees=array("i", [2, 1, STOP]),
    )
    return replace(
        c,
        summary=Summary(9.5, 0.05, {"core": 0.95}, 9.75, "time limit"),
        resources=(replace(c.resources[0], initial=35.0), c.resources[1]),
        groups=(*c.groups[:2], Group(("gear",), (), {(1,): 0, (2,): 1})),
        required={"core": 0.9},
        home=home,
    )


def route(sites, nodes_a_site, seed=0):
    """Contents whose nodes ignore the sites behind them, and a state of each node."""
    random, keys, states = Random(seed), array("i"), []
    for at in range(sites):
        for n in range(nodes_a_site):
            ahead = [n >> k & 1 for k in range(sites - at)]
            keys.extend([at, *[ANY] * at, *ahead])
            done = [*(random.random() < 0.5 for _ in range(at)), *map(bool, ahead)]
            variables = {"at": at} | {f"done {k}": flag for k, flag in enumerate(done)}
            states.append((variables, {f"site {k}" for k, flag in enumerate(done) if flag}))
    stages = {(False, False): 0, (True, True): 1}
    contents = replace(
        crater(),
        variables={"at": tuple(range(sites))} | {f"done {k}": (False, True) for k in range(sites)},
        goals=tuple(Goal(f"site {k}", {f"done {k}": (True,)}, ()) for k in range(sites)),
        groups=(
            Group(("at",), (), {(k,): k for k in range(sites)}),
            *(Group((f"done {k}",), (f"site {k}",), stages) for k in range(sites)),
        ),
        node_count=len(states),
        keys=keys,
        trees=array("i", [TIME_20, STOP, DRIVE] * len(states)),
        values=bytes(4 * len(states)),
    )
    return contents, states


def large(nodes, leaves, seed=0):
    """Contents with 40 variables and 20 goals in 22 groups and random trees, and the state of each node."""
    random = Random(seed)
    rocks = range(20)
    groups = [
        Group(("at",), (), {(k,): k for k in range(20)}),
        Group(("mast",), (), {(False,): 0, (True,): 1}),
    ]
    stages = {(False, False, False): 0, (True, False, False): 1, (False, True, True): 2}
    for k in rocks[:-1]:
        groups.append(Group((f"tracked {k}", f"done {k}"), (f"rock {k}",), stages))
    groups.append(Group((), ("rock 19",), {(False,): 0, (True,): 1}))
    rows = [list(group.classes) for group in groups]
    keys = set()
    while len(keys) < nodes:
        keys.add(tuple(random.randrange(len(options)) for options in rows))
    keys = sorted(keys)
    actions = tuple(f"action {k}" for k in range(60))

    def tree(size):
        if size == 1:
            return [random.randrange(len(actions) + 1)]
        lower = (size + random.randrange(size - 1) + 1) // 3 or 1
        return [len(actions) + 1 + random.randrange(400), *tree(lower), *tree(size - lower)]

    def state(node):
        variables, achieved = {}, set()
        for group, options, k in zip(groups, rows, keys[node], strict=True):
            variables.update(zip(group.variables, options[k], strict=False))
            achieved.update(compress(group.goals, options[k][len(group.variables) :]))
        return variables, achieved

    shapes = [array("i", tree(leaves)) for _ in range(min(nodes, 500))]
    cuts = tuple(k / 2 for k in range(1, 201))
    contents = replace(
        crater(),
        resources=(Resource("time", "", 100.0, cuts), Resource("energy", "", 100.0, cuts)),
        variables={name: (False, True) for group in groups for name in group.variables}
        | {"at": tuple(rocks)},
        goals=tuple(Goal(f"rock {k}", {"at": (k,)}, ()) for k in rocks),
        actions=actions,
        groups=tuple(groups),
        node_count=nodes,
        keys=array("i", chain.from_iterable(keys)),
        trees=array("i", b"".join(shapes[k % len(shapes)].tobytes() for k in range(nodes))),
        values=random.randbytes(4 * nodes),
    )
    return contents, state
