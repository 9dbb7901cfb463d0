"""From a mission to a policy: the steps in order."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Unpack

from solplan_planner.candidates.finders import FINDERS
from solplan_planner.extract.contents import policy_contents
from solplan_planner.extract.geography import geography
from solplan_planner.extract.solution import Solution
from solplan_planner.extract.solver import Solver
from solplan_planner.guarantees.constrained import Constrained
from solplan_planner.guarantees.cover import Cover, covering
from solplan_planner.guarantees.demands import OVERRUN, demands_of, requiring
from solplan_planner.guarantees.flight import flown, holding_in_flight
from solplan_planner.guarantees.retreat import price_of_retreating, retreating
from solplan_planner.guarantees.size.limit import Shrinker, seconds_to_keep
from solplan_planner.guarantees.size.telemetry import unchanged_within
from solplan_planner.home.policy import with_way_home
from solplan_planner.kernels.jit import watching_compiler
from solplan_planner.mission.bulk import without_garbage_collection
from solplan_planner.mission.digest import digest
from solplan_planner.mission.discretise import Discretiser
from solplan_planner.mission.errors import MissionWarning
from solplan_planner.mission.margins import without_overruns
from solplan_planner.mission.model import Mission, Number
from solplan_planner.mission.monotone import harmful_resources
from solplan_planner.mission.validate import validate
from solplan_planner.result import OPTIMAL_WITHIN, Flight, Result, Status, summarised, with_warnings
from solplan_planner.search.anytime import Anytime
from solplan_planner.search.effort import Effort
from solplan_planner.search.finishing import finish, polished
from solplan_planner.search.found import Found
from solplan_planner.search.limits import Limits, Stopped
from solplan_planner.settings import Options, Settings
from solplan_planner.task.folding import fold
from solplan_planner.task.model import START
from solplan_planner.task.packed import pack
from solplan_planner.task.translate import translate
from solplan_planner.unprepared import unprepared
from solplan_policies import Policy

# The time to set up the searches for demands, and to write and fly a way home, in passes over the mission.
_PASSES_WITH_DEMANDS, _PASSES_TO_FINISH = 4, 2
_A_FLIGHT = 0.4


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
    require: Mapping[str, float] | None = None,
    fly: Callable[[Policy, int], Flight] | None = None,
    max_bytes: int | None = None,
) -> Result:
    """Find the policy with the highest expected reward in the discretised model.

    Planning stops early, with the best complete policy so far, once that is within `epsilon` of the optimum,
    after `time_limit` seconds, at `memory_limit` MiB, or when `cancelled()` is true. `cover` gives, for some
    resources, a range of initial levels from each of which the policy must be optimal too. With a
    `policy_version` of 1, the policy is one that the first release's daemon can fly.

    `require` gives some goals the chance with which they must be achieved, in place of their `at_least`.
    UnmetDemand is raised if no such policy is found. `fly(policy, runs)` simulates a policy on the true
    distributions; if it is given, required goals must hold there too.

    With `max_bytes`, the policy is the best found whose file is no larger, or PolicyTooLarge is raised.
    """
    limits = epsilon, time_limit, memory_limit
    settings = Settings(
        *limits, heuristic, algorithm, cover, policy_version, on_progress, cancelled, require, fly, max_bytes
    )
    return with_warnings(plan_once(mission, settings))


def plan_within_risk(mission: Mission, max_risk: float, **options: Unpack[Options]) -> Result:
    """Plan for the most reward with an overrun probability of at most `max_risk` in the discretised model.

    The options are those of `plan`, and its limits hold for the whole search. No policy within the bound
    earns more than the result's `upper_bound`.
    """
    return with_warnings(plan_once(mission, Settings(**options, max_risk=max_risk)))


def plan_once(mission: Mission, settings: Settings) -> Result:
    """Prepare the task, search it and write the policy. The caller issues the result's warnings."""
    limits = Limits(settings.time_limit, settings.memory_limit, settings.cancelled)
    with without_garbage_collection():
        validate(mission)
        began = time.thread_time()
        fingerprint = digest(mission)
        # The digest shows how long a pass over this mission takes. Packing and a flight take about as long.
        # This is processor time, so that a moment's load on the machine is no reason to give up.
        a_pass = time.thread_time() - began
        widened, ranges = covering(requiring(mission, settings.require or {}), settings.cover or {})
        demands = demands_of(widened, settings.max_risk)
        outcomes = sum([len(action.outcomes) for action in mission.actions])
        try:
            with limits.preparing(outcomes, a_pass * (_PASSES_WITH_DEMANDS if demands else 1)):
                discretiser = Discretiser(widened)
                discretiser.warn_if_coarse()
                model = discretiser.mission()
                if settings.max_risk == 0 and all(goal.at_least is None for goal in model.goals):
                    # With nowhere to go home to, this is the same as never starting what the worst case
                    # cannot finish.
                    model, demands = without_overruns(model), []
                places = geography(mission)
                harmful = harmful_resources(model)
                unfolded = translate(model, ranges)
                folded = fold(unfolded, harmful, limits.hurried)
        except Stopped as stop:
            stopping = unprepared(widened, fingerprint, demands, str(stop))
            return replace(unchanged_within(stopping, settings.max_bytes), seconds=limits.elapsed)
    required = any(demand.goal != OVERRUN for demand in demands)
    limits.keep(
        seconds_to_keep(settings)
        + (_PASSES_TO_FINISH * a_pass + _A_FLIGHT if required and settings.fly else 0.0)
    )
    if ranges and any(demand.goal != OVERRUN or demand.allowed for demand in demands):
        kind = "a risk bound" if demands[0].goal == OVERRUN else "a required goal's chance"
        warnings.warn(
            f"{kind} holds from the mission's own initial levels; from other covered levels it may not",
            MissionWarning,
            stacklevel=3,
        )

    answers: list[Found] = []

    def written(found: Found) -> Result:
        answers[:] = [found]
        task, worth, achieved = cover.task(), found.solution.worth, mission.achieved_at_start()
        chances = zip(task.goals, worth.chances.tolist(), strict=True)
        result = Result(
            policy=Policy(
                replace(policy_contents(model, fingerprint, task, found.solution), geography=places)
            ),
            value=worth.value,
            upper_bound=found.upper_bound,
            optimal=found.optimal,
            overrun_probability=min(worth.overrun_probability, 1.0),
            seconds=limits.elapsed,
            nodes_created=found.nodes_created,
            nodes_expanded=found.nodes_expanded,
            ended=found.ended,
            resolutions={name: float(step) for name, step in discretiser.resolutions.items()},
            value_error=worth.doubt,
            goals={name: 1.0 if name in achieved else min(chance, 1.0) for name, chance in chances},
        )
        result = summarised(result)
        if settings.fly is None or (not required and limits.left < a_pass):
            return result
        return replace(result, simulated=flown(result, worth, demands, settings.fly))

    compiling = Status(0.0, math.inf, 0, 0, compiling=True)
    with limits, watching_compiler(lambda: settings.on_progress(compiling), limits.extend):
        cover = Cover(with_way_home(model, unfolded, folded), ranges, harmful)
        if demands:
            search = Constrained(cover.task(), demands, settings, limits)
            result = holding_in_flight(search, demands, discretiser.resolutions, written)
        else:
            result = written(_unconstrained(cover, settings, limits))
        if settings.max_bytes is not None:
            result = Shrinker(model, cover.task(), answers[0], result, demands, settings, limits).run()
        return replace(result, seconds=limits.elapsed) if demands or settings.max_bytes else result


