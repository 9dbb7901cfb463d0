"""On small random missions, the planner agrees with a naive recursion, and its policies keep their word."""

import random
from fractions import Fraction
from functools import cache

import pytest

from solplan_planner import plan
from solplan_planner.heuristics import HEURISTICS
from solplan_policies import Policy
from tests.planner.naive import Naive
from tests.planner.random_missions import random_mission

pytestmark = pytest.mark.filterwarnings("ignore::solplan_planner.MissionWarning")
ADMISSIBLE = [name for name in HEURISTICS if name != "mean-consumption"]


@cache
def solved(seed):
    naive = Naive(random_mission(seed))
    return naive, naive.optimum()


def close(value):
    return pytest.approx(value, rel=1e-8, abs=1e-9)


def check_total(naive, policy, dice):
    """At any levels, in any state that the policy can lead to, it answers with an action that applies."""
    found = [naive.starts[0][0][:2]]
    for discrete in found:
        for _ in range(25):
            levels = tuple(Fraction(dice.randint(0, int(cap * 40)), 40) for cap in naive.caps)
            action = naive.decided(policy, (*discrete, levels))
            for outcome in action.outcomes if action else ():
                following = naive.after((*discrete, levels), outcome)
                if outcome.probability and not outcome.end and following not in found:
                    found.append(following)


@pytest.mark.parametrize("seed", range(90))
def test_every_method_finds_the_optimum_and_the_saved_policy_earns_it(seed):
    naive, optimum = solved(seed)
    other = ADMISSIBLE[1 + seed % (len(ADMISSIBLE) - 1)]
    for options in ({}, {"algorithm": "dp"}, {"heuristic": other}):
        result = plan(naive.mission, **options)
        assert result.optimal
        assert result.value == result.upper_bound == close(optimum)
        policy = Policy.from_bytes(result.policy.to_bytes())
        assert naive.evaluate(policy) == close((result.value, result.overrun_probability))
    check_total(naive, policy, random.Random(seed))
