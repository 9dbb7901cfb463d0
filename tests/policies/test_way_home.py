from dataclasses import replace
from pathlib import Path

import pytest

from solplan_policies import Policy, PolicyError, UnknownStateError
from solplan_tools.cli import main
from tests.policies.samples import AT_BASE, AT_CRATER, crater, homing

FULL, EMPTY = {"time": 40, "energy": 10}, {"time": 0, "energy": 0}


@pytest.fixture(params=["written now", "stored"])
def policy(request):
    if request.param == "stored":
        return Policy.load(Path(__file__).with_name("way-home.policy"))
    return Policy.from_bytes(Policy(homing()).to_bytes())


def test_the_new_keys_survive_in_version_1(policy):
    assert policy.to_bytes()[16] == 1
    assert policy.contents == homing()


def test_the_way_home_decides_where_the_plan_stops_or_has_no_node(policy):
    assert policy.decide(AT_BASE, (), EMPTY) == "drive"
    assert policy.decide(AT_CRATER, (), FULL) == "drill"
    assert policy.expected_value(AT_CRATER, (), FULL) == 0
    assert policy.decide(AT_CRATER | {"drilled": True}, {"core"}, FULL) is None
    with pytest.raises(UnknownStateError, match="no node"):
        policy.nodes.find(AT_CRATER, ())


def test_the_way_home_can_be_asked_for(policy):
    assert policy.way_home(AT_BASE, (), FULL) == "drive"
    assert Policy(crater()).way_home(AT_BASE, (), FULL) is None


def test_inspect_shows_the_way_home(capsys):
    assert main(["inspect", str(Path(__file__).with_name("way-home.policy"))]) == 0
    shown = capsys.readouterr().out
    assert "home goals      core (chance 95%, at least 90%)" in shown
    assert "way home: at = base, goal core open\n  drive  always" in shown
    assert shown.endswith("way home: in any other state\n  stop  always\n")


@pytest.mark.parametrize("ask", [Policy.decide, Policy.way_home])
def test_what_is_no_state_is_still_refused(policy, ask):
    with pytest.raises(UnknownStateError, match="unknown value 3"):
        ask(policy, AT_BASE | {"gear": 3}, (), FULL)
    with pytest.raises(UnknownStateError, match="no goal 'moon'"):
        ask(policy, AT_BASE, {"moon"}, FULL)
    with pytest.raises(PolicyError, match="'energy' is missing"):
        ask(policy, AT_CRATER, (), {"time": 1})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"home": homing()}, "way home of its own"),
        ({"home": replace(homing().home, actions=("drill", "fly"))}, "that the policy lacks"),
        ({"home": replace(homing().home, resources=crater().resources[::-1])}, "other resources"),
        ({"home": replace(homing().home, trees=[1, 1])}, "one whole tree"),
        ({"required": {"moon": 0.5}}, "unknown goal 'moon'"),
        ({"required": {"core": 1.5}}, "not from 0 to 1"),
    ],
)
def test_a_way_home_that_does_not_fit_is_refused(changes, cause):
    with pytest.raises(PolicyError, match=cause):
        Policy.from_bytes(Policy(replace(homing(), **changes)).to_bytes())
