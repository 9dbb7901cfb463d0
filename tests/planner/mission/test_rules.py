"""Overlap, finiteness and reach, each against brute force on small random missions."""

import random
from dataclasses import replace
from itertools import combinations, product

import pytest

from solplan_planner.mission import overlap, reach
from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.finiteness import free_cycle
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
)
from solplan_planner.mission.validate import validate

VALUES = (0, 1, 2)
VARIABLES = tuple(Variable(name, VALUES, 0) for name in "abc")
RESOURCES = (Resource("time", 4), Resource("energy", 4))


def holds(when, state):
    return all(state[name] in allowed for name, allowed in when.variables.items()) and all(
        (r.min or 0) <= state[name] < (99 if r.below is None else r.below) for name, r in when.levels.items()
    )


def random_condition(chance, tests, ranges):
    low = chance.randrange(5)
    return Condition(
        {
            name: tuple(chance.sample(VALUES, chance.choice((1, 1, 2))))
            for name in chance.sample("abc", tests)
        },
        {"time": chance.choice((Range(low), Range(None, low), Range(low, low + 1)))} if ranges else {},
    )


def random_mission(chance, ranges, costs):
    def outcome(probability):
        changes = {name: chance.choice(VALUES) for name in chance.sample("abc", chance.randint(1, 2))}
        return Outcome(probability, None, changes, {"time": chance.choice(costs)}, end=chance.random() < 0.1)

    actions = tuple(
        Action(
            f"act {n}",
            random_condition(chance, chance.randint(1, 2), ranges and chance.random() < 0.4),
            tuple(map(outcome, chance.choice(((1.0,), (0.5, 0.5), (1.0, 0.0))))),
        )
        for n in range(7)
    )
    goals = tuple(Goal(f"goal {n}", {"a": (n,), "b": (chance.choice(VALUES),)}, 1) for n in (1, 2))
    return Mission("random", RESOURCES, VARIABLES, actions, goals)


def moves(mission, levels):
    """Each reachable state's (action, outcome, arrival); an overrun arrives at None."""
    graph, pending = {}, [(0, 0, 0, 4)]
    while pending:
        if (key := pending.pop()) in graph:
            continue
        state, graph[key] = dict(zip(("a", "b", "c", "time"), key, strict=True)), []
        for action in (action for action in mission.actions if holds(action.when, state)):
            for outcome in (outcome for outcome in action.outcomes if outcome.probability):
                left = state["time"] - levels * outcome.consumes["time"]
                arrival = tuple((state | outcome.set | {"time": left}).values()) if left >= 0 else None
                graph[key].append((action, outcome, arrival))
                pending += [arrival] if arrival and not outcome.end else []
    return graph


def has_free_cycle(graph):
    free = {s: {to for _, o, to in out if not o.end and not o.consumes["time"]} for s, out in graph.items()}
    while dead_ends := [state for state in free if not free[state] & free.keys()]:
        for state in dead_ends:
            del free[state]
    return bool(free)


@pytest.mark.parametrize("worth_splitting", [1, 512])
def test_overlap_agrees_with_trying_every_state(monkeypatch, worth_splitting):
    monkeypatch.setattr(overlap, "_WORTH_SPLITTING", worth_splitting)
    chance, verdicts = random.Random(1), []
    states = [dict(zip(("a", "b", "c", "time"), s, strict=True)) for s in product(*[VALUES] * 3, range(6))]
    for _ in range(250):
        whens = [random_condition(chance, chance.randint(2, 3), chance.random() < 0.7) for _ in range(4)]
        where = [{i for i, state in enumerate(states) if holds(when, state)} for when in whens]
        pairs = [(i, j) for i, j in combinations(range(4), 2) if where[i] & where[j]]
        assert overlap.overlapping_pair(whens) in (pairs or [None])
        verdicts.append(bool(pairs))
    assert 50 < sum(verdicts) < 200


