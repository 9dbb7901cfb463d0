"""Tied amounts, drains, gains and reserves, against a plain recursion over what they mean."""

import math
import random
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise, product

import pytest

from solplan_executive.telemetry import Snapshot
from solplan_planner import (
    Action,
    Condition,
    Flow,
    Gamma,
    Goal,
    Mission,
    MissionError,
    Outcome,
    Range,
    Resource,
    Table,
    Uniform,
    Variable,
    certify,
    plan,
    plan_within_risk,
)
from solplan_planner.mission import bands
from solplan_planner.mission.ceiling import value_ceiling
from solplan_planner.mission.digest import digest
from solplan_planner.mission.discretise import discretise, mean
from solplan_planner.mission.overrides import override
from solplan_planner.mission.reach import out_of_reach
from solplan_planner.mission.validate import validate
from solplan_planner.prism import prism_text
from solplan_planner.readers.write import mission_text
from solplan_planner.unprepared import unprepared
from solplan_policies import Policy
from solplan_tools.ground.replan import remaining_mission
from tests.planner.naive import Naive, _exact, _pays, points
from tests.planner.prism.checker import check
from tests.planner.random_missions import random_mission
from tests.planner.readers.files import load

pytestmark = pytest.mark.filterwarnings("ignore::solplan_planner.MissionWarning")


class Tied(Naive):
    def __init__(self, mission):
        super().__init__(mission)
        self._known = {}

    def steps(self, state, action):
        for outcome in (o for o in action.outcomes if o.probability):
            values, achieved = self.after(state, outcome)
            goals = [g.reward for g in self.mission.goals if g.name in achieved - state[1]]
            if (key := (state[2], id(outcome))) not in self._known:
                self._known[key] = list(self._ends(self.named(state)[2], outcome))
            for chance, levels in self._known[key]:
                if levels is None:
                    yield chance, -float(self.mission.overrun_penalty), None, True
                    continue
                following = values, achieved, levels
                paid = sum(_pays(r, self.named(following)[2]) for r in [outcome.reward, *goals] if r)
                yield chance, paid, None if outcome.end else following, False

    def _ends(self, before, outcome):
        """Each chance with its levels, or None for an overrun."""
        resources, own = self.mission.resources, {**outcome.consumes, **outcome.restores}
        for draw in product(*(points(own.get(r.name, 0), r.resolution) for r in resources)):
            drawn = {r.name: value for r, (value, _) in zip(resources, draw, strict=True)}
            levels = tuple(
                min(before[r.name] - self._taken(r, outcome, before, drawn), cap)
                for r, cap in zip(resources, self.caps, strict=True)
            )
            safe = all(level >= _exact(r.reserve) for r, level in zip(resources, levels, strict=True))
            yield outcome.probability * math.prod(p for _, p in draw), levels if safe else None

    def _taken(self, resource, outcome, before, drawn):
        taken = -drawn[resource.name] if resource.name in outcome.restores else drawn[resource.name]
        for base, rate in outcome.ties.get(resource.name, {}).items():
            taken += _exact(rate) * drawn[base] * (base in outcome.consumes)
        for flow in (flow for flow in resource.flows if flow.per in outcome.consumes):
            start, end = before[flow.per], before[flow.per] - drawn[flow.per]
            ends = [_exact(e) for e in (flow.levels.min, flow.levels.below) if e is not None]
            edges = sorted({start, end, *(e for e in ends if end < e < start)})
            for low, high in pairwise(edges):
                middle = (low + high) / 2
                if (flow.levels.min or 0) <= middle < (flow.levels.below or math.inf):
                    taken += _exact(flow.rate) * (high - low)
        return taken


