"""The exact algorithms, by name. Each advances a graph one pass at a time until it is solved."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from solplan_planner.search.dp import dynamic_programming
from solplan_planner.search.explicit_graph import ExplicitGraph
from solplan_planner.search.hao import hao_star


class Algorithm(NamedTuple):
    passes: Callable[[ExplicitGraph], Iterator[None]]
    heuristic: str | None = None
    """The heuristic that it always takes, if a better one would be of no use to it."""


ALGORITHMS = {"hao": Algorithm(hao_star), "dp": Algorithm(dynamic_programming, "remaining-rewards")}
