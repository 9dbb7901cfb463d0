"""The ways of finding good policies. One that does not suit a task ends at once."""

from solplan_planner.candidates.all_states import all_states
from solplan_planner.candidates.distant.finder import distant_goals
from solplan_planner.candidates.one_resource import each_resource_alone
from solplan_planner.candidates.routes.finder import routes
from solplan_planner.search.anytime import Finder

FINDERS: tuple[Finder, ...] = (routes, distant_goals, all_states, each_resource_alone)