def tied_mission(seed):
    """A random mission of numbers and tables."""
    dice = random.Random(seed)

    def listed(amount):
        # Odd decimals would give the recursion too many levels.
        return round(2 * amount) / 2 if isinstance(amount, int | float) else Table(((1, 0.6), (2.5, 0.4)))

    def outcome(old):
        rates = [0.5, 1.25, -0.75]
        ties = {"energy": {"time": dice.choice(rates)}} if dice.random() < 0.4 else {}
        consumes, restores = (
            {k: listed(a) for k, a in part.items()} for part in (old.consumes, old.restores)
        )
        return replace(old, consumes=consumes, restores=restores, ties=ties)

    def resource(old):
        first = dice.randint(1, 4) + dice.choice([0, 0.3])
        flows = [
            Flow("time", 0.25),
            Flow("time", -1.5, Range(first, first + 3)),
            Flow("time", 0.5, Range(below=5)),
        ]
        return replace(
            old,
            initial=old.initial if isinstance(old.initial, int | float | Table) else 7,
            max=dice.choice([None, 12.5]),
            flows=dice.sample(flows, dice.randint(0, 3)) * (old.name == "energy"),
            reserve=dice.choice([0, 1, 1.3]),
        )

    while True:
        plain = random_mission(dice.randrange(10**6))
        if len(plain.resources) == 2 and math.prod(len(v.values) for v in plain.variables) < 60:
            actions = [replace(a, outcomes=tuple(map(outcome, a.outcomes))) for a in plain.actions]
            mission = replace(plain, resources=tuple(map(resource, plain.resources)), actions=actions)
            try:
                validate(mission)
            except MissionError:
                continue
            # Otherwise there are too many levels for each to have a band.
            if bands.Bands(mission, {}).are_exact:
                return mission


@pytest.mark.parametrize("seed", range(24))
def test_the_plan_is_optimal_and_its_file_decides_on_the_gauges(seed):
    mission = tied_mission(seed)
    naive, result = Tied(mission), plan(mission)
    assert result.optimal and result.value == pytest.approx(naive.optimum())
    flown = naive.evaluate(Policy.from_bytes(result.policy.to_bytes()))
    assert flown == pytest.approx((result.value, result.overrun_probability))
    assert (value_ceiling(mission) or math.inf) >= result.value - 1e-9
    assert not any(result.goals[name] for name in out_of_reach(mission).goals)


@pytest.mark.parametrize("seed", range(30, 38))
def test_no_risk_keeps_the_reserves(seed):
    mission = tied_mission(seed)
    result = plan_within_risk(mission, 0)
    assert Tied(mission).evaluate(result.policy) == pytest.approx((result.value, 0))
    assert result.value == pytest.approx(Tied(replace(mission, overrun_penalty=1e12)).optimum())


@pytest.mark.parametrize("seed", range(38, 42))
def test_the_export_has_the_same_value(seed):
    mission = tied_mission(seed)
    assert check(prism_text(mission))[0] == pytest.approx(Tied(mission).optimum())


@pytest.mark.parametrize("seed", range(12))
def test_written_missions_read_back(tmp_path, seed):
    mission = tied_mission(seed)
    assert digest(load(tmp_path, mission_text(mission, as_json=seed % 2))) == digest(mission)


LEG = Uniform(2.2, 7.9)


def trip(time=LEG, flows=(), reserve=3.7):
    """Out to a goal, and on to another, with the energy tied to the time."""
    legs = [
        Action(
            f"leg {n}",
            Condition({"at": (n,)}),
            [
                Outcome(
                    set={"at": n + 1}, consumes={"time": time, "energy": 0.4}, ties={"energy": {"time": 1.37}}
                )
            ],
        )
        for n in range(2)
    ]
    resources = [Resource("time", 30, resolution=0.5), Resource("energy", 19.3, 25, "", 0.5, flows, reserve)]
    goals = [Goal(f"site {n}", {"at": (n,)}, 10) for n in (1, 2)]
    return Mission("trip", resources, [Variable("at", (0, 1, 2), 0)], legs, goals, 6)


def true_optimum_of_the_trip():
    """The second leg is safe if both together take at most `budget` minutes."""
    budget, firsts = (19.3 - 3.7 - 0.8) / 1.37, [2.2 + 5.7 * (k + 0.5) / 5000 for k in range(5000)]
    safe = [min(max((budget - first - 2.2) / 5.7, 0), 1) for first in firsts]
    return 10 + sum(max(0, 10 * p - 6 * (1 - p)) for p in safe) / len(safe)


@pytest.mark.parametrize("pessimistic", [False, True])
def test_the_bracket_holds_the_true_optimum(pessimistic):
    bracket = certify(trip(), tolerance=1, pessimistic=pessimistic).bracket
    assert bracket.lower <= true_optimum_of_the_trip() <= bracket.upper <= bracket.lower + 1


@pytest.mark.parametrize(
    ("flow", "reason"),
    [(Flow("time", -2), "more time gains more energy"), (Flow("time", 1, Range(20)), "periods of energy")],
)
def test_there_is_no_bracket_where_rounding_the_time_may_help(flow, reason):
    certified = certify(trip(flows=[flow]))
    assert certified.bracket is None and reason in certified.shortfall
    with pytest.raises(MissionError, match=reason):
        certify(trip(flows=[flow]), pessimistic=True, max_risk=0)


