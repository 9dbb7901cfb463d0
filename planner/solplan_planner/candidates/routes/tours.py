"""One order of visits on mean amounts: following it, and fitting one more job into it."""

from typing import NamedTuple

import numpy as np

from solplan_planner.candidates.routes.problem import MOST_PREREQUISITES, NO_JOB, Problem
from solplan_planner.candidates.routes.visits import REWARD_CELLS
from solplan_planner.kernels.jit import Array, Floats, Ints, inline, routine, spliced
from solplan_planner.kernels.references import by_reference

TOTALS = np.dtype([("size", "i8"), ("short_of", "i8"), ("work", "i8"), ("value", "f8"), ("length", "f8")])
FEASIBLE = -1
_ROUNDING = 1e-6
# A position is overlooked once in so many times, so that equal starts give different tours.
_BLINK = 64
_SHORT_TOUR, _NEAREST = 30, 4
_MOST_NEW_STATIONS, _DEEPEST_PREREQUISITE = 3, 12


@by_reference
class Tour(NamedTuple):
    order: Ints
    """The start, then `size` visits."""
    totals: Array
    levels: Floats
    """(position, axis) -> the level after that visit."""
    slack: Floats
    """(position, axis) -> how much more may be taken on the way to that visit."""
    waits: Floats
    position_of: Ints
    """job -> its position, or 0."""
    spare: Ints
    """Room for an order to go back to, and for the jobs that one insertion still has to place."""
    pending: Ints
    positions: Ints
    dice: Ints


def new_tour(problem: Problem, seed: int) -> Tour:
    jobs = len(problem.first_of_job) - 1
    room, axes = 3 * jobs + _DEEPEST_PREREQUISITE + 40, len(problem.tops)
    order = np.full(room, len(problem.visits))
    return Tour(
        order,
        np.zeros(1, TOTALS),
        np.zeros((room, axes)),
        np.zeros((room, axes)),
        np.zeros(room),
        np.zeros(jobs, np.int64),
        order.copy(),
        np.zeros((_DEEPEST_PREREQUISITE * MOST_PREREQUISITES, 2), np.int64),
        np.zeros(room, np.int64),
        np.random.default_rng(seed).integers(1, 1 << 31, 1),
    )


@inline
def below(dice: Ints, end: int) -> int:
    """A random number from 0 up to `end`. This generator never overflows, so it also runs uncompiled."""
    dice[0] = (dice[0] * 1_103_515_245 + 12_345) & 0x7FFFFFFF
    return int(dice[0] * end >> 31)


@inline
def uniform(dice: Ints) -> float:
    return (below(dice, 1 << 24) + 0.5) / (1 << 24)


