"""What the searches for one plan come to."""

from typing import NamedTuple

from solplan_planner.extract.solution import Solution


class Found(NamedTuple):
    solution: Solution
    upper_bound: float
    optimal: bool
    ended: str
    nodes_created: int
    nodes_expanded: int
