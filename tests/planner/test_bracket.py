"""`certify` against closed-form optima, and its pessimistic policy against simulation."""

import json
import math
import warnings
from dataclasses import replace
from functools import cache

import pytest

from solplan_planner import (
    Action,
    Condition,
    Mission,
    MissionError,
    Outcome,
    Piece,
    Range,
    Resource,
    Uniform,
    Variable,
    certify,
    plan,
)
from solplan_planner.mission.digest import digest
from solplan_planner.mission.discretise import resolutions
from solplan_planner.mission.monotone import harmful_resources
from solplan_planner.mission.overrides import override
from solplan_planner.readers.write import mission_text
from solplan_sim.monte_carlo import simulate
from solplan_tools.cli import main
from tests.planner.random_missions import random_mission

pytestmark = pytest.mark.filterwarnings("ignore::solplan_planner.MissionWarning")


def in_order(*outcomes, initial=1, top=None, penalty=0):
    """A mission of these steps, one after the other."""
    actions = (
        Action(f"step {i}", Condition({"next": (i,)}), (replace(outcome, set={"next": i + 1}),))
        for i, outcome in enumerate(outcomes)
    )
    variable = Variable("next", tuple(range(len(outcomes) + 1)), 0)
    resource = Resource("time", initial, top, resolution=0.1)
    return Mission("steps", (resource,), (variable,), tuple(actions), overrun_penalty=penalty)


def takes(low, high, reward=0):
    return Outcome(consumes={"time": Uniform(low, high)}, reward=reward)


def endless(low=0):
    work = Action("work", outcomes=(takes(low, 1, reward=1),))
    return Mission("endless", (Resource("time", 1, resolution=0.1),), actions=(work,))


