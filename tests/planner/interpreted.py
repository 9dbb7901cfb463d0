"""Some of the agreement tests again, for `make test` to run with NUMBA_DISABLE_JIT=1.

Compiled kernels check no index. Run as plain Python, one that is out of bounds raises an IndexError.
"""

import numba
import pytest

from solplan_planner import plan
from tests.planner.naive import Naive
from tests.planner.random_missions import random_mission
from tests.planner.test_agreement import close, pytestmark, small_steps

__all__ = ["pytestmark", "small_steps"]


# These missions have one to three resources, dense and sparse, and are small enough to interpret.
@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5, 7, 12, 15, 16, 26, 28, 29])
def test_interpreted_kernels_agree_with_the_naive_recursion(seed):
    assert numba.config.DISABLE_JIT
    naive = Naive(random_mission(seed))
    for options in ({}, {"algorithm": "dp"}, {"epsilon": 2.0}):
        result = plan(naive.mission, **options)
        assert naive.evaluate(result.policy) == close((result.value, result.overrun_probability))
        assert result.value - 1e-9 <= naive.optimum() <= result.upper_bound + 1e-7
        assert result.upper_bound - result.value <= options.get("epsilon", 0) + 1e-7
