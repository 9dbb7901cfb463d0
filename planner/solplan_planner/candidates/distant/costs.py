"""What the classical planner takes each outcome to use and to cost.

Costs are in steps: a usual action that always works costs about 1.
"""

from typing import NamedTuple

from solplan_planner.kernels.jit import Flags, Floats
from solplan_planner.kernels.references import by_reference


@by_reference
class Costs(NamedTuple):
    chosen: Flags
    """branch -> whether a plan may choose it. One stands for all of its rule's that have the same effect."""
    chances: Floats
    """branch -> the chance of its effect, if the rule is retried for as long as nothing happens."""
    uses: Floats
    """(branch, axis) -> the levels that it takes, retries included."""
    costs: Floats
    rewards: Floats
    """payoff -> the most that it pays."""
    least_reward: float
    """The least of those that is above 0."""
    overdraft: Floats
    """axis -> the cost of each level that a plan takes and does not have."""
    reserves: Floats
    """axis -> the levels to leave untouched. They are released once the first plan is settled."""
    fear: float
    """The cost of risking dead ends, for each unit of -log of the chance of escaping them."""
