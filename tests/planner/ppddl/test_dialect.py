"""The dialect of hmdp: continuous resources, distributions and several goals."""

import pytest

from solplan_planner.mission.errors import MissionWarning
from solplan_planner.mission.model import Normal, Uniform
from tests.planner.ppddl.reading import optimum, read, resources

pytestmark = pytest.mark.filterwarnings("error")

CHORES = """(:predicates (Swept) (Washed)) (:cspace (Time 0 10) (Water 0 10))
  (:action Sweep :precondition (not Swept) :effect (and Swept (decrease Time 2)))
  (:action Wash :precondition (not Washed) :effect (and Washed (decrease Time 3) (decrease Water 1)))"""


def test_distributions_and_bounds(tmp_path):
    domain = """(:predicates (Done)) (:functions (Mean) (Sd) (Step) (Eps))
      (:resources (Time 100 200) (Heat 0 9))
      (:action Go :precondition (>= Time 150)
        :effect (and (Done) (decrease-probabilistic (Time) normal (Mean) (Sd) interval (Step) (Eps))
                            (increase-probabilistic Heat uniform 1 2)))"""
    problem = """(:init (Time normal 190 5 interval 1 0.01) (= Heat 12) (= Mean 20) (= Sd 2))
      (:goal There (Done) (:goal-reward 3))"""
    mission = read(tmp_path, domain, problem)
    assert resources(mission) == {"time": (Normal(90, 5, max=100), 100), "heat": (9, 9)}
    (action,) = mission.actions
    assert action.when.levels["time"].min == 50
    assert action.outcomes[0].consumes == {"time": Normal(20, 2)}
    assert action.outcomes[0].restores == {"heat": Uniform(1, 2)}


def test_named_goals_pay_on_arrival_and_do_not_end_the_run(tmp_path):
    goals = """(:goal A (Swept) (:goal-reward (and 1 (when (>= Time 8) 5))))
      (:goal B (Washed) (:goal-reward (when (and (>= Time 6) (>= Water 1)) 3)))
      (:goal C (or (Swept) (Washed)) (:goal-reward (when (< Time 8) 10)))"""
    assert optimum(read(tmp_path, CHORES, goals)) == 3 + 10 + 1


@pytest.mark.parametrize(("time", "water", "value"), [(10, 1, 16), (4, 9, 10), (3, 9, 0)])
def test_a_linear_reward_is_the_greatest_of_its_functions(tmp_path, time, water, value):
    problem = f"""(:init (= Time {time}) (= Water {water}))
      (:goal A (Swept) (:goal-linear-reward (when (>= Time 2)
        (and ((* 2 Time) (* 0 Water)) ((* (-0.5) Time) (* 1 Water) 2)))))"""
    assert optimum(read(tmp_path, CHORES, problem)) == value


def test_a_penalty_that_stopping_could_avoid_draws_a_warning(tmp_path):
    with pytest.warns(MissionWarning, match="may stop to avoid a negative reward of 'a'"):
        read(tmp_path, CHORES, "(:goal A (or (Swept) (Washed)) (:goal-reward -1))")