@routine
def copy_items(source: Ints, target: Ints, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@routine
def put(tour: Tour, position: int, visit: int) -> None:
    tour.totals[0]["size"] += 1
    for i in range(tour.totals[0]["size"], position, -1):
        tour.order[i] = tour.order[i - 1]
    tour.order[position] = visit


@routine
def take_out(tour: Tour, position: int) -> None:
    for i in range(position, tour.totals[0]["size"]):
        tour.order[i] = tour.order[i + 1]
    tour.totals[0]["size"] -= 1


@spliced
def _repeats(problem: Problem, tour: Tour, position: int) -> float:
    """How often to use a station: enough to reach the next one of its kind, or until the resource is full."""
    station = tour.order[position]
    axis, taken, needed = problem.visits[station]["restores"], 0.0, 0.0
    for i in range(position + 1, tour.totals[0]["size"] + 1):
        visit = tour.order[i]
        taken += problem.travel[tour.order[i - 1], visit, axis]
        needed = max(needed, taken + problem.lows[visit, axis])
        if problem.visits[visit]["restores"] == axis:
            break
        taken += problem.service[visit, axis]
        needed = max(needed, taken)
    wanted = min(needed, problem.tops[axis]) - tour.levels[position, axis]
    return float(max(np.ceil(wanted / -problem.service[station, axis] - _ROUNDING), 0.0))


@routine
def follow(problem: Problem, tour: Tour) -> int:
    """Fill in the levels, the value and the length. Returns FEASIBLE, or the first position that fails."""
    totals, clock, axes = tour.totals[0], problem.clock, len(problem.tops)
    value, length, survival, cells = 0.0, 0.0, 1.0, REWARD_CELLS / max(problem.tops[clock], 1.0)
    totals["short_of"] = -1
    totals["work"] += totals["size"] * axes // 2 + 6
    for job in range(len(tour.position_of)):
        tour.position_of[job] = 0
    for axis in range(axes):
        tour.levels[0, axis] = problem.start[axis]
    for position in range(1, totals["size"] + 1):
        before, number = tour.order[position - 1], tour.order[position]
        visit, levels = problem.visits[number], tour.levels[position]
        length += problem.lengths[before, number] + visit["length"]
        if length == np.inf:
            return position
        for i in range(MOST_PREREQUISITES):
            needed = problem.prerequisites[number, i]
            if needed == NO_JOB:
                break
            if not tour.position_of[needed]:
                return position
        for axis in range(axes):
            level = tour.levels[position - 1, axis] - problem.travel[before, number, axis]
            levels[axis] = min(level, problem.tops[axis])
        tour.waits[position] = max(levels[clock] - problem.highs[number, clock], 0.0)
        levels[clock] -= tour.waits[position]
        repeats = 1.0 if visit["job"] != NO_JOB else _repeats(problem, tour, position)
        for axis in range(axes):
            room = levels[axis] - max(problem.lows[number, axis], repeats * problem.service[number, axis])
            if room < -_ROUNDING:
                totals["short_of"] = axis
                return position
            tour.slack[position, axis] = room
            levels[axis] = min(levels[axis] - repeats * problem.service[number, axis], problem.tops[axis])
        if visit["job"] != NO_JOB:
            tour.position_of[visit["job"]] = position
            survival *= problem.survivals[before, number]
            value += survival * problem.rewards[number, int(max(levels[clock], 0.0) * cells)]
            survival *= visit["survival"]
    totals["value"], totals["length"] = value, length
    for axis in range(axes):
        slack = tour.slack[totals["size"] + 1, axis] = np.inf
        for position in range(totals["size"], 0, -1):
            slack = min(slack, tour.slack[position, axis]) + (tour.waits[position] if axis == clock else 0.0)
            tour.slack[position, axis] = slack
    return FEASIBLE


@inline
def detour(problem: Problem, tour: Tour, position: int, visit: int) -> float:
    """The length that a visit would add at this position."""
    before = tour.order[position - 1]
    added = problem.lengths[before, visit] + problem.visits[visit]["length"]
    if position <= tour.totals[0]["size"]:
        after = tour.order[position]
        added += problem.lengths[visit, after] - problem.lengths[before, after]
    return float(added)


@spliced
def _fits(problem: Problem, tour: Tour, position: int, visit: int) -> bool:
    """Whether the resources that only fall have room for it, by the last `follow`."""
    before, after = tour.order[position - 1], tour.order[position]
    for axis in range(len(problem.tops)):
        if problem.falling[axis]:
            level = tour.levels[position - 1, axis] - problem.travel[before, visit, axis]
            level = min(level, problem.highs[visit, axis]) if axis == problem.clock else level
            if level + _ROUNDING < max(problem.lows[visit, axis], problem.service[visit, axis]):
                return False
            if position <= tour.totals[0]["size"]:
                level -= problem.service[visit, axis] + problem.travel[visit, after, axis]
                usual = tour.levels[position - 1, axis] - problem.travel[before, after, axis]
                if usual - level > tour.slack[position, axis] + _ROUNDING:
                    return False
    return True


@routine
def cheapest(problem: Problem, tour: Tour, job: int, end: int, check: bool) -> tuple[float, int, int]:
    """The shortest detour for a job at a position up to `end`, that position and the visit."""
    least, where, which = np.inf, 0, 0
    for visit in range(problem.first_of_job[job], problem.first_of_job[job + 1]):
        first = 1
        for i in range(MOST_PREREQUISITES):
            if problem.prerequisites[visit, i] == NO_JOB:
                break
            first = max(first, tour.position_of[problem.prerequisites[visit, i]] + 1)
        count = _positions(problem, tour, visit, first, end)
        for position in tour.positions[:count]:
            added = detour(problem, tour, position, visit)
            if (
                added < least
                and below(tour.dice, _BLINK)
                and (not check or _fits(problem, tour, position, visit))
            ):
                least, where, which = added, position, visit
        tour.totals[0]["work"] += 3 + count // 2
    return least, where, which


@spliced
def _positions(problem: Problem, tour: Tour, visit: int, first: int, end: int) -> int:
    """List the positions worth trying: in a long tour, only its ends and those beside the nearest visits."""
    if end - first < _SHORT_TOUR or not below(tour.dice, _BLINK):
        for position in range(first, end + 1):
            tour.positions[position - first] = position
        return max(end + 1 - first, 0)
    tour.positions[0], tour.positions[1], count = first, end, 2
    for other in problem.neighbours[visit]:
        job = problem.visits[other]["job"]
        position = 0 if job == NO_JOB else tour.position_of[job]
        if first <= position < end:
            tour.positions[count], tour.positions[count + 1], count = position, position + 1, count + 2
            if count > 2 * _NEAREST:
                break
    return count


@routine
def repaired(problem: Problem, tour: Tour) -> bool:
    """Follow the tour, and add stations where it runs out of something that they restore."""
    totals = tour.totals[0]
    for _ in range(_MOST_NEW_STATIONS + 1):
        failed = follow(problem, tour)
        if failed == FEASIBLE:
            return True
        axis, least, where, which, taken = totals["short_of"], np.inf, 0, 0, 0.0
        if axis < 0 or problem.falling[axis] or totals["size"] + 4 >= len(tour.order):
            return False
        for position in range(failed, 0, -1):
            after = tour.order[position]
            taken += max(problem.service[after, axis], 0.0)
            for station in range(problem.first_of_job[-1], len(problem.visits)):
                before = tour.order[position - 1]
                usable = (
                    problem.visits[station]["restores"] == axis
                    and station != before
                    and problem.travel[before, station, axis] <= tour.levels[position - 1, axis]
                    and problem.travel[station, after, axis] + taken <= problem.tops[axis]
                )
                if usable and detour(problem, tour, position, station) < least:
                    least, where, which = detour(problem, tour, position, station), position, station
            taken += problem.travel[tour.order[position - 1], after, axis]
            if position > 1 and problem.visits[tour.order[position - 1]]["restores"] == axis:
                break
        totals["work"] += failed * (len(problem.visits) - problem.first_of_job[-1]) // 4
        if not where:
            return False
        put(tour, where, which)
    return False


@spliced
def insert(problem: Problem, tour: Tour, job: int) -> None:
    """Add a job, with those that it needs, if the tour then earns more. The tour must have been followed."""
    totals, waiting = tour.totals[0], 1
    size, value = totals["size"], totals["value"]
    tour.pending[0, 0], tour.pending[0, 1] = job, size + 1
    while waiting and totals["size"] < min(size + _DEEPEST_PREREQUISITE, len(tour.order) - 5):
        waiting -= 1
        next_job, end = tour.pending[waiting, 0], tour.pending[waiting, 1]
        if tour.position_of[next_job]:
            continue
        _, position, visit = cheapest(problem, tour, next_job, end, totals["size"] == size)
        if not position:
            if totals["size"] == size:
                return
            break
        if totals["size"] == size:
            copy_items(tour.order, tour.spare, size + 1)
        put(tour, position, visit)
        if problem.prerequisites[visit, 0] != NO_JOB or waiting:
            for each in range(len(tour.position_of)):
                tour.position_of[each] += tour.position_of[each] >= position
            tour.position_of[next_job] = position
        for i in range(waiting):
            tour.pending[i, 1] += tour.pending[i, 1] >= position
        for i in range(MOST_PREREQUISITES):
            if problem.prerequisites[visit, i] != NO_JOB:
                tour.pending[waiting, 0], tour.pending[waiting, 1] = problem.prerequisites[visit, i], position
                waiting += 1
    if totals["size"] > size and not (repaired(problem, tour) and totals["value"] > value):
        copy_items(tour.spare, tour.order, size + 1)
        totals["size"] = size
        follow(problem, tour)
