"""The FF heuristic: the cost of a plan that may keep every class that a factor has ever had.

Levels are left out until the relaxed plan is known. If it needs more than there is, it takes in the way to a
charger, or pays for the overdraft.
"""

from typing import NamedTuple

import numpy as np

from solplan_planner.candidates.distant.costs import Costs
from solplan_planner.kernels.containers import pop, push
from solplan_planner.kernels.graph import Graph, class_of
from solplan_planner.kernels.jit import Array, Floats, Ints, inline, routine, spliced
from solplan_planner.kernels.references import by_reference
from solplan_planner.task.packed import Packed

TRUE, PAID = -2, -1
"""The last two facts."""
TICKS = 1000
"""The heaps hold integers: so many to a step."""
_NEVER = 1 << 60
_DEAREST = 1 << 44
_SHARE_OF_A_DETOUR = 0.5
"""How much of the way to a charger counts. At 1, walking from a charger towards the goal gains nothing."""
_STRANDED = 20.0
"""Added where even the nearest charger seems out of reach. That is too unsure a sign to prune on."""


@by_reference
class Relaxation(NamedTuple):
    first_condition: Ints
    conditions: Array
    first_user: Ints
    users: Array
    """The operators that have each fact as a condition."""
    first_effect: Ints
    effects: Array
    """An effect's cause is a branch, or after those a payoff, or after those nothing."""
    first_charger: Ints
    chargers: Ints
    """The branches that restore each axis."""
    guesses: Ints
    """cause -> its cost in ticks as the heuristic sees it, which may differ from search to search."""
    condition_counts: Array
    unmet: Array
    """operator -> its conditions not reached yet."""
    distances: Ints
    """fact -> the sum of the costs of reaching it, in ticks."""
    supports: Ints
    """fact -> the effect that reaches it most cheaply, or -1 if it holds."""
    heap: Ints
    demands: Ints
    """fact -> the operator of the relaxed plan that has it as a condition, or -1 if several do."""
    fact_stamps: Ints
    branch_stamps: Ints
    """When each fact and branch was last in a relaxed plan, which saves clearing them."""
    needs: Floats
    """What the relaxed plan needs of each axis, and in a second row what the way to a charger does."""
    tally: Array


@inline
def _distance_to(relaxed: Relaxation, operator: int) -> int:
    total = 0
    for i in range(relaxed.first_condition[operator], relaxed.first_condition[operator + 1]):
        total += relaxed.distances[relaxed.conditions[i]]
    return min(total, _DEAREST)


@routine
def explore(packed: Packed, graph: Graph, costs: Costs, relaxed: Relaxation, state: int, least: float) -> int:
    """Find each fact's additive distance. Returns the nearest payoff of at least `least`, or -1."""
    distances, unmet, heap = relaxed.distances, relaxed.unmet, relaxed.heap
    paid, branches = len(distances) + PAID, len(packed.branches)
    for fact in range(len(distances)):
        distances[fact] = _NEVER
    for operator in range(len(unmet)):
        unmet[operator] = relaxed.condition_counts[operator]
    size = len(packed.factors) + 1
    for factor in range(size):
        fact = len(distances) + TRUE
        if factor < len(packed.factors):
            fact = packed.factors[factor]["first_class"] + class_of(packed, graph, state, factor)
        distances[fact], relaxed.supports[fact], heap[factor, 0], heap[factor, 1] = 0, -1, 0, fact
    work = len(unmet) // 8 + len(distances) // 2
    # A charger may be further away than the goal.
    while size and (heap[0, 0] < distances[paid] or len(relaxed.chargers)):
        pop(heap, size)
        size -= 1
        fact = heap[size, 1]
        if heap[size, 0] > distances[fact]:
            continue
        work += 30 + relaxed.first_user[fact + 1] - relaxed.first_user[fact]
        for i in range(relaxed.first_user[fact], relaxed.first_user[fact + 1]):
            operator = relaxed.users[i]
            unmet[operator] -= 1
            if unmet[operator]:
                continue
            before = _distance_to(relaxed, operator)
            work += 10
            for j in range(relaxed.first_effect[operator], relaxed.first_effect[operator + 1]):
                given, cause = relaxed.effects[j]["fact"], relaxed.effects[j]["cause"]
                distance = before + relaxed.guesses[cause]
                if distance < distances[given] and (
                    given != paid or costs.rewards[cause - branches] >= least
                ):
                    distances[given], relaxed.supports[given] = distance, j
                    push(heap, size, distance, given)
                    size += 1
    relaxed.tally[0]["work"] += work // 10
    return -1 if distances[paid] == _NEVER else relaxed.effects[relaxed.supports[paid]]["cause"] - branches


