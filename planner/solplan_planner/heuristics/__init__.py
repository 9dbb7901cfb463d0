"""Estimates of the value to come, by name. docs/planning.md compares them."""

from solplan_planner.heuristics.auto import auto
from solplan_planner.heuristics.guide import Heuristic
from solplan_planner.heuristics.priced.prices import priced_routes
from solplan_planner.heuristics.remaining import remaining_rewards
from solplan_planner.heuristics.solved import mean_consumption, min_consumption, one_resource

HEURISTICS: dict[str, Heuristic] = {
    "auto": auto,
    "remaining-rewards": remaining_rewards,
    "min-consumption": min_consumption,
    "mean-consumption": mean_consumption,
    "one-resource": one_resource,
    "priced-routes": priced_routes,
}
