"""Nodes that ignore part of the state, and version 2 of the file."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from random import Random

import pytest

from solplan_policies import Policy, PolicyError, UnknownStateError, envelope, matching
from solplan_policies.contents import ANY, Group
from solplan_tools.cli import main
from tests.policies.samples import AT_BASE, AT_CRATER, STOP, crater, forgetful, route

SAMPLE = Path(__file__).with_name("version-2.policy")
LEVELS = {"time": 1, "energy": 0}


def reloaded(contents):
    return Policy.from_bytes(Policy(contents).to_bytes())


def test_only_a_policy_that_ignores_something_is_written_as_version_2():
    version_1 = SAMPLE.with_name("version-1.policy").read_bytes()
    assert envelope.unseal(Policy(crater()).to_bytes()) == envelope.unseal(version_1)
    assert envelope.unseal(Policy(forgetful()).to_bytes()) == envelope.unseal(SAMPLE.read_bytes())
    assert (version_1[16], SAMPLE.read_bytes()[16]) == (1, 2)


def test_the_stored_sample_of_version_2_still_loads():
    policy = Policy.load(SAMPLE)
    assert policy.contents == forgetful()
    assert policy.decide(AT_CRATER, set(), LEVELS) == "drill"
    assert policy.decide(AT_BASE, set(), LEVELS) is None
    assert policy.decide(AT_BASE, {"core"}, LEVELS) == "drive"


@pytest.mark.parametrize(
    ("variables", "achieved", "cause"),
    [
        ({"at": "base", "drilled": False}, (), "'gear' is missing"),
        (AT_BASE | {"gear": 3}, (), "unknown value 3"),
        (AT_BASE | {"gear": []}, (), "unknown value"),
        (AT_BASE, ("ice",), "no goal 'ice'"),
    ],
)
def test_what_is_ignored_must_still_make_sense(variables, achieved, cause):
    with pytest.raises(UnknownStateError, match=cause):
        Policy(forgetful()).decide(variables, achieved, LEVELS)


@pytest.mark.parametrize("seed", range(40))
def test_the_first_matching_node_wins(seed, monkeypatch):
    random = Random(seed)
    monkeypatch.setattr(matching, "_MAX_BITS", random.choice([2, 1024]))
    numbers = random.choice([(0, 1, 2), (0, 127, 128), (1, 255, 32767), (0, 65535, 2**31 - 1)])
    variables = dict.fromkeys("abcd", (0, 1, 2))
    groups = [
        Group((name,), (), {(k,): random.choice(numbers) for k in range(3) if random.random() < 0.7})
        for name in variables
    ]
    keys = [[random.choice([ANY, *g.classes.values()]) for g in groups] for _ in range(20)]
    keys[-1][0] = ANY
    fields = {"node_count": 20, "trees": [STOP] * 20, "values": bytes(80), "goals": ()}
    flat = [number for key in keys for number in key]
    policy = reloaded(replace(crater(), variables=variables, groups=groups, keys=flat, **fields))
    assert list(policy.contents.keys) == flat
    for values in 2 * list(product(range(3), repeat=4)):
        classes = [g.classes.get((value,)) for g, value in zip(groups, values, strict=True)]
        fits = [all(k in (ANY, c) for k, c in zip(key, classes, strict=True)) for key in keys]
        state = dict(zip(variables, values, strict=True))
        if any(fits):
            assert policy.nodes.find(state, ()) == fits.index(True)
        else:
            with pytest.raises(UnknownStateError, match="no node"):
                policy.nodes.find(state, ())


def test_a_long_route_is_small_and_finds_its_nodes():
    contents, states = route(sites=150, nodes_a_site=2)
    policy = reloaded(contents)
    assert [policy.nodes.find(*state) for state in states] == list(range(300))
    assert len(policy.to_bytes()) < 8000


def test_other_negative_classes_are_refused():
    keys = [*forgetful().keys[:-1], -2]
    with pytest.raises(PolicyError, match="class that its group lacks"):
        reloaded(replace(forgetful(), keys=keys))


def test_inspect_says_what_a_node_ignores(capsys):
    assert main(["inspect", str(SAMPLE)]) == 0
    shown = capsys.readouterr().out
    assert "node 1: as at the start, but at = cratère; ignoring gear\n" in shown
    assert "node 3: as at the start; ignoring at, drilled, gear\n  drive  always" in shown
