"""From what the searches found to the result, with its policy and its flight."""

from dataclasses import replace

from solplan_planner.extract.contents import policy_contents
from solplan_planner.guarantees.flight import Written, flown
from solplan_planner.preparation import Prepared
from solplan_planner.result import Result, summarised
from solplan_planner.search.found import Found
from solplan_planner.search.limits import Limits
from solplan_planner.settings import Settings
from solplan_planner.task.model import Task
from solplan_policies import Policy


def written(prepared: Prepared, task: Task, settings: Settings, limits: Limits, found: Found) -> Written:
    worth, achieved = found.solution.worth, prepared.model.achieved_at_start()
    contents = policy_contents(prepared.model, prepared.digest, task, found.solution)
    chances = zip(task.goals, worth.chances.tolist(), strict=True)
    result = Result(
        policy=Policy(replace(contents, geography=prepared.geography)),
        value=worth.value,
        upper_bound=found.upper_bound,
        optimal=found.optimal,
        overrun_probability=min(worth.overrun_probability, 1.0),
        seconds=limits.elapsed,
        nodes_created=found.nodes_created,
        nodes_expanded=found.nodes_expanded,
        ended=found.ended,
        resolutions={name: float(step) for name, step in prepared.resolutions.items()},
        value_error=worth.doubt,
        goals={name: 1.0 if name in achieved else min(chance, 1.0) for name, chance in chances},
    )
    result = summarised(result)
    if settings.fly and (prepared.requires_a_goal or limits.left >= prepared.seconds_of_a_pass):
        result = replace(result, simulated=flown(result, worth, prepared.demands, settings.fly, limits.left))
    return Written(found, result)
