"""From a mission to a policy: the steps in order."""

import math
from collections.abc import Callable, Mapping

from solplan_planner.candidates.finders import FINDERS
from solplan_planner.extract.contents import policy_contents
from solplan_planner.guarantees.cover import Cover, covering
from solplan_planner.heuristics import HEURISTICS
from solplan_planner.kernels.jit import watching_compiler
from solplan_planner.mission.bulk import without_garbage_collection
from solplan_planner.mission.digest import digest
from solplan_planner.mission.discretise import Discretiser
from solplan_planner.mission.model import Mission, Number
from solplan_planner.mission.monotone import harmful_resources
from solplan_planner.mission.validate import validate
from solplan_planner.result import Result, Status, with_warnings
from solplan_planner.search.algorithms import ALGORITHMS
from solplan_planner.search.anytime import Anytime
from solplan_planner.search.effort import Effort
from solplan_planner.search.finishing import finish
from solplan_planner.search.limits import Limits
from solplan_planner.settings import Settings
from solplan_planner.task.folding import fold
from solplan_planner.task.packed import pack
from solplan_planner.task.translate import translate
from solplan_policies import Policy

OPTIMAL_WITHIN = 1e-8


def plan(
    mission: Mission,
    *,
    epsilon: float = 0.0,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    heuristic: str = "auto",
    algorithm: str = "hao",
    cover: Mapping[str, tuple[Number, Number]] | None = None,
    policy_version: int | None = None,
    on_progress: Callable[[Status], None] = lambda status: None,
    cancelled: Callable[[], bool] = lambda: False,
) -> Result:
    """Find the policy with the highest expected reward in the discretised model.

    Planning stops early, with the best complete policy so far, once that is within `epsilon` of the optimum,
    after `time_limit` seconds, at `memory_limit` MiB, or when `cancelled()` is true. `cover` gives, for some
    resources, a range of initial levels from each of which the policy must be optimal too. With a
    `policy_version` of 1, the policy is one that the first release's daemon can fly.
    """
    settings = Settings(
        epsilon, time_limit, memory_limit, heuristic, algorithm, cover, policy_version, on_progress, cancelled
    )
    return with_warnings(plan_once(mission, settings))


def plan_once(mission: Mission, settings: Settings) -> Result:
    limits = Limits(settings.time_limit, settings.memory_limit, settings.cancelled)
    with without_garbage_collection():
        validate(mission)
        fingerprint = digest(mission)
        widened, ranges = covering(mission, settings.cover or {})
        discretiser = Discretiser(widened)
        discretiser.warn_if_coarse()
        model = discretiser.mission()
        harmful = harmful_resources(model)
        cover = Cover(fold(translate(model, ranges), harmful, limits.hurried), ranges, harmful)
    algorithm = ALGORITHMS[settings.algorithm]
    heuristic = HEURISTICS[algorithm.heuristic or settings.heuristic]
    eager = settings.epsilon > 0 or settings.time_limit is not None
    compiling = Status(0.0, math.inf, 0, 0, compiling=True)

    efforts: list[Effort] = []
    with limits, watching_compiler(lambda: settings.on_progress(compiling), limits.extend):
        while True:
            task = cover.task()
            efforts.append(Effort(task, pack(task), heuristic, limits))
            search = Anytime(efforts[-1], algorithm, FINDERS, eager)
            ended = search.run(settings.epsilon * cover.share_of_epsilon(task), settings.on_progress)
            cut_short = ended not in ("solved", "epsilon")
            if cut_short and len(efforts) > 1:
                break  # The last round's policy is at least optimal from the mission's own start.
            solution = finish(efforts[-1], cut_short, settings.time_limit, settings.policy_version == 1)
            if ended != "solved" or not cover.refine(task, solution):
                break
        policy = Policy(policy_contents(model, fingerprint, task, solution))

    worth, upper_bound = solution.worth, min(effort.upper_bound for effort in efforts)
    # Where the policy had to keep to version 1 of the file, it may earn less than the one that was proved.
    closed = upper_bound - worth.value <= OPTIMAL_WITHIN * abs(upper_bound)
    proved = closed and not worth.doubt and (ended == "solved" or not ranges)
    optimal = efforts[0].guide.admissible and (proved or search.proof.solved)
    achieved = mission.achieved_at_start()
    return Result(
        policy=policy,
        value=worth.value,
        upper_bound=worth.value if optimal else max(worth.value, upper_bound),
        optimal=optimal,
        overrun_probability=min(worth.overrun_probability, 1.0),
        seconds=limits.elapsed,
        nodes_created=sum(effort.status().nodes_created for effort in efforts),
        nodes_expanded=sum(effort.status().nodes_expanded for effort in efforts),
        ended=ended,
        resolutions={name: float(step) for name, step in discretiser.resolutions.items()},
        value_error=worth.doubt,
        goals={
            name: 1.0 if name in achieved else min(chance, 1.0)
            for name, chance in zip(task.goals, worth.chances.tolist(), strict=True)
        },
    )
