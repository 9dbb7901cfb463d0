"""Finding the entry that applies, among thousands of one action."""

from itertools import pairwise, product
from random import Random

import numpy as np
import pytest

from solplan_planner import plan
from solplan_planner.mission.model import Action, Condition, Mission, Outcome, Range, Resource, Variable
from solplan_sim.monte_carlo.conditions import ConditionIndex
from solplan_sim.monte_carlo.entries import NO_ENTRY
from solplan_sim.monte_carlo.fleet import Fleet
from solplan_sim.monte_carlo.tables import Fields

VALUES, TOP = range(6), 40


def parts(random, when, levels, depth):
    """Conditions that never overlap, and leave gaps."""
    free = [name for name in ("a", "b", "time", "energy") if name not in when and name not in levels]
    if not depth or not free:
        yield from [Condition(when, levels)] * (random.random() < 0.8)
    elif (name := random.choice(free)) in "ab":
        values = random.sample(VALUES, len(VALUES))
        for start, end in pairwise([0, *sorted(random.sample(VALUES[1:], 3)), None]):
            yield from parts(random, {**when, name: tuple(values[start:end])}, levels, depth - 1)
    else:
        for low, high in pairwise([None, *sorted(random.sample(range(1, TOP), 5)), None]):
            yield from parts(random, when, {**levels, name: Range(low, high)}, depth - 1)


@pytest.mark.filterwarnings("ignore:the policy earns nothing")
@pytest.mark.parametrize("seed", range(8))
def test_each_run_gets_the_one_entry_whose_condition_holds(seed):
    random, step = Random(seed), {"time": 1}
    settings = list(product(VALUES, VALUES))
    actions = [
        Action("set", Condition(), [Outcome(1 / 36, None, {"a": a, "b": b}, step) for a, b in settings]),
        *(
            Action(name, when, [Outcome(consumes=step)])
            for name in ("this", "that")
            for when in parts(random, {}, {}, random.randint(2, 4))
        ),
    ]
    resources = [Resource("time", TOP), Resource("energy", TOP)]
    mission = Mission("entries", resources, [Variable(name, VALUES, 0) for name in "ab"], actions, [])
    stopping = plan(Mission("idle", resources, mission.variables, actions[:1], [])).policy
    fleet = Fleet(mission, stopping, every_action=True)
    states, _ = fleet.states.arrive(np.zeros(36, np.intp), np.arange(36))
    runs = [
        (
            random.randrange(36),
            random.choice(["this", "that"]),
            *(random.randint(0, 2 * TOP) / 2 for _ in "te"),
        )
        for _ in range(300)
    ]

    def expected(state, name, time, energy):
        values, levels = dict(zip("ab", settings[state], strict=True)), {"time": time, "energy": energy}
        for number, action in enumerate(actions):
            when = action.when
            if (
                action.name == name
                and all(values[v] in allowed for v, allowed in when.variables.items())
                and all((r.min or 0) <= levels[n] < (r.below or 99) for n, r in when.levels.items())
            ):
                return number
        return NO_ENTRY

    which, names, *levels = map(np.array, zip(*runs, strict=True))
    found = fleet.entries.find(states[which], np.array([fleet.states.codes[n] for n in names]), levels)
    assert found.tolist() == [expected(*run) for run in runs]
    assert len(set(found.tolist())) > 10


def test_thousands_of_conditions_on_the_same_variables_take_one_round():
    values = {value: value for value in range(80)}
    pairs, fields = list(product(values, values)), Fields([79, 79])
    conditions = [(0, {"gold": (gold,), "gems": (gems,)}) for gold, gems in pairs]
    index = ConditionIndex(conditions, 1, fields, {"gold": (0, values), "gems": (1, values)})
    rows = np.array([fields.row(dict(enumerate(pair))) for pair in pairs])
    ((places, found),) = index.holding(rows, np.zeros(len(pairs), np.intp))
    assert places.tolist() == found.tolist() == list(range(len(pairs)))
