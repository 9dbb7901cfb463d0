"""Estimates of the value to come, by name. docs/planning.md compares them."""

from solplan_planner.heuristics import auto
from solplan_planner.heuristics.guide import Heuristic
from solplan_planner.heuristics.priced.tiers import priced_routes
from solplan_planner.heuristics.remaining import remaining_rewards
from solplan_planner.heuristics.solved import mean_consumption, min_consumption, one_resource

HEURISTICS: dict[str, Heuristic] = {
    "auto": Heuristic(auto.auto, admissible=True),
    "remaining-rewards": Heuristic(remaining_rewards, admissible=True),
    "min-consumption": Heuristic(min_consumption, admissible=True),
    "mean-consumption": Heuristic(mean_consumption, admissible=False),
    "one-resource": Heuristic(one_resource, admissible=True),
    "priced-routes": Heuristic(priced_routes, admissible=True),
}
