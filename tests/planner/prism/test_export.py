"""The exported model has the mission's optimal value, by a checker of our own and by Storm."""

from fractions import Fraction

import pytest

from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.model import (
    Action,
    Condition,
    Goal,
    Mission,
    Outcome,
    Piece,
    Resource,
    Table,
    Variable,
)
from solplan_planner.mission.overrides import override
from solplan_planner.prism import PROPERTY, prism_text, writer
from solplan_planner.readers.load import load_mission
from tests.planner.naive import Naive
from tests.planner.prism.checker import check
from tests.planner.random_missions import random_mission
from tests.support import shared, solplan
from tools.benchmarks.storm import solve_with_storm

ODD_NAMES = Mission(
    "two\nlines",
    [Resource("phase", 2), Resource("é\n", 0)],
    [Variable("module", ["*/", "endmodule\r\n", "a;b"], "*/"), Variable("true", [7], 7)],
    [Action("go\n[] true -> true;", Condition(), [Outcome(set={"module": "a;b"}, consumes={"phase": 1})])],
    [Goal("over\u2028", {"module": ["a;b"]}, 3)],
)
COIN = """
resources: {time: {initial: 3}}
variables: {won: false}
actions:
  - name: toss
    when: {won: false}
    consumes: {time: 1}
    outcomes: [{probability: 0.5, set: {won: true}}, {probability: 0.5}]
goals: [{name: win, when: {won: true}, reward: 8}]
"""


@pytest.fixture(params=["own checker", "storm"])
def value_of(request):
    if request.param == "own checker":
        return lambda mission: check(prism_text(mission))[0]
    pytest.importorskip("stormpy", minversion="2")
    return lambda mission: solve_with_storm(mission).value


@pytest.mark.parametrize("seed", range(11))
def test_random_missions(value_of, monkeypatch, seed):
    if seed % 2:
        monkeypatch.setattr(writer, "MAX_JOINT_DRAWS", 1)
    mission = random_mission(seed)
    assert value_of(mission) == pytest.approx(Naive(mission).optimum())


def test_odd_names_and_an_empty_mission(value_of):
    assert value_of(ODD_NAMES) == 3
    assert value_of(Mission("empty", [Resource("time", 0)])) == 0


def test_amounts_past_the_capacity_do_not_make_the_unit_finer(value_of):
    cost = Table([(2, 0.75), (4.001, 0.25)])
    mission = Mission(
        "m", [Resource("t", 4)], actions=[Action("a", outcomes=[Outcome(consumes={"t": cost}, reward=4)])]
    )
    assert "r0_t : [0..2]" in prism_text(mission)
    assert value_of(mission) == pytest.approx(3 + 0.75 * 3)


def test_amounts_with_all_of_a_float_s_digits_are_exact(value_of):
    def mission(third):
        work = Outcome(consumes={"t": third}, restores={"u": third}, reward=[Piece(1, per={"u": 1})])
        return Mission("m", [Resource("t", 10), Resource("u", 0, 7)], actions=[Action("a", outcomes=[work])])

    assert value_of(mission(3.3333333333333335)) == pytest.approx(2 + 10)
    assert value_of(mission(3.333333333333333)) == pytest.approx(3 + 10 + 7)


def test_levels_too_fine_for_an_integer_are_refused():
    action = Action("a", outcomes=[Outcome(consumes={"t": Fraction(1, 10**17)})])
    with pytest.raises(MissionError, match=r"resource 't'.*round the amounts"):
        prism_text(Mission("m", [Resource("t", 100)], actions=[action]))


@pytest.mark.parametrize(
    ("name", "initial", "value"),
    [("ridge.yaml", {}, 51.3280536049), ("survey-5.json", {"time": 30}, 9.69267443486)],
)
def test_storm_finds_the_reference_values(name, initial, value):
    pytest.importorskip("stormpy", minversion="2")
    mission = override(load_mission(shared(f"missions/{name}")), initial=initial)
    assert solve_with_storm(mission).value == pytest.approx(value)


@pytest.mark.parametrize("ending", ["", ", end: true"])
def test_a_required_goal_has_a_label_and_leaves_the_value_alone(value_of, tmp_path, ending):
    text = COIN.replace("{won: true}}", f"{{won: true}}{ending}}}").replace("8}", "8, at_least: 0.6}")
    (tmp_path / "coin.yaml").write_text(text.replace("{time: 1}", "{time: {table: [[2, 0.8], [4, 0.2]]}}"))
    mission = load_mission(tmp_path / "coin.yaml")
    assert '// P>=0.6 [F "g0_win_achieved"]' in prism_text(mission)
    assert check(prism_text(mission), "g0_win_achieved")[0] == pytest.approx(0.8 * 0.5)
    assert value_of(mission) == pytest.approx(8 * 0.8 * 0.5)


def test_the_command_writes_a_model_with_one_state_more_than_the_mission(tmp_path):
    (tmp_path / "coin.yaml").write_text(COIN)
    done = solplan("export", "coin.yaml", "--prism", "--initial", "time=2", "-o", "coin.prism", cwd=tmp_path)
    text = (tmp_path / "coin.prism").read_text()
    assert done.returncode == 0
    assert PROPERTY in done.stdout
    assert PROPERTY in text
    assert check(text) == (6, 5 + 1)


def test_the_command_does_not_overwrite_the_mission(tmp_path):
    (tmp_path / "coin.yaml").write_text(COIN)
    done = solplan("export", "coin.yaml", "--prism", "-o", "./coin.yaml", cwd=tmp_path)
    assert done.returncode == 2
    assert (tmp_path / "coin.yaml").read_text() == COIN
