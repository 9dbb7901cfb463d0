"""A way home for a policy of the patrol example, written out so that a referee can know it."""

from collections.abc import Mapping
from dataclasses import replace

from solplan_policies import Policy
from solplan_policies.contents import STOP, Group, Value

SHORT_CUT = "to_south"
"""The plan takes it only from the east, and the stress test's vehicle from anywhere."""
_LEAST_ENERGY = 1.0


def homing(policy: Policy, goal: str = "south", moves: Mapping[Value, str] | None = None) -> Policy:
    """The policy with the goal required. From each site of `moves` it heads there, if energy is left."""
    c = policy.contents
    moves = moves or dict.fromkeys(c.variables["at"], SHORT_CUT)
    states = [(site, achieved) for site in moves for achieved in (False, True)]
    trees = []
    for site, achieved in states:
        trees += [STOP] if achieved else [len(c.actions) + 1, STOP, c.actions.index(moves[site]) + 1]
    home = replace(
        c,
        summary=replace(c.summary, goals={}),
        resources=[replace(r, cuts=[_LEAST_ENERGY] * (r.name == "energy")) for r in c.resources],
        goals=[each for each in c.goals if each.name == goal],
        groups=[Group(["at"], [goal], {state: k for k, state in enumerate(states)})],
        node_count=len(states),
        keys=list(range(len(states))),
        trees=trees,
        value_points=2,
        values=bytes(4 * len(states)),
    )
    return Policy(replace(c, required={goal: 0.9}, home=home))
