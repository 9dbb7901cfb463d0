"""The finder for distant goals, alone and with a fixed amount of work, so that the clock plays no part."""

import subprocess
import sys
from dataclasses import replace
from math import comb

import pytest

from solplan_planner import Goal, load_mission, plan
from solplan_planner.candidates.distant.finder import distant_goals
from solplan_planner.heuristics.remaining import remaining_rewards
from solplan_planner.mission.discretise import discretise
from solplan_planner.search.effort import Effort
from solplan_planner.search.limits import Limits
from solplan_planner.task.packed import pack
from solplan_planner.task.translate import translate
from tests.planner.random_missions import random_mission
from tools.benchmarks import distant_goals as models

pytestmark = pytest.mark.filterwarnings("ignore::solplan_planner.MissionWarning")


@pytest.fixture
def read(tmp_path):
    def read(text, steps=None):
        (tmp_path / "model.pddl").write_text(text)
        return load_mission(tmp_path / "model.pddl", steps=steps)

    return read


def search(mission, enough, work=6e7):
    task = translate(discretise(mission), {})
    effort = Effort(task, pack(task), remaining_rewards, Limits.none())
    for _ in distant_goals(effort):
        if effort.value >= enough - 1e-9 or effort.work > work:
            break
    return effort


def test_retries_earn_the_binomial_tail(read):
    tail = sum(comb(40, k) * 0.9**k * 0.1 ** (40 - k) for k in range(30, 41))
    assert search(read(models.panels(30, 0.9), 40), tail).value == pytest.approx(tail)


@pytest.mark.parametrize(
    ("model", "steps", "enough"),
    [
        pytest.param(models.logistics(4, 12, 1), 56, 1, id="a first plan that is too long"),
        pytest.param(models.blocks(10, 2, grip=0.75), 50, 0.99, id="leaks that lead back"),
        pytest.param(models.boxes(10, 10, 1), 150, 0.999, id="leaks that need a way back"),
        pytest.param(models.tyres(6), 100, 1, id="dead ends two steps away"),
        pytest.param(models.rovers(2, 12, 1), 80, 1, id="recharging on a sparse axis"),
        pytest.param(models.rovers(2, 9, 2, 0.87, 7.3), 70, 0.95, id="recharging with uncertain use"),
    ],
)
def test_the_goal_is_all_but_certain(read, model, steps, enough):
    assert search(read(model, steps), enough).value >= enough - 1e-9


@pytest.mark.parametrize(
    ("model", "steps"),
    [
        pytest.param(models.tyres(2), 13, id="dead ends"),
        pytest.param(models.boxes(4, 2, 3), 9, id="few steps"),
        pytest.param(models.courier(6, 3, 1, 11, 7.5), None, id="joint amounts"),
    ],
)
def test_it_comes_near_the_proved_optimum(read, model, steps):
    mission = read(model, steps)
    optimum = plan(mission).value
    assert 0.05 < optimum < 0.999
    assert 0.98 * optimum <= search(mission, 0.98 * optimum).value <= optimum + 1e-9


def test_steps_to_spare_cost_no_value(read):
    model = models.blocks(9, 3, blast=0.4)
    few, many = (search(read(model, steps), 1, 1e7) for steps in (100, 2000))
    assert many.value > 0.98 * few.value > 0.8


def test_several_distant_goals_are_taken_one_after_another(read):
    mission = read(models.panels(24, 1), 17)
    names = [variable.name for variable in mission.variables]
    goals = tuple(Goal(f"wing {i}", dict.fromkeys(names[i::3], (True,)), 3 + i) for i in range(3))
    actions = tuple(
        replace(a, outcomes=tuple(replace(o, end=False) for o in a.outcomes)) for a in mission.actions
    )
    assert search(replace(mission, goals=goals, actions=actions), 9).value == pytest.approx(9)


def test_the_same_work_gives_the_same_policy(read):
    mission = read(models.blocks(7, 7, blast=0.4), 40)
    first, second = (search(mission, 1, 8e6) for _ in range(2))
    assert (first.work, first.best.states.tolist()) == (second.work, second.best.states.tolist())


def test_on_random_missions_it_earns_most_of_the_optimum_and_never_more():
    shares = []
    for seed in range(40):
        mission = random_mission(seed)
        optimum = plan(mission).value
        value = search(mission, optimum, 2e6).value
        assert value <= optimum + 1e-8 * (1 + optimum), seed
        shares += [value / optimum] if optimum > 0 else []
    assert sum(shares) > 0.9 * len(shares)


def test_its_kernels_are_not_loaded_until_it_runs():
    code = "import sys, solplan_planner.planning; print(any('best_first' in name for name in sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
