"""Planning with one resource alone, which is far cheaper than with all.

Such a plan's bound holds for the real mission, and the nodes of its policy are a good place to look for a
real one.
"""

from collections.abc import Iterator
from contextlib import suppress

from solplan_planner.candidates.scouts import scouts
from solplan_planner.heuristics.grid import step_for
from solplan_planner.heuristics.relax import relax
from solplan_planner.kernels.schedule import FreeCycleError
from solplan_planner.search.algorithms import ALGORITHMS
from solplan_planner.search.anytime import Anytime
from solplan_planner.search.effort import Effort
from solplan_planner.search.subgraph import Subgraph, union
from solplan_planner.task.packed import pack

_WORTH_TRYING_FOR_REAL = 1.002
# About so many of a node's edges lead to other nodes of the same policy.
_EDGES_KEPT = 3


def each_resource_alone(effort: Effort) -> Iterator[None]:
    axes = effort.task.axes
    if sum(axis.resource is not None for axis in axes) == 1:
        return
    steps, tried = {}, {}
    for number, axis in enumerate(axes):
        if axis.falling and axis.top:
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
        # If one resource explains most of the bound, its search is the cheaper way to close the gap.
        effort.promising = tightest.covered_bound - effort.covered_bound < effort.covered_bound - effort.value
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
    """Find the best real policy among a subgraph's likeliest nodes and those of the best search so far."""
    count = int(effort.candidate_budget / (effort.least_work_of_an_edge * _EDGES_KEPT)) + 1
    effort.solve_states(union(effort.best.states[:count], subgraph.states[:count]))
