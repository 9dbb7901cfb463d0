"""From a mission to a policy: the steps in order."""

import math
import time
from collections.abc import Callable, Mapping

from solplan_planner.candidates.finders import FINDERS
from solplan_planner.extract.complete import complete
from solplan_planner.extract.contents import policy_contents
from solplan_planner.guarantees.cover import Cover
from solplan_planner.heuristics import HEURISTICS
from solplan_planner.kernels.jit import watching_compiler
from solplan_planner.mission.bulk import without_garbage_collection
from solplan_planner.mission.digest import digest
from solplan_planner.mission.discretise import Discretiser
from solplan_planner.mission.model import Mission, Number
from solplan_planner.mission.monotone import harmful_resources
from solplan_planner.mission.validate import validate
from solplan_planner.result import Result, Status
from solplan_planner.search.algorithms import ALGORITHMS
from solplan_planner.search.anytime import Anytime
from solplan_planner.search.effort import Effort
from solplan_planner.search.limits import MEBIBYTE, Limits
from solplan_planner.settings import check_settings, covering
from solplan_planner.task.folding import fold
from solplan_planner.task.packed import pack
from solplan_planner.task.translate import translate
from solplan_policies import Policy

OPTIMAL_WITHIN = 1e-8
# A search that is cut short keeps its likeliest nodes, as many as can be completed in a few seconds.
_MOST_CELLS_KEPT = 40_000_000
_CELLS_KEPT_FOR_EACH_SECOND = 1_500_000


def plan(
    mission: Mission,
    *,
    epsilon: float = 0.0,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    heuristic: str = "auto",
    algorithm: str = "hao",
    cover: Mapping[str, tuple[Number, Number]] | None = None,
    on_progress: Callable[[Status], None] = lambda status: None,
    cancelled: Callable[[], bool] = lambda: False,
) -> Result:
    """Find the policy with the highest expected reward in the discretised model.

    Planning stops early, with the best complete policy so far, once that is within `epsilon` of the optimum,
    after `time_limit` seconds, at `memory_limit` MiB, or when `cancelled()` is true. `cover` gives, for some
    resources, a range of initial levels from each of which the policy must be optimal too.
    """
    began = time.monotonic()
    check_settings(epsilon, time_limit, memory_limit, heuristic, algorithm)
    limits = Limits(time_limit, None if memory_limit is None else int(memory_limit * MEBIBYTE), cancelled)
    with without_garbage_collection():
        validate(mission)
        fingerprint = digest(mission)
        widened, ranges = covering(mission, cover or {})
        discretiser = Discretiser(widened)
        discretiser.warn_if_coarse()
        model = discretiser.mission()
        harmful = harmful_resources(model)
        starts = Cover(fold(translate(model, ranges), harmful, limits.hurried), ranges, harmful)
    method = ALGORITHMS[algorithm]
    guide = HEURISTICS[method.heuristic or heuristic]
    eager = epsilon > 0 or time_limit is not None
    searches: list[Effort] = []

    with watching_compiler(lambda: on_progress(Status(0.0, math.inf, 0, 0, compiling=True)), limits.extend):
        while True:
            task = starts.task()
            packed = pack(task)
            searches.append(Effort(task, packed, guide, limits))
            ended = Anytime(searches[-1], method, FINDERS, eager).run(epsilon, on_progress)
            subgraph = searches[-1].best
            if ended not in ("solved", "epsilon"):
                if len(searches) > 1:
                    break  # The last round's policy is at least optimal from the mission's own start.
                affordable = _CELLS_KEPT_FOR_EACH_SECOND * (2 + time.monotonic() - began)
                subgraph = subgraph.within(
                    min(affordable, _MOST_CELLS_KEPT, limits.memory / 40), len(task.axes)
                )
            done = complete(task, packed, subgraph)
            if ended != "solved" or not starts.refine(task, packed, done):
                break
        policy = Policy(policy_contents(model, fingerprint, task, packed, done))

    upper_bound = min(search.upper_bound for search in searches)
    closed = upper_bound - done.value <= OPTIMAL_WITHIN * abs(upper_bound)
    optimal = searches[0].guide.admissible and (ended == "solved" or (closed and not ranges))
    return Result(
        policy=policy,
        value=done.value,
        upper_bound=done.value if optimal else max(done.value, upper_bound),
        optimal=optimal,
        overrun_probability=min(done.overrun_probability, 1.0),
        seconds=time.monotonic() - began,
        nodes_created=sum(search.status().nodes_created for search in searches),
        nodes_expanded=sum(search.status().nodes_expanded for search in searches),
        ended=ended,
        resolutions={name: float(step) for name, step in discretiser.resolutions.items()},
    )
