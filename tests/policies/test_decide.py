import math
import pickle
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from random import Random

import numpy as np
import pytest

from solplan_policies import Policy, PolicyError, UnknownStateError
from solplan_policies.contents import Group
from tests.policies.samples import AT_BASE, AT_CRATER, DRILL, DRIVE, STOP, crater, large

FULL = {"time": 40, "energy": 10}


@pytest.fixture(params=["new", "loaded"])
def policy(request):
    new = Policy(crater())
    return new if request.param == "new" else Policy.from_bytes(new.to_bytes())


@pytest.mark.parametrize(
    ("variables", "time", "energy", "action"),
    [
        (AT_BASE, 20, 5, "drive"),
        (AT_BASE, math.nextafter(20, 0), 5, None),
        (AT_BASE, 20, math.nextafter(5, 0), None),
        (AT_BASE, 1e300, 1e300, "drive"),
        (AT_BASE, 0, -0.0, None),
        (AT_CRATER, 0.3, 0, "drill"),
        (AT_CRATER, math.nextafter(0.3, 0), 0, None),
        (AT_CRATER, Fraction(3, 10), np.int32(1), "drill"),
        (AT_CRATER, Decimal("0.3"), np.float32(1), "drill"),
    ],
)
def test_a_threshold_belongs_to_the_levels_above_it(policy, variables, time, energy, action):
    assert policy.decide(variables, set(), {"time": time, "energy": energy}) == action


def test_a_level_above_max_counts_as_max():
    contents = crater()
    time, energy = contents.resources
    policy = Policy(replace(contents, resources=(replace(time, max=15.0), energy)))
    assert policy.decide(AT_BASE, set(), FULL) is None


@pytest.mark.parametrize("level", [math.nan, math.inf, -math.inf, -1e-9, None, "20", True, [1], 10**400, 1j])
def test_an_unusable_level_is_named(policy, level):
    with pytest.raises(PolicyError, match="level of 'energy'"):
        policy.decide(AT_CRATER, set(), {"time": 1, "energy": level})


@pytest.mark.parametrize("levels", [{"energy": 1}, None])
def test_a_missing_level_is_named(policy, levels):
    with pytest.raises(PolicyError, match="level of 'time' is missing"):
        policy.decide(AT_BASE, set(), levels)


@pytest.mark.parametrize(
    ("variables", "achieved", "cause"),
    [
        ({"at": "base", "drilled": False}, (), "'gear' is missing"),
        (AT_BASE | {"at": "moon"}, (), "'at' has the unknown value 'moon'"),
        (AT_BASE | {"at": ["base"]}, (), "'at' has the unknown value"),
        (AT_BASE, {"gold"}, "no goal 'gold'"),
        (AT_BASE, [["core"]], "no goal"),
        (AT_BASE, {"core"}, "no node for at=base, drilled=False"),
        (AT_BASE | {"drilled": True}, {"core"}, r"no node .*achieved: core"),
        (None, (), "mapping"),
        (AT_BASE, "core", "collection of names"),
    ],
)
def test_an_unknown_state_says_why(policy, variables, achieved, cause):
    with pytest.raises(UnknownStateError, match=cause):
        policy.decide(variables, achieved, FULL)


def test_what_the_policy_does_not_use_is_ignored(policy):
    assert policy.decide(AT_BASE | {"lamp": "on"}, [], FULL | {"heat": math.nan}) == "drive"


@pytest.mark.parametrize("groups", [(), (Group((), (), {(): 0}),)])
def test_a_mission_without_variables_or_goals(groups):
    bare = replace(crater(), variables={}, goals=(), groups=groups, node_count=1, values=bytes(4))
    data = Policy(replace(bare, keys=[0] * len(groups), trees=[DRIVE])).to_bytes()
    assert Policy.from_bytes(data).decide({}, set(), FULL) == "drive"


def test_a_group_with_more_classes_than_a_byte_holds():
    group = Group(("n",), (), {(n,): n for n in range(70_000)})
    counter = replace(crater(), variables={"n": range(70_000)}, goals=(), groups=(group,))
    data = Policy(replace(counter, keys=[0, 256, 65_536], trees=[DRIVE, DRILL, STOP])).to_bytes()
    policy = Policy.from_bytes(data)
    assert [policy.decide({"n": n}, (), FULL) for n in (0, 256, 65_536)] == ["drive", "drill", None]


def test_the_expected_value_is_interpolated_and_zero_at_a_stop(policy):
    def value(time, energy):
        return policy.expected_value(AT_CRATER, set(), {"time": time, "energy": energy})

    assert [value(40, 0), value(99, 99), value(20, 5), value(0.1, 10)] == pytest.approx([10, 15, 7.25, 0])


def test_decide_agrees_with_the_leaves_of_large_random_trees():
    contents, state = large(nodes=30, leaves=200)
    policy, random = Policy.from_bytes(Policy(contents).to_bytes()), Random(1)
    for node in range(30):
        leaves = list(policy.trees.leaves(node))
        for _ in range(30):
            t, e = random.randrange(401) / 4, random.randrange(401) / 4
            (leaf,) = [x for x in leaves if x.low[0] <= t < x.high[0] and x.low[1] <= e < x.high[1]]
            assert policy.decide(*state(node), {"time": t, "energy": e}) == leaf.action


def test_a_policy_in_use_can_be_sent_to_another_process(policy):
    policy.decide(AT_BASE, set(), FULL)
    assert pickle.loads(pickle.dumps(policy)).to_bytes() == policy.to_bytes()


def test_the_package_imports_no_numpy():
    check = "import sys, solplan_policies; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
