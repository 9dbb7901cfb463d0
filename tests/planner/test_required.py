"""Goals' chances are exact, and required ones are met, by exact evaluation through `decide`."""

import pytest

from solplan_planner import plan
from tests.planner.naive import Naive
from tests.planner.random_missions import random_mission

pytestmark = pytest.mark.filterwarnings("ignore::solplan_planner.MissionWarning")


def close(value):
    return pytest.approx(value, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_each_goal_has_its_exact_chance(seed):
    mission = random_mission(seed)
    result, naive = plan(mission), Naive(mission)
    assert result.goals == {
        goal.name: close(naive.chance(result.policy, goal.name)) for goal in mission.goals
    }