def _unconstrained(cover: Cover, settings: Settings, limits: Limits) -> Found:
    """Plan without demands. A range to cover may take several rounds, each with more initial levels."""
    efforts: list[Effort] = []
    while True:
        task = cover.task()
        efforts.append(Effort(task, pack(task), settings.guides, limits))
        search = Anytime(efforts[-1], settings.method, FINDERS, settings.eager)
        ended = search.run(settings.epsilon * cover.share_of_epsilon(task), settings.on_progress)
        cut_short = ended not in ("solved", "epsilon")
        if cut_short and len(efforts) > 1:
            break  # The last round's policy is at least optimal from the mission's own start.
        effort = efforts[-1]
        solution = finish(effort, cut_short, settings.time_limit, settings.policy_version == 1)
        if ended != "solved" or not cover.refine(task, solution):
            break

    upper_bound = min(effort.upper_bound for effort in efforts)
    solution = _finished(effort, solution, upper_bound, settings)
    worth = solution.worth
    # Where the policy had to keep to version 1 of the file, it may earn less than the one that was proved.
    closed = upper_bound - worth.value <= OPTIMAL_WITHIN * abs(upper_bound)
    proved = closed and not worth.doubt and (ended == "solved" or not settings.cover)
    optimal = efforts[0].guide.admissible and (proved or (search.proof.solved and task.home is None))
    created = sum(effort.status().nodes_created for effort in efforts)
    expanded = sum(effort.status().nodes_expanded for effort in efforts)
    bound = worth.value if optimal else max(worth.value, upper_bound)
    return Found(solution, bound, optimal, ended, created, expanded)


def _finished(effort: Effort, solution: Solution, upper_bound: float, settings: Settings) -> Solution:
    task, limits = effort.task, effort.limits.for_polishing()
    # The search's own flag would cut every later pass short.
    solution = replace(solution, values=solution.values._replace(halt=limits.halt))

    def evaluated(trial: Solution) -> Solution:
        solver = Solver(task, effort.packed, limits.without_a_deadline())
        return replace(trial, worth=solver.evaluate(trial, START, effort.candidate_budget))

    price = price_of_retreating(solution.worth.value, upper_bound, settings.epsilon) * (not settings.cover)
    solution = retreating(task, solution, [], price, limits, evaluated)
    return polished(task, solution, settings.time_limit, limits)
