"""Published models, from the folder beside the project."""

import pytest

from solplan_planner import load_mission, plan
from solplan_planner.mission.errors import MissionWarning
from solplan_planner.mission.overrides import override
from tests.support import shared


def test_tireworld_gives_the_published_value():
    files = shared("ppddl/tireworld-domain.pddl"), shared("ppddl/tireworld-p01.pddl")
    with pytest.warns(MissionWarning, match="not optimised"):
        mission = load_mission(*files, budgets={"total-cost": 60})
    assert plan(mission).value == pytest.approx(0.23328)


def test_numeric_rovers_has_energy_as_its_resource():
    with pytest.warns(MissionWarning, match="not optimised"):
        mission = load_mission(shared("ppddl/rovers-domain.pddl"), shared("ppddl/rovers-p01.pddl"), steps=12)
    assert [resource.name for resource in mission.resources] == ["energy rover0", "steps"]
    assert plan(mission).value == pytest.approx(1)


def test_the_uai_rover_is_worth_what_its_mission_file_is():
    mission = override(load_mission(shared("ppddl/uai.ppddl")), resolution={"time": 20, "energy": 0.1})
    assert plan(mission).value == pytest.approx(93.4003774305)


@pytest.mark.filterwarnings("ignore::solplan_planner.mission.errors.MissionWarning")
def test_the_uai_rover_with_linear_rewards_plans():
    assert 5 < plan(load_mission(shared("ppddl/uai_pwl.ppddl"))).value < 100
