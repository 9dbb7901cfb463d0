from dataclasses import replace
from itertools import product
from math import inf

import pytest

from solplan_policies import Policy
from solplan_policies.contents import Group
from solplan_policies.rules import StateNames, condition, merged
from solplan_policies.trees import Leaf
from solplan_tools.cli import main
from tests.policies.samples import crater

RULES = """
At the start: at = base, goal core open

node 0: the start
  drive  if time >= 20 and energy >= 5
  stop   otherwise

node 1: as at the start, but at = cratère
  drill  if time >= 0.3
  stop   otherwise

node 2: as at the start, but at = cratère, goal core achieved
  stop  always
"""


@pytest.fixture
def inspect(tmp_path, capsys):
    def run(*options, **changes):
        Policy(replace(crater(), **changes)).save(tmp_path / "p")
        return main(["inspect", str(tmp_path / "p"), *options]), *capsys.readouterr()

    return run


def test_the_summary_and_every_rule_are_printed(inspect):
    status, out, _ = inspect()
    assert status == 0
    assert "planned value   9.5\noverrun risk    5%\n" in out
    assert out.endswith(RULES)


def test_one_node_or_none_can_be_chosen(inspect):
    assert "node 0" not in inspect("--summary")[1]
    out = inspect("--node", "1")[1]
    assert "drill" in out and "drive" not in out


def test_a_node_that_is_not_there_is_bad_input(inspect):
    status, out, err = inspect("--node", "3")
    assert (status, out) == (2, "")
    assert "nodes 0 to 2" in err


def test_a_damaged_file_is_bad_input(inspect):
    status, _, err = inspect(values=b"")
    assert status == 2 and "malformed" in err


def test_names_cannot_drive_the_terminal(inspect):
    out = inspect(mission="\x1b[2J", actions=("a\nb", "\x07"))[1]
    assert "\\x1b[2J" in out and "a\\nb" in out and "\x07" not in out


def test_a_folded_class_is_named_by_what_matters():
    rows = product(("a", "b", "c"), (False, True))
    classes = {(at, done): 2 if done else int(at != "a") for at, done in rows}
    names = StateNames(replace(crater(), groups=[Group(("at", "done"), (), classes)], keys=[0, 1, 2]))
    assert names.at_start() == ["at = a", "not done"]
    assert names.changes(1) == ["(at = b or at = c)"]
    assert names.changes(2) == ["done"]


def test_neighbouring_leaves_that_agree_are_one_rule():
    resources = crater().resources
    leaves = [
        Leaf("a", (0, 0), (1, 5)),
        Leaf("b", (0, 5), (1, inf)),
        Leaf("a", (1, 0), (2.5, 5)),
        Leaf("a", (2.5, 6), (41, inf)),
        Leaf("beyond the max", (41, 0), (inf, inf)),
    ]
    assert [(leaf.action, condition(leaf, resources)) for leaf in merged(leaves, resources)] == [
        ("a", ["time >= 2.5", "energy >= 6"]),
        ("b", ["time < 1", "energy >= 5"]),
        ("a", ["time < 2.5", "energy < 5"]),
    ]
