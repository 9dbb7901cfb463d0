"""Amounts with no spread, or with less than floats can show."""

from fractions import Fraction

import pytest

from solplan_planner import Normal, Uniform
from solplan_planner.mission.discretise import discretise_amount, mean


@pytest.mark.parametrize(
    ("amount", "centre", "rows"),
    [
        (Normal(3, 0, 0, 10), 3, {3: 1}),
        (Normal(3, 1e-20), 3, {3: 1}),
        (Normal(3, 5e-324, 2, 5), 3, {3: 1}),
        (Normal(2.5, 1e-20), 2.5, {2: 0.5, 3: 0.5}),
        (Normal(1, 1e15, 2, 4), 3, {2: 0.25, 3: 0.5, 4: 0.25}),
        (Normal(1, 1, 3, 3 + Fraction(1, 10**20)), 3, {3: 1}),
        (Uniform(3, 3 + Fraction(1, 10**20)), 3, {3: 1}),
        (Uniform(2.5, 2.5), 2.5, {3: 1}),
    ],
)
def test_they_keep_their_mean_and_all_their_mass(amount, centre, rows):
    assert mean(amount) == pytest.approx(centre)
    assert dict(discretise_amount(amount, Fraction(1)).rows) == pytest.approx(rows)
