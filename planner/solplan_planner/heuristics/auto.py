"""The default: start cheap, and pay for a stronger bound only when the search proves hard."""

from collections.abc import Iterator

from solplan_planner.heuristics.guide import Guide
from solplan_planner.heuristics.priced.prices import priced_routes
from solplan_planner.heuristics.solved import resource_axes, solved_guide
from solplan_planner.search.limits import Limits
from solplan_planner.task.model import Task
from solplan_planner.task.packed import Packed

MAX_NODES_TO_SOLVE = 600_000
_PATIENCE_BEFORE_SOLVING = 1.5e6


def auto(task: Task, packed: Packed, limits: Limits) -> Iterator[Guide]:
    routes = priced_routes(task, packed, limits)
    first, axes = next(routes), resource_axes(task)
    if len(axes) > 1:
        # With one resource a node's block is a line, so even every node costs less than a few with all.
        yield first._replace(patience=min(first.patience, _PATIENCE_BEFORE_SOLVING))
        alone = [[axis] for axis in axes]
        if solved := solved_guide(
            task, packed, limits, alone, max_nodes=MAX_NODES_TO_SOLVE, base=first.bounds
        ):
            yield solved
            return
    yield first
    yield from routes