CLOSED_FORMS = {
    # Three uniform draws sum to at most 1 with probability 1/6.
    "a sum": (in_order(takes(0, 1), takes(0, 1), takes(0, 1, reward=6)), 1),
    # On average e draws are needed to pass 1. Rounded down, this cycle is free.
    "renewals": (endless(), math.e - 1),
    # From x the step is worth 2x - 1, so it is taken above one half.
    "a choice": (in_order(takes(0, 1, reward=1), initial=Uniform(0, 1), penalty=1), 1 / 4),
    # The level is min(0.5 + u, 0.93), whose mean is 0.93 - 0.43^2 / 2.
    "a capped recharge": (
        in_order(Outcome(restores={"time": Uniform(0, 1)}), takes(0, 1, reward=1), initial=0.5, top=0.93),
        0.93 - 0.43**2 / 2,
    ),
    # The default cap is 0.97, which no resolution here divides. The recharge always fills it.
    "a default cap": (
        in_order(Outcome(restores={"time": 1}), takes(0, 1, reward=1), initial=Uniform(0.5, 0.97)),
        0.97,
    ),
    "a linear reward": (in_order(takes(0.2, 0.55, reward=(Piece(0, per={"time": 2}),))), 2 * (1 - 0.375)),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_bracket_closes_in_on_a_closed_form_optimum(name):
    mission, optimum = CLOSED_FORMS[name]
    rough, fine = certify(mission), certify(mission, tolerance=0.01)
    assert rough.bracket.lower <= fine.bracket.lower <= optimum <= fine.bracket.upper <= rough.bracket.upper
    assert fine.bracket.upper - fine.bracket.lower <= 0.01 < rough.bracket.upper - rough.bracket.lower
    assert fine.shortfall is None
    assert fine.result.policy.to_bytes() == plan(mission).policy.to_bytes()


def test_an_amount_far_below_the_resolution_still_has_a_sound_upper_bound():
    work = Action("work", outcomes=(takes(0.001, 0.003, reward=1),))
    bracket = certify(replace(endless(), actions=(work,))).bracket
    assert bracket.lower == pytest.approx(10)
    assert bracket.upper >= 500


def test_a_risk_bound_brackets_the_constrained_optimum():
    # Stepping from x >= t risks (1 - t)^2 / 2 and earns (1 - t^2) / 2. For a risk of 0.08, t is 0.6.
    bracket = certify(
        in_order(takes(0, 1, reward=1), initial=Uniform(0, 1)), max_risk=0.08, tolerance=0.02
    ).bracket
    assert bracket.lower <= 0.32 <= bracket.upper <= bracket.lower + 0.02


@cache
def bracketed_seeds():
    return [s for s in range(100) if not harmful_resources(m := random_mission(s)) and resolutions(m)]


@pytest.mark.parametrize("index", range(14))
def test_on_the_true_distributions_the_pessimistic_policy_earns_the_lower_bound(index):
    mission = random_mission(bracketed_seeds()[index])
    for max_risk in (1, 0):
        certified = certify(mission, pessimistic=True, max_risk=max_risk)
        bracket, policy = certified.bracket, certified.result.policy
        found = simulate(mission, policy, runs=8000, seed=index)
        error = 4.5 * found.stderr + 1e-7
        assert bracket.lower - error <= found.mean <= bracket.upper + error
        assert found.unknown_state_rate == found.inapplicable_rate == 0
        assert max_risk or found.overrun_rate == 0
        assert policy.contents.mission_digest == digest(mission)
        assert policy.contents.summary.value == certified.result.value == bracket.lower


def test_only_the_pessimistic_policy_is_safe_from_what_rounding_hides():
    mission = in_order(takes(0.5, 1.04, reward=1))
    assert simulate(mission, certify(mission, max_risk=0).result.policy).overrun_rate > 0.05
    assert simulate(mission, certify(mission, max_risk=0, pessimistic=True).result.policy).overrun_rate == 0


def test_odd_decimals_are_rounded_too_when_the_policy_needs_that():
    mission = in_order(Outcome(consumes={"time": 0.1234567}), takes(0.5, 1, reward=1))
    exact, written = certify(mission).bracket, certify(mission, pessimistic=True, tolerance=0.03).bracket
    for bracket in (exact, written):
        assert bracket.lower <= 2 * (0.5 - 0.1234567) <= bracket.upper
    assert written.upper - written.lower <= 0.03


def test_a_covering_pessimistic_policy_earns_each_level_its_own_lower_bound():
    mission = replace(endless(0.2), overrun_penalty=2)
    policy = certify(mission, pessimistic=True, cover={"time": (0.5, 3)}).result.policy
    for level in (0.75, 2, 3):
        other = override(mission, initial={"time": level})
        assert simulate(other, policy).mean >= certify(other).bracket.lower


def below(mission, name, level):
    first, *rest = mission.actions
    when = replace(first.when, levels={name: Range(below=level)})
    return replace(mission, actions=(replace(first, when=when), *rest))


def test_a_policy_that_could_not_keep_the_guarantee_is_refused():
    fine = Outcome(consumes={"slots": 0.1234567}), Outcome(consumes={"slots": 1}), takes(0, 1, reward=1)
    mission = in_order(*fine)
    mission = below(replace(mission, resources=(*mission.resources, Resource("slots", 2, 5))), "slots", 3)
    with pytest.raises(MissionError, match="'slots' has too many distinct levels"):
        certify(mission, pessimistic=True)


HARMFUL = {
    "needs time below 0.5": below(in_order(takes(0, 1, reward=1)), "time", 0.5),
    "can fall as time rises": in_order(takes(0, 1, reward=(Piece(3, per={"time": -1}),))),
    "costs less than finishing": in_order(takes(0, 2, reward=-1), Outcome(reward=5)),
}


@pytest.mark.parametrize("reason", HARMFUL)
def test_where_more_can_hurt_it_says_so_and_plans_as_usual(reason):
    certified = certify(HARMFUL[reason])
    assert certified.bracket is None
    assert reason in certified.shortfall
    assert certified.result.value == plan(HARMFUL[reason]).value
    with pytest.raises(MissionError, match="would guarantee nothing"):
        certify(HARMFUL[reason], pessimistic=True)


def test_without_a_bracket_a_riskless_pessimistic_policy_still_never_overruns():
    mission = in_order(takes(0.5, 1.04, reward=(Piece(3, per={"time": -1}),)), initial=Uniform(0.9, 1.5))
    certified = certify(mission, pessimistic=True, max_risk=0)
    found = simulate(mission, certified.result.policy)
    assert certified.bracket is None
    assert found.mean > 1
    assert found.overrun_rate == 0


def test_a_harmful_resource_with_nothing_to_round_is_no_obstacle():
    mission, optimum = CLOSED_FORMS["a sum"]
    mission = below(replace(mission, resources=(*mission.resources, Resource("slots", 1, 5))), "slots", 2)
    bracket = certify(mission).bracket
    assert bracket.lower <= optimum <= bracket.upper


def test_a_mission_of_exact_amounts_is_its_own_bracket():
    bracket = certify(in_order(Outcome(consumes={"time": 0.3}, reward=2)), tolerance=1e-9).bracket
    assert bracket.lower == bracket.upper == 2


def test_a_cycle_that_is_truly_free_has_no_bracket():
    mission = replace(endless(), actions=(Action("work", outcomes=(takes(0, 0, reward=1),)),))
    assert "cycle free" in certify(mission).shortfall


@pytest.mark.parametrize("patience", [0, 2, 5])
def test_an_interrupt_leaves_a_sound_bracket(patience):
    seen = []
    certified = certify(
        endless(), tolerance=1e-4, on_progress=seen.append, cancelled=lambda: len(seen) >= patience
    )
    assert certified.bracket.lower <= math.e - 1 <= certified.bracket.upper < math.inf
    assert "stopped by interrupt" in certified.shortfall


def test_a_tolerance_out_of_reach_is_reported():
    certified = certify(
        in_order(takes(0.9999, 1.0001, reward=1), initial=Uniform(0.9999, 1.0001)), tolerance=1e-9
    )
    assert certified.bracket.lower <= 0.5 <= certified.bracket.upper
    assert "not 1e-09" in certified.shortfall


def test_the_command(tmp_path, capsys):
    def run(mission, *options):
        warnings.simplefilter("default")
        (path := tmp_path / "mission.yaml").write_text(mission_text(mission))
        return main(["plan", str(path), "-o", str(tmp_path / "out.policy"), *options]), *capsys.readouterr()

    status, out, _ = run(endless(), "--tolerance", "0.1", "--pessimistic", "--json")
    facts = json.loads(out)
    assert status == 0
    assert facts["value"] == facts["bracket"]["lower"] < math.e - 1 < facts["bracket"]["upper"]
    assert "bracket     1.59374 <= true optimum <= " in run(endless(), "--certify")[1]
    status, out, errors = run(HARMFUL["needs time below 0.5"], "--certify", "--json")
    assert (status, json.loads(out)["bracket"]) == (0, None)
    assert "no bracket: having more time can hurt" in errors
    for options in (["--tolerance", "0"], ["--pessimistic", "--max-risk", "0.1"], ["--max-risk", "2"]):
        assert run(endless(), *options)[:2] == (2, "")
