from fractions import Fraction
from random import Random
from statistics import fmean, pstdev

import pytest

from solplan_planner.mission.discretise import mean
from solplan_planner.mission.model import (
    Action,
    Condition,
    Goal,
    Mission,
    Normal,
    Outcome,
    Piece,
    Range,
    Resource,
    Table,
    Uniform,
    Variable,
    support,
)
from solplan_sim.dynamics import Dynamics, InapplicableActionError, draw

MISSION = Mission(
    "pond",
    [Resource("time", 0.3, max=0.5)],
    [Variable("wet", (False, True), False)],
    [
        Action("dip", outcomes=[Outcome(set={"wet": True}, consumes={"time": 0.1}, reward=1)]),
        Action("rest", Condition(levels={"time": Range(below=0.3)}), [Outcome(restores={"time": 9})]),
        Action("rest", Condition({"wet": [False]}, {"time": Range(0.3)}), [Outcome(reward=-2, end=True)]),
    ],
    [
        Goal("dry", {"wet": [False]}, 100),
        Goal("wet", {"wet": [True]}, [Piece(50, {"time": Range(0.3)}), Piece(5, per={"time": 10}), Piece(7)]),
    ],
    overrun_penalty=20,
)


def fly(*actions, **options):
    dynamics, random, steps = Dynamics(MISSION), Random(0), []
    for action in actions:
        steps.append(
            dynamics.step(steps[-1].state if steps else dynamics.start(random), action, random, **options)
        )
    return steps


def test_three_tenths_fit_exactly_and_a_goal_pays_once_by_its_first_piece_that_holds():
    steps = fly(*["dip"] * 4)
    assert [(s.reward, s.overrun) for s in steps] == [(8, False), (1, False), (1, False), (-20, True)]
    assert steps[2].state.levels == {"time": 0}
    assert steps[0].state.achieved == {"dry", "wet"}


def test_an_overrun_sets_and_achieves_nothing():
    (step,) = fly("dip", consumption=4)
    assert step.ended and step.consumed == {"time": Fraction(2, 5)}
    assert (step.state.variables, step.state.achieved) == ({"wet": False}, {"dry"})


def test_the_entry_depends_on_the_level_and_restoring_is_capped():
    (ending,) = fly("rest")
    assert (ending.reward, ending.ended, ending.overrun) == (-2, True, False)
    assert fly("dip", "rest")[-1].state.levels == {"time": Fraction(1, 2)}


@pytest.mark.parametrize("actions", [["swim"], ["dip", "rest", "rest"]])
def test_an_action_whose_condition_fails_is_refused(actions):
    with pytest.raises(InapplicableActionError, match=actions[-1]):
        fly(*actions)


@pytest.mark.parametrize(
    "amount",
    [
        Table([(1, 0.2), (9, 0), (2.5, 0.8)]),
        Uniform(2, 5),
        Normal(1, 2),
        Normal(0, 1, 9, 12),
        Normal(20, 1, 0, 9),
    ],
)
def test_draws_stay_within_the_support_and_have_the_true_mean(amount):
    random = Random(3)
    drawn, (low, high) = [draw(amount, random) for _ in range(2000)], support(amount)
    assert low <= min(drawn) < max(drawn) <= high
    assert fmean(drawn) == pytest.approx(mean(amount), abs=4 * pstdev(map(float, drawn)) / 2000**0.5)
    assert drawn[0] == draw(amount, Random(3))


def test_an_amount_without_spread_is_exact():
    assert {draw(a, Random(0)) for a in (Normal(0.1, 0), Uniform(0.1, 0.1), 0.1)} == {Fraction(1, 10)}
