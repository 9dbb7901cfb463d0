"""What a heuristic is: a function from a task to ever stronger, and dearer, guides."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from solplan_planner.kernels.bounds import Bounds
from solplan_planner.kernels.graph import Graph
from solplan_planner.search.limits import Limits
from solplan_planner.task.model import Task
from solplan_planner.task.packed import Packed


class Guide(NamedTuple):
    bounds: Bounds
    graph: Graph | None = None
    """The graph whose nodes the bounds refer to, if they do."""
    admissible: bool = True
    patience: float = float("inf")
    """How much work a search should do with this guide before it starts afresh with the next."""


Heuristic: TypeAlias = Callable[[Task, Packed, Limits], Iterator[Guide]]
