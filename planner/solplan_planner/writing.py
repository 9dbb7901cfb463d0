"""From what the searches found to the result, with its policy and its flight."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from solplan_planner.extract.contents import policy_contents
from solplan_planner.guarantees.cover import Cover
from solplan_planner.guarantees.flight import flown
from solplan_planner.preparation import Prepared
from solplan_planner.result import Result, summarised
from solplan_planner.search.found import Found
from solplan_planner.search.limits import Limits
from solplan_planner.settings import Settings
from solplan_policies import Policy


class Written(NamedTuple):
    found: Found
    result: Result


@dataclass(frozen=True)
class Writer:
    prepared: Prepared
    cover: Cover
    settings: Settings
    limits: Limits

    def write(self, found: Found) -> Written:
        prepared, task, worth = self.prepared, self.cover.task(), found.solution.worth
        contents = policy_contents(prepared.model, prepared.digest, task, found.solution)
        achieved = prepared.model.achieved_at_start()
        chances = zip(task.goals, worth.chances.tolist(), strict=True)
        result = Result(
            policy=Policy(replace(contents, geography=prepared.geography)),
            value=worth.value,
            upper_bound=found.upper_bound,
            optimal=found.optimal,
            overrun_probability=min(worth.overrun_probability, 1.0),
            seconds=self.limits.elapsed,
            nodes_created=found.nodes_created,
            nodes_expanded=found.nodes_expanded,
            ended=found.ended,
            resolutions={name: float(step) for name, step in prepared.resolutions.items()},
            value_error=worth.doubt,
            goals={name: 1.0 if name in achieved else min(chance, 1.0) for name, chance in chances},
        )
        return self.fly(found, summarised(result))

    def fly(self, found: Found, result: Result) -> Written:
        """Unless a goal is required, the flight is left out when there is no time for it."""
        prepared, fly, left = self.prepared, self.settings.fly, self.limits.left
        flight = None
        if fly and (prepared.requires_a_goal or left >= prepared.seconds_of_a_pass):
            flight = flown(result, found.solution.worth, prepared.demands, fly, left)
        return Written(found, replace(result, simulated=flight))