@routine
def _collect(
    packed: Packed, costs: Costs, relaxed: Relaxation, operator: int, row: int, share: float
) -> None:
    """Add to the relaxed plan all that an operator rests on, and put what that needs in a row of `needs`."""
    tally, stack, needs = relaxed.tally[0], relaxed.heap, relaxed.needs
    tally["stamp"] += 1
    for axis in range(len(packed.axes)):
        needs[row, axis] = 0.0
    stack[0, 0], size = operator, 1
    while size:
        size -= 1
        operator = stack[size, 0]
        for i in range(relaxed.first_condition[operator], relaxed.first_condition[operator + 1]):
            fact = relaxed.conditions[i]
            stamp, relaxed.fact_stamps[fact] = relaxed.fact_stamps[fact], tally["stamp"]
            alone = stamp < tally["plan_stamp"] or relaxed.demands[fact] == operator
            relaxed.demands[fact] = operator if alone else -1
            if relaxed.supports[fact] < 0 or stamp == tally["stamp"]:
                continue
            effect = relaxed.effects[relaxed.supports[fact]]
            stack[size, 0], branch = effect["operator"], effect["cause"]
            size += 1
            if branch >= len(packed.branches) or relaxed.branch_stamps[branch] == tally["stamp"]:
                continue
            if not is_preferred(relaxed, branch):
                tally["cost"] += share * costs.costs[branch]
                tally["guess"] += share * relaxed.guesses[branch] / TICKS
            relaxed.branch_stamps[branch] = tally["stamp"]
            for axis in range(len(packed.axes)):
                total = needs[row, axis] + max(costs.uses[branch, axis], 0.0)
                needs[row, axis] = max(total, packed.boxes[effect["operator"], axis, 0])


@inline
def is_preferred(relaxed: Relaxation, branch: int) -> bool:
    """Whether the latest relaxed plan has this branch."""
    return bool(relaxed.branch_stamps[branch] >= relaxed.tally[0]["plan_stamp"])


@inline
def gets_in_the_way(packed: Packed, graph: Graph, relaxed: Relaxation, state: int, branch: int) -> bool:
    """Whether a branch undoes what the relaxed plan still needs, as driving off before loading does."""
    for change in range(packed.branches[branch]["first_change"], packed.branches[branch]["end_change"]):
        factor = packed.facts[change]["factor"]
        fact = packed.factors[factor]["first_class"] + class_of(packed, graph, state, factor)
        needed = relaxed.fact_stamps[fact] >= relaxed.tally[0]["plan_stamp"]
        if needed and relaxed.demands[fact] != packed.branches[branch]["rule"]:
            return True
    return False


@spliced
def relaxed_plan(packed: Packed, costs: Costs, relaxed: Relaxation, levels: Floats) -> None:
    """After `explore`, put the relaxed plan's cost in the tally: by the true costs, and by the guesses."""
    tally = relaxed.tally[0]
    tally["plan_stamp"], tally["cost"], tally["guess"] = tally["stamp"] + 1, 0.0, 0.0
    last = relaxed.effects[relaxed.supports[len(relaxed.supports) + PAID]]["operator"]
    _collect(packed, costs, relaxed, last, 0, 1.0)
    for axis in range(len(packed.axes)):
        lacking = relaxed.needs[0, axis] - max(levels[axis] - costs.reserves[axis], 0.0)
        if lacking <= 0:
            continue
        charger, nearest, recharging = -1, np.inf, 0.0
        for i in range(relaxed.first_charger[axis], relaxed.first_charger[axis + 1]):
            branch = relaxed.chargers[i]
            rule = packed.branches[branch]["rule"]
            if relaxed.unmet[rule] == 0 and costs.uses[branch, axis] < 0:
                cost = costs.costs[branch] * np.ceil(lacking / -costs.uses[branch, axis])
                distance = cost + _distance_to(relaxed, rule) / TICKS
                if distance < nearest:
                    charger, nearest, recharging = branch, distance, cost
        if charger >= 0:
            _collect(packed, costs, relaxed, packed.branches[charger]["rule"], 1, _SHARE_OF_A_DETOUR)
            relaxed.branch_stamps[charger] = tally["stamp"]
            tally["guess"] += recharging + _STRANDED * (relaxed.needs[1, axis] > levels[axis])
        elif packed.axes[axis]["falling"]:
            tally["guess"] += lacking * costs.overdraft[axis]
        else:
            tally["guess"] += _STRANDED