def test_periods_on_exact_times_have_a_bracket_unless_bands_are_shared(monkeypatch):
    mission = trip(Table(((3, 0.5), (8, 0.5))), [Flow("time", -0.5, Range(25))])
    assert certify(mission).bracket.lower == pytest.approx(Tied(mission).optimum())
    monkeypatch.setattr(bands, "MOST_ENTRIES", 2)
    assert "too many levels" in certify(mission).shortfall


def test_wide_bands_give_the_true_gain_far_from_a_change_and_hardly_more_near_it(monkeypatch):
    monkeypatch.setattr(bands, "MOST_ENTRIES", 2)
    sun = Flow("time", -1, Range(below=53))
    actions = [Action(f"step {t}", outcomes=[Outcome(consumes={"time": t})]) for t in (3, 70)]
    resources = [Resource("time", 100), Resource("energy", 0, max=100, flows=[sun])]
    entries = [
        a for a in discretise(Mission("dawn", resources, actions=actions)).actions if a.name == "step 3"
    ]

    def gain(time):
        spans = ((a.when.levels["time"], a.outcomes[0]) for a in entries)
        (outcome,) = [o for span, o in spans if (span.min or 0) <= time < (span.below or 101)]
        return mean(outcome.restores.get("energy", 0))

    assert len(entries) == 3
    assert [gain(time) for time in (40, 52, 59, 70)] == [3, 3, 0, 0]
    assert all(gain(time) <= min(max(56 - time, 0), 3) + 1 for time in range(3, 101))


def test_a_tied_distribution_keeps_its_mean():
    (leg, _) = discretise(trip(Gamma(5.3, 1.7), [Flow("time", -0.2)])).actions
    time, energy = (
        sum(o.probability * mean(o.consumes[r]) for o in leg.outcomes) for r in ("time", "energy")
    )
    assert time == pytest.approx(5.3, rel=1e-3) and energy == pytest.approx(0.4 + 1.17 * time)


def test_covered_levels_are_the_gauges_own():
    mission = trip(Table(((3, 0.5), (7, 0.5))))
    policy = plan(mission, cover={"energy": (0, 25)}).policy
    for level in (3.7, 8.2, 8.21, 13.69, 13.7, 18.2, 25):
        naive = Tied(override(mission, initial={"energy": level}))
        assert naive.evaluate(policy)[0] == pytest.approx(naive.optimum())
    assert policy.decide({"at": 0}, [], {"time": 30, "energy": 1}) is None
    assert policy.expected_value({"at": 0}, [], {"time": 30, "energy": 25}) == pytest.approx(20, abs=0.2)
    with pytest.raises(MissionError, match=r"below its reserve of 3\.7"):
        plan(mission, cover={"energy": (0, 3)})


def test_the_way_home_keeps_the_reserve():
    def way(name, energy):
        return Action(
            name, Condition({"home": (False,)}), [Outcome(set={"home": True}, consumes={"energy": energy})]
        )

    ways = [way("road", 6), way("short cut", Table(((2, 0.6), (30, 0.4))))]
    goal = Goal("home", {"home": (True,)}, 1, at_least=0.9)
    mission = Mission(
        "home", [Resource("energy", 20, reserve=5)], [Variable("home", (False, True), False)], ways, [goal]
    )
    policy = plan(mission).policy
    assert [policy.way_home({"home": False}, [], {"energy": e}) for e in (11, 10.9)] == ["road", "short cut"]


def test_a_policy_that_stops_at_once_has_the_reserves():
    policy = unprepared(trip(), digest(trip()), [], "time limit").policy
    assert [r.reserve for r in Policy.from_bytes(policy.to_bytes()).contents.resources] == [0, 3.7]


def test_replanning_keeps_the_digits_that_ties_need():
    mission = trip(Table(((3, 0.5), (7, 0.5))))
    rest = remaining_mission(mission, Snapshot({"at": 1}, ("site 1",), {"time": 27.0, "energy": 13.6934}))
    assert rest.resources[1].initial == Fraction("13.69") and plan(rest).value == pytest.approx(10)
    low = remaining_mission(mission, Snapshot({"at": 1}, ("site 1",), {"time": 27.0, "energy": 2.0}))
    assert plan(low).value == 0
