import json

import pytest

from solplan_planner.mission.digest import digest
from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.model import Uniform
from solplan_planner.mission.overrides import override
from solplan_planner.readers.load import load_mission
from solplan_planner.readers.write import mission_text
from tests.planner.readers.files import SAMPLES, edited, load

SAMPLE = (SAMPLES / "version-1.yaml").read_text()


@pytest.fixture
def mission():
    return load_mission(SAMPLES / "version-1.yaml")


def test_order_does_not_change_the_digest(tmp_path, mission):
    data = json.loads(mission_text(mission, as_json=True))
    data["actions"].reverse()
    assert digest(load(tmp_path, json.dumps(data, sort_keys=True), "m.json")) == digest(mission)


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("initial: 30", "initial: 3e1, max: 30.0", True),
        ("sd: 0.25", "sd: 1/4, min: 1, max: 3", True),
        ("name: version 1", "name: other", True),
        ("[3, 4.5]", "[9, 9]", True),
        ("reward: 3", "reward: [{value: 3}]", True),
        ("initial: 30", "initial: 31", False),
        ("resolution: 0.5", "resolution: 1", False),
        ("penalty: 2.5", "penalty: 2", False),
        ("name: rest", "name: nap", False),
        ("end: true", "end: false", False),
        ("below: 20", "below: 21", False),
        ("cores: [0, 1]", "cores: 0", False),
        ("[left base]", "[]", False),
    ],
)
def test_the_digest_follows_the_meaning(tmp_path, mission, old, new, same):
    assert (digest(load(tmp_path, edited(SAMPLE, old, new))) == digest(mission)) == same


def test_an_override_is_an_edit(tmp_path, mission):
    text = edited(SAMPLE, "initial: 30, unit: min, resolution: 0.5", "initial: 45, unit: min, resolution: 2")
    assert override(mission, initial={"time": 45}, resolution={"time": 2}) == load(tmp_path, text)


def test_an_override_is_checked(mission):
    assert override(mission, initial={"charge": Uniform(10, 20)}).resources[1].capacity == 12
    with pytest.raises(MissionError, match="the initial level 13 is above max 12"):
        override(mission, initial={"charge": 13})
    with pytest.raises(MissionError, match="unknown resource 'tmie'; did you mean 'time'"):
        override(mission, resolution={"tmie": 1})