def test_many_entries_of_one_name_are_split_before_they_are_compared(monkeypatch):
    sizes, compare = [], overlap._compare
    monkeypatch.setattr(overlap, "_compare", lambda group: sizes.append(len(group)) or compare(group))
    whens = [Condition({"a": (n % 3,)}, {"time": Range(n // 3, n // 3 + 1)}) for n in range(6000)]
    assert overlap.overlapping_pair([*whens, Condition({"a": (1,)}, {"time": Range(7.5, 8)})]) == (22, 6000)
    assert max(sizes) == 2


def test_finiteness_agrees_with_a_search_of_every_state():
    chance, verdicts = random.Random(2), []
    for _ in range(500):
        mission = random_mission(chance, ranges=False, costs=(0, 1, 1))
        verdicts.append(bool(free_cycle(mission)))
        assert verdicts[-1] == has_free_cycle(moves(mission, levels=False))
    assert 100 < sum(verdicts) < 400


def test_a_real_cycle_is_found_whatever_the_conditions_on_levels():
    chance = random.Random(3)
    missions = (random_mission(chance, ranges=True, costs=(0, 1)) for _ in range(300))
    cyclic = [mission for mission in missions if has_free_cycle(moves(mission, levels=True))]
    assert len(cyclic) > 50
    assert all(map(free_cycle, cyclic))


def step(name, when, changes, levels=None, **effects):
    allowed = {variable: (value,) for variable, value in when.items()}
    return Action(name, Condition(allowed, levels or {}), (Outcome(set=changes, **effects),))


def with_actions(*actions, variables=VARIABLES):
    return Mission("test", RESOURCES, variables, actions)


@pytest.mark.parametrize(
    ("amount", "finite"),
    [
        (Uniform(0, 1), True),
        (Normal(0, 1), True),
        (Table(((0, 0.0), (1, 1.0))), True),
        (Table(((0, 0.01), (1, 0.99))), False),
        (0, False),
    ],
)
def test_which_amounts_draw_down(amount, finite):
    assert (not free_cycle(with_actions(step("idle", {}, {}, consumes={"time": amount})))) == finite


def test_a_restored_resource_does_not_bound_a_cycle_and_the_cycle_is_named():
    there = step("there", {"a": 0}, {"a": 1}, consumes={"energy": 1})
    back = step("back", {"a": 1}, {"a": 0})
    validate(with_actions(there, back))
    with pytest.raises(MissionError, match="the cycle 'there' -> 'back' can repeat"):
        validate(
            with_actions(there, back, step("bask", {}, {}, consumes={"time": 1}, restores={"energy": 1}))
        )


@pytest.mark.parametrize(
    "actions",
    [
        [step("unreachable", {"a": 2}, {})],
        [step("past the cap", {}, {}, {"time": Range(5)})],
        [
            step("early", {"a": 0}, {"a": 1}, {"time": Range(2)}),
            step("late", {"a": 1}, {"a": 0}, {"time": Range(0, 2)}),
        ],
        [step("once", {"a": 0, "b": 0}, {"a": 1, "b": 1}), step("undo", {"a": 1}, {"a": 0})],
    ],
)
def test_what_only_looks_like_a_cycle_is_accepted(actions):
    assert free_cycle(with_actions(*actions)) == []


def test_a_cycle_deep_among_very_many_states_is_found():
    flags = tuple(Variable(f"f{n}", (0, 1), 0) for n in range(60))
    actions = [step(f"raise {n}", {f"f{n}": 0}, {f"f{n}": 1}, consumes={"time": 0.01}) for n in range(60)]
    mission = with_actions(*actions, step("spin", {flag.name: 1 for flag in flags}, {}), variables=flags)
    assert free_cycle(mission) == [60]


@pytest.mark.parametrize("work", [0, reach.MAX_WORK])
def test_what_is_called_out_of_reach_is_so(monkeypatch, work):
    monkeypatch.setattr(reach, "MAX_WORK", work)
    chance, found, there = random.Random(4), 0, 0
    for _ in range(200):
        mission = random_mission(chance, ranges=True, costs=(1, 2, 3))
        steps = [move for out in moves(mission, levels=True).values() for move in out]
        dead = {action.name for action in mission.actions} - {action.name for action, _, _ in steps}
        arrivals = {arrival[:2] for _, _, arrival in steps if arrival}
        missed = {goal.name for goal in mission.goals if (*goal.when["a"], *goal.when["b"]) not in arrivals}
        said = reach.out_of_reach(mission)
        assert set(said.actions) <= dead
        assert set(said.goals) <= missed
        found, there = found + len(said.actions) + len(said.goals), there + len(dead) + len(missed)
    assert found > 0.6 * there


def test_a_goal_reached_too_late_to_pay_is_noticed():
    mission = with_actions(step("go", {"a": 0}, {"a": 1}, consumes={"time": 2}))
    goals = tuple(Goal(f"by {left}", {"a": (1,)}, (Piece(1, {"time": Range(left)}),)) for left in (2, 3))
    assert reach.out_of_reach(replace(mission, goals=goals)).unpaid_goals == ["by 3"]


def test_a_mission_built_in_python_is_checked_too():
    with pytest.raises(MissionError, match=r"action 'go', when\.a: expected a list"):
        validate(with_actions(Action("go", Condition({"a": 1}))))
    with pytest.raises(MissionError, match="action 'go', when: expected a Condition, not a mapping"):
        validate(with_actions(Action("go", {"a": 1})))
    with pytest.raises(MissionError, match="resource 'time': another resource has the same name"):
        validate(Mission("twice", RESOURCES + RESOURCES))
