"""Planning with one resource alone, which is far cheaper than with all.

Such a plan's bound holds for the real mission, and the nodes of its policy are a good place to look for a
real one.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

from solplan_planner.candidates.scouts import scouts
from solplan_planner.heuristics.grid import step_for
from solplan_planner.heuristics.guide import Guide
from solplan_planner.heuristics.relax import relax
from solplan_planner.kernels.bounds import zero_bounds
from solplan_planner.kernels.graph import new_graph
from solplan_planner.kernels.schedule import FreeCycleError
from solplan_planner.search.algorithms import ALGORITHMS
from solplan_planner.search.anytime import Anytime
from solplan_planner.search.effort import Effort
from solplan_planner.search.limits import OutOfMemory
from solplan_planner.search.subgraph import Subgraph, union
from solplan_planner.task.packed import pack

_WORTH_TRYING_FOR_REAL = 1.002
_MOST_CELLS_TRIED = 20_000_000


def each_resource_alone(effort: Effort) -> Iterator[None]:
    axes = effort.task.axes
    if len(axes) == 1 or not all(axis.dense for axis in axes) or effort.guide.graph is not None:
        return
    steps, tried = {}, {}
    for number, axis in enumerate(axes):
        if axis.falling:
            task = relax(effort.task, {number: step_for(effort.task, number, 512)})
            alone = Effort(task, pack(task), effort.heuristic, effort.limits)
            steps[alone], tried[alone] = Anytime(alone, ALGORITHMS["hao"], [scouts], True).steps(), (0.0, 0.0)
    while steps:
        # Most of the work goes to the scarcest resource.
        tightest = min(steps, key=lambda each: each.covered_bound)
        alone = min(steps, key=lambda each: each.work * (1 if each is tightest else 4))
        before, ended = alone.work, True
        with suppress(FreeCycleError):
            ended = next(steps[alone], True) or alone.best.value >= alone.covered_bound
        effort.charge(alone.work - before)
        if alone.guide.admissible:
            effort.lower_the_bounds(alone.upper_bound, alone.covered_bound)
        ended = ended or alone.best.value > effort.covered_bound
        value, due = tried[alone]
        if alone.best.value > _WORTH_TRYING_FOR_REAL * value and (ended or alone.work > due):
            before = effort.work
            _try_for_real(effort, alone.best)
            tried[alone] = alone.best.value, alone.work + (effort.work - before) / 2
        if ended:
            del steps[alone], tried[alone]
            alone.retire_all()
            effort.charge(0, (alone.status().nodes_created, alone.status().nodes_expanded))
        yield


def _try_for_real(effort: Effort, subgraph: Subgraph) -> None:
    """Find the best real policy among a subgraph's likeliest nodes and those of the best policy so far."""
    task = effort.task
    block = math.prod(axis.top + 1 for axis in task.axes) / 2 ** len(task.axes)
    count = int(min(_MOST_CELLS_TRIED, effort.limits.memory / 50) / block) + 1
    states = union(effort.best.states, subgraph.states[:count])
    graph = effort.start(Guide(zero_bounds(), new_graph(task, effort.packed, states)), 0.0)
    with suppress(OutOfMemory):
        graph.expand_and_update(*graph.all_nodes())
        effort.offer(graph)
    effort.retire(graph)
