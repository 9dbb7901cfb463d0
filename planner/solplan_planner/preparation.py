"""From a mission to its task, within the limits of the plan."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from solplan_planner.extract.geography import geography
from solplan_planner.guarantees.cover import covering
from solplan_planner.guarantees.demands import OVERRUN, Demand, demands_of, requiring
from solplan_planner.mission.bulk import without_garbage_collection
from solplan_planner.mission.digest import digest
from solplan_planner.mission.discretise import Discretiser
from solplan_planner.mission.margins import without_overruns
from solplan_planner.mission.model import Mission
from solplan_planner.mission.monotone import harmful_resources
from solplan_planner.mission.validate import validate
from solplan_planner.result import Result
from solplan_planner.search.limits import Limits, Stopped
from solplan_planner.settings import Settings
from solplan_planner.task.folding import fold
from solplan_planner.task.model import Task
from solplan_planner.task.translate import translate
from solplan_planner.unprepared import unprepared
from solplan_policies.geography import Geography

_PASSES_WITH_DEMANDS = 4
"""The time to set up the searches for demands, in passes over the mission."""


@dataclass(frozen=True)
class Prepared:
    model: Mission
    """The discretised mission."""
    digest: bytes
    """Of the mission as given."""
    geography: Geography | None
    resolutions: Mapping[str, Fraction]
    ranges: Mapping[str, tuple[Fraction, Fraction]]
    """The initial levels to cover."""
    demands: Sequence[Demand]
    harmful: Mapping[str, str]
    unfolded: Task
    folded: Task
    seconds_of_a_pass: float
    """How long one pass over the mission takes. Packing it takes about as long, as does a brief flight."""

    @property
    def requires_a_goal(self) -> bool:
        return any(demand.goal != OVERRUN for demand in self.demands)


@without_garbage_collection()
def prepare(mission: Mission, settings: Settings, limits: Limits) -> Prepared | Result:
    """If a limit comes first, the answer is a result whose policy stops at once."""
    validate(mission)
    # This is processor time, so that a moment's load on the machine is no reason to give up.
    began = time.thread_time()
    fingerprint = digest(mission)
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
                # With nowhere to go home to, that means never starting what the worst case cannot finish.
                model, demands = without_overruns(model), []
            places, harmful = geography(mission), harmful_resources(model)
            unfolded = translate(model, ranges)
            folded = fold(unfolded, harmful, limits.hurried)
    except Stopped as stop:
        return unprepared(widened, fingerprint, demands, str(stop))
    steps = discretiser.resolutions
    return Prepared(model, fingerprint, places, steps, ranges, demands, harmful, unfolded, folded, a_pass)
