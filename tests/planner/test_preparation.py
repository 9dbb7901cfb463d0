"""The shortcuts that make large missions quick to prepare change no result."""

from dataclasses import replace

import numpy as np
import pytest

from solplan_planner import (
    Action,
    Condition,
    Goal,
    Mission,
    MissionError,
    Outcome,
    Range,
    Resource,
    Variable,
    plan,
)
from solplan_planner.mission.discretise import discretise
from solplan_planner.mission.overrides import override
from solplan_planner.mission.validate import validate, vouched_for
from solplan_planner.task.folding import fold
from solplan_planner.task.packed import pack, typical
from solplan_planner.task.translate import translate
from tests.planner.random_missions import random_mission

pytestmark = pytest.mark.filterwarnings("ignore::solplan_planner.MissionWarning")


def chores(count, *more):
    """Each chore is done once, and pays through a goal."""
    names = [f"done {k}" for k in range(count)]
    actions = [Action(n, Condition({n: (False,)}), [Outcome(1, None, {n: True}, {"time": 1})]) for n in names]
    variables = [Variable(name, (False, True), False) for name in names]
    goals = [Goal(name, {name: (True,)}, 1) for name in names]
    return Mission("chores", [Resource("time", 5)], variables, [*actions, *more], goals)


def test_hundreds_of_flags_join_their_variables_even_in_a_hurry():
    task = fold(translate(chores(400), {}), (), hurried=lambda: True)
    assert [dict(f.classes) for f in task.factors.values()] == [{(False, False): 0, (True, True): 1}] * 400


def test_a_goal_whose_variable_can_be_undone_still_pays_once():
    undo = Action("undo", Condition(), [Outcome(set={"done 0": False}, consumes={"time": 1})])
    assert plan(chores(1, undo)).value == 1


def test_a_loaded_mission_is_checked_again_where_it_has_been_changed():
    idle = Action("idle", Condition(levels={"time": Range(10)}))
    validate(loaded := vouched_for(chores(2, idle)))
    for changed, cause in [
        (replace(loaded, variables=loaded.variables[1:]), "action 'done 0'.*unknown variable"),
        (replace(loaded, resources=[Resource("energy", 5)]), "unknown resource"),
        (replace(loaded, actions=loaded.actions + loaded.actions), "overlap"),
        (replace(loaded, goals=[Goal("other", {"other": (True,)}, 1)]), "unknown variable"),
        (override(loaded, initial={"time": 10}), "cycle"),
    ]:
        with pytest.raises(MissionError, match=cause):
            validate(changed)


@pytest.mark.parametrize("seed", range(10))
def test_a_derived_task_can_share_its_packed_moves(seed):
    task = translate(discretise(random_mission(seed)), {})
    whole, part = pack(task), replace(task, rules=task.rules[: seed // 2])
    assert all(map(np.array_equal, pack(part, like=whole), pack(part)))
    assert whole.extents.tolist() == [[[draw[0][0], typical(draw)] for draw in move] for move in task.moves]
