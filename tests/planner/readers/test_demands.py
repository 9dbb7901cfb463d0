"""`at_least` in mission files and maps."""

from dataclasses import replace

import pytest

from solplan_planner.mission.digest import digest
from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.validate import validate
from solplan_planner.readers.write import mission_text
from tests.planner.readers.files import complaint, load

MISSION = """
resources: {time: {initial: 9}}
variables: {docked: false}
actions: [{name: dock, consumes: {time: 1}, set: {docked: true}}]
goals: [{name: home, when: {docked: true}, %s}]
"""
MAP = """
resources: {time: {initial: 90}}
sites: {home: [0, 0], rock: [30, 0]}
per_metre: {time: 1}
targets: {image: {site: rock, reward: 5.5}}
end: %s
"""


@pytest.mark.parametrize(
    ("text", "reward", "at_least"),
    [
        (MISSION % "reward: 3", 3, None),
        (MISSION % "at_least: 0.999", 0, 0.999),
        (MISSION % "at_least: 99.9%, reward: 3", 3, 0.999),
        (MISSION % "at_least: 3/4", 0, 0.75),
        (MISSION % "at_least: 0", 0, 0),
        (MAP % "home", 6, 0),
        (MAP % "{site: home}", 6, 0),
        (MAP % "{site: home, reward: 2}", 2, 0),
        (MAP % "{site: home, at_least: 1}", 0, 1),
        (MAP % "{site: home, at_least: 95 %, reward: 2}", 2, 0.95),
    ],
)
def test_a_demand_is_read_and_written(tmp_path, text, reward, at_least):
    mission = load(tmp_path, text)
    for name in ("m.yaml", "m.json"):
        again = load(tmp_path, mission_text(mission, name == "m.json"), name)
        assert (again.goals[-1].reward, again.goals[-1].at_least) == (reward, at_least)
        assert digest(again) == digest(mission)


def test_only_a_demand_above_zero_changes_the_digest(tmp_path):
    demands = ["", ", at_least: 0", ", at_least: 0.9", ", at_least: 90%", ", at_least: 0.99"]
    none, zero, ninety, percent, more = (digest(load(tmp_path, MISSION % f"reward: 3{d}")) for d in demands)
    assert none == zero != ninety == percent != more
    assert digest(load(tmp_path, MAP % "home")).hex()[:16] == "fc40751b024d4460"


@pytest.mark.parametrize("form", [MISSION % "at_least: %s", MAP % "{site: home, at_least: %s}"])
@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("99.9", "a chance must be from 0 to 1, not 99.9; for a percentage write 99.9% or 0.999"),
        ("-0.1", "a chance must be from 0 to 1, not -0.1"),
        ("120%", "a chance cannot be above 100%, but is '120%'"),
        ("true", "expected a chance such as 0.999, not true"),
        ("null", "expected a chance such as 0.999"),
        ("high", "expected a number, not 'high'"),
    ],
)
def test_a_bad_demand_is_explained(tmp_path, form, written, cause):
    message = complaint(tmp_path, form % written)
    assert message.startswith(("m.yaml:5: goal 'home'", "m.yaml:6: end"))
    assert message.endswith(f"at_least: {cause}")


def test_a_demand_built_in_python_is_checked(tmp_path):
    mission = load(tmp_path, MISSION % "reward: 3")
    with pytest.raises(MissionError, match="at_least: a chance must be from 0 to 1"):
        validate(replace(mission, goals=[replace(mission.goals[0], at_least=1.0000001)]))


def test_any_chance_may_be_a_percentage(tmp_path):
    one, other = (
        MAP % f"home\npaths: [{{from: home, to: rock, stuck: {chance}}}]" for chance in ("2.5%", 0.025)
    )
    assert load(tmp_path, one) == load(tmp_path, other)
