"""Improving an order of visits for uncertain amounts.

On mean amounts the best tour fills the budget exactly, and half of all runs cannot finish it. Here an order
is worth what the best policy earns that keeps to it, but may skip ahead or go to the end according to the
clock. That favours orders which leave cheap ways out. Only the clock is modelled, on a coarse grid.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from solplan_planner.candidates.routes.network import Network, is_a_miss
from solplan_planner.candidates.routes.problem import NO_JOB, Problem, Routing
from solplan_planner.candidates.routes.tours import below, copy_items, uniform
from solplan_planner.candidates.routes.visits import reward_curve
from solplan_planner.kernels.jit import Array, Floats, Ints, kernel, routine, spliced
from solplan_planner.kernels.references import by_reference
from solplan_planner.task.grid import Draws, spread

AHEAD = 3
"""How many of the next visits the policy chooses from. Each costs a convolution."""
_CELLS, _LONGEST_WAY, _MOST_TRIES, _NEGLIGIBLE = 256, 40, 6, 2e-5
# The first and the last temperature, in mean rewards of a visit. A listed visit costs one temperature.
_HOT, _WARM, _COLD = 0.12, 0.04, 0.002
_NEAREST = 8
# A change that adds so many mean legs is evaluated only once in so many times.
_LONGER_BY, _LONG_ONCE_IN = 1.0, 12

_LEG = np.dtype([("first", "i8"), ("end", "i8"), ("shift", "i8"), ("fine", "i8"), ("lost", "f4")], align=True)
_STOP = np.dtype([(name, "i8") for name in ("exit", "leg", "low", "high")])
_TOTALS = np.dtype([("size", "i8"), ("work", "i8"), ("value", "f8")])


@by_reference
class Model(NamedTuple):
    """Values are raised by the overrun penalty, so that an overrun is worth 0."""

    legs: Array
    """A rule's chances of taking each number of cells, the row of its fines, and its worth if it is lost."""
    odds: Array
    fines: Array
    leg_of_road: Ints
    road_target: Ints
    next_road: Array
    stops: Array
    """For each visit and the start: where it leaves the vehicle, its own leg or -1, and its window."""
    rewards: Array
    ending: Array
    """(visit, cell) -> the value of going to the end after it, or of stopping."""
    start: Array


@by_reference
class Search(NamedTuple):
    orders: Ints
    totals: Array
    """For the accepted order, the trial and the best."""
    arriving: Array
    """(accepted or trial, visit, cell) -> the value on arrival."""
    rows: Array
    way: Ints
    dice: Ints


_ACCEPTED, _TRIAL, _BEST = range(3)


def skipping_model(routing: Routing, draws: Draws, tour: Ints) -> Model | None:
    """For the clock, or else what the tour is shortest of. None if that cannot stand for the task."""
    problem, network, task = routing.problem, routing.network, routing.network.task
    taken = (problem.travel[np.append(-1, tour)[:-1], tour] + problem.service[tour]).sum(axis=0)
    windows = (problem.highs < problem.tops)[:, problem.clock].any()
    clock = problem.clock if windows else int(np.argmax(taken / (problem.start + 1)))
    top = task.axes[clock].top
    simple = (problem.prerequisites == NO_JOB).all() and (problem.visits["job"] != NO_JOB).all()
    if not (simple and problem.falling[clock]):
        return None
    step = -(-(top + 1) // _CELLS)
    levels = np.arange(top // step + 1) * float(step) + (step - 1) / 2
    roads = np.union1d(routing.ways.road[routing.ways.road >= 0], [v.roads[0] for v in routing.visits])
    rules = [task.rules[rule] for rule in network.rule[roads].tolist()]
    if all(len(rule.branches) == len(task.moves[rule.branches[0].move][clock]) == 1 for rule in rules):
        return None
    legs = _Legs(routing.network, draws, clock, step, levels)
    leg_of_road = np.full(len(network.rule), -1)
    leg_of_road[roads] = [legs.number(rule) for rule in network.rule[roads].tolist()]
    stops = np.zeros(len(routing.visits) + 1, _STOP)
    stops["exit"][:-1] = [visit.exit for visit in routing.visits]
    stops["leg"][:-1] = [-1 if v.on_arrival else leg_of_road[v.roads[0]] for v in routing.visits]
    # The deadline in a reward is left to its curve, since the time taken is uncertain.
    opening = [
        0 if v.on_arrival else task.rules[network.rule[v.roads[0]]].box[clock][0] for v in routing.visits
    ]
    stops["low"][:-1] = np.searchsorted(levels, opening)
    stops["high"][:-1] = np.maximum(np.searchsorted(levels, problem.highs[:, clock], "right") - 1, 0)
    start = np.zeros(len(levels), np.float32)
    start[min(int(problem.start[clock] // step), len(levels) - 1)] = 1
    model = Model(
        np.array(legs.records, _LEG),
        np.concatenate(legs.odds).astype(np.float32),
        np.array(legs.fines, np.float32),
        leg_of_road,
        network.target,
        routing.ways.road,
        stops,
        np.array([reward_curve(network, visit, clock, levels) for visit in routing.visits], np.float32),
        np.full((len(stops), len(levels)), task.overrun_penalty, np.float32),
        start,
    )
    _find_endings(problem, model, _new_search(model, 0))
    return model


class _Legs:
    def __init__(self, network: Network, draws: Draws, clock: int, step: int, levels: Floats) -> None:
        self._network, self._clock = network, clock
        self._draws, self._step, self._levels = draws, step, levels
        self.records: list[tuple[int, int, int, int, float]] = []
        self.odds: list[Floats] = []
        self.fines = [np.zeros(len(levels))]
        self._numbers: dict[Hashable, int] = {}
        self._fine_rows: dict[tuple[int, ...], int] = {(): 0}

    def number(self, rule: int) -> int:
        network, task = self._network, self._network.task
        branches, pays = task.rules[rule].branches, network.pays[rule]
        fined = tuple(p.reward for p in branches[0].payoffs if p.flag is None and not pays)
        parts = tuple(
            (b.move, b.probability, len(branches) > 1 and is_a_miss(b, pays, network.positions))
            for b in branches
            if b.payoffs or not b.end
        )
        if (parts, fined) not in self._numbers:
            self._numbers[parts, fined] = len(self.records)
            odds = self._odds(parts)
            kept = np.flatnonzero(odds > _NEGLIGIBLE)
            shift, end = (kept[0], kept[-1] + 1) if len(kept) else (0, 1)
            first = self.records[-1][1] if self.records else 0
            # The tails' chance goes to the last point that is kept.
            odds[end - 1] += odds.sum() - odds[shift:end].sum()
            self.odds.append(odds[shift:end])
            lost = (1 - network.survival[rule]) * task.overrun_penalty
            self.records.append((first, first + end - shift, shift, self._fine_row(fined), lost))
        return self._numbers[parts, fined]

    def _odds(self, parts: tuple[tuple[int, float, bool], ...]) -> Floats:
        cells = len(self._levels)
        done, missed = np.zeros(cells), np.zeros(cells)
        for move, probability, is_miss in parts:
            shifts, odds = spread(*self._draws.of(move, self._clock), self._step)
            (missed if is_miss else done)[shifts[shifts < cells]] += probability * odds[shifts < cells]
        total = done.copy()
        for _ in range(_MOST_TRIES if missed.any() else 0):
            total = done + np.convolve(missed, total)[:cells]
        return total

    def _fine_row(self, rewards: tuple[int, ...]) -> int:
        if rewards not in self._fine_rows:
            self._fine_rows[rewards] = len(self.fines)
            self.fines.append(np.zeros(len(self._levels)))
            for piece in (piece for reward in rewards for piece in self._network.task.rewards[reward]):
                low, high = piece.box[self._clock]
                self.fines[-1][(self._levels >= low) & (self._levels < high)] += min(piece.value, 0.0)
        return self._fine_rows[rewards]


def _new_search(model: Model, seed: int) -> Search:
    stops, cells = model.ending.shape
    return Search(
        np.full((3, stops + 4), stops - 1),
        np.zeros(3, _TOTALS),
        np.zeros((2, stops, cells), np.float32),
        np.zeros((5, cells), np.float32),
        np.zeros(_LONGEST_WAY, np.int64),
        np.random.default_rng(seed).integers(1, 1 << 31, 1),
    )


class SkippingAnnealer:
    def __init__(self, problem: Problem, model: Model, seed: int) -> None:
        self._problem, self._model, self._search = problem, model, _new_search(model, seed)
        ordinary = problem.visits["reward"][problem.visits["last"] == 0]
        self._scale = float(ordinary.mean()) if len(ordinary) else 1.0

    def restart(self, order: Ints, hot: bool) -> None:
        self._heat = _HOT if hot else _WARM
        order = order[self._problem.visits["last"][order] == 0]
        self._search.orders[:, 1 : 1 + len(order)] = order
        self._search.totals["size"], self._search.totals["value"] = len(order), -np.inf

    def run(self, first: float, end: float, work: int) -> None:
        """Do the part from `first` to `end` of a cooling that goes from 0 to 1."""
        hot, cold = (self._scale * self._heat * (_COLD / self._heat) ** share for share in (first, end))
        _anneal(self._problem, self._model, self._search, hot, cold, work)

    @property
    def best(self) -> tuple[float, float, Ints]:
        totals = self._search.totals[_BEST]
        return totals["value"], -totals["size"], self._search.orders[_BEST, 1 : 1 + totals["size"]].copy()


@routine
def _before_leg(model: Model, search: Search, number: int, after: Array, out: Array) -> None:
    leg, cells = model.legs[number], len(out)
    if leg["fine"]:
        fined, fines = search.rows[4], model.fines[leg["fine"]]
        for i in range(cells):
            fined[i] = after[i] + fines[i]
        after = fined
    for i in range(cells):
        out[i] = leg["lost"]
    odds = model.odds[leg["first"] : leg["end"]]
    for term in range(len(odds)):
        weight, shifted = odds[term], out[leg["shift"] + term :]
        for i in range(len(shifted)):
            shifted[i] += weight * after[i]
    search.totals[0]["work"] += 4 + len(odds) * (cells - leg["shift"] + 60) // 220


@routine
def _consider(model: Model, search: Search, here: int, visit: int, arriving: Array, best: Array) -> None:
    """Raise `best` to the value of going from one visit to another, which is worth `arriving` there."""
    place, count = model.stops[here]["exit"], 0
    while place >= 0 and model.next_road[visit, place] >= 0:
        if count == _LONGEST_WAY:
            return
        search.way[count] = model.leg_of_road[model.next_road[visit, place]]
        place, count = model.road_target[model.next_road[visit, place]], count + 1
    for i in range(count - 1, -1, -1):
        _before_leg(model, search, search.way[i], arriving, search.rows[i % 2])
        arriving = search.rows[i % 2]
    for i in range(len(best)):
        best[i] = max(best[i], arriving[i])


@routine
def _arrive(model: Model, search: Search, visit: int, leaving: Array, out: Array) -> None:
    """The value on arrival: wait for the window and do the visit, or go on without."""
    stop, paid, rewards = model.stops[visit], search.rows[3], model.rewards[visit]
    for i in range(len(out)):
        paid[i] = leaving[i] + rewards[i]
    if stop["leg"] >= 0:
        _before_leg(model, search, stop["leg"], paid, search.rows[0])
        paid = search.rows[0]
    for i in range(len(out)):
        out[i] = max(leaving[i], paid[min(i, stop["high"])]) if i >= stop["low"] else leaving[i]


@kernel
def _find_endings(problem: Problem, model: Model, search: Search) -> None:
    for end in range(len(problem.visits)):
        if problem.visits[end]["last"]:
            _arrive(model, search, end, model.ending[end], search.arriving[0, end])
            for here in range(len(model.stops)):
                if problem.lengths[here, end] < np.inf:
                    _consider(model, search, here, end, search.arriving[0, end], model.ending[here])


@routine
def _value(problem: Problem, model: Model, search: Search, last_changed: int) -> float:
    """Of the trial order. The values of the visits after `last_changed` are those of the accepted one."""
    order, size, leaving = search.orders[_TRIAL], search.totals[_TRIAL]["size"], search.rows[2]
    for position in range(last_changed, -1, -1):
        here, ending = order[position], model.ending[order[position]]
        for i in range(len(leaving)):
            leaving[i] = ending[i]
        # Besides the next few, the nearest of the rest is a shortcut past a whole loop.
        shortcut = position + AHEAD + 1
        for later in range(shortcut + 1, size + 1):
            if problem.lengths[here, order[later]] < problem.lengths[here, order[shortcut]]:
                shortcut = later
        for rank in range(AHEAD + 1):
            later = position + 1 + rank if rank < AHEAD else shortcut
            if later <= size and problem.lengths[here, order[later]] < np.inf:
                arriving = search.arriving[_TRIAL if later <= last_changed else _ACCEPTED, order[later]]
                _consider(model, search, here, order[later], arriving, leaving)
        if position:
            _arrive(model, search, here, leaving, search.arriving[_TRIAL, here])
        search.totals[0]["work"] += 16 + (size - position) // 8
    value = 0.0
    for i in range(len(leaving)):
        value += leaving[i] * model.start[i]
    return value


@routine
def _shift(order: Ints, source: int, target: int) -> None:
    """Move one item, and close up the others."""
    item, step = order[source], 1 if target > source else -1
    for i in range(source, target, step):
        order[i] = order[i + step]
    order[target] = item


@routine
def _change(problem: Problem, search: Search) -> int:
    """Alter the trial order around one visit and a neighbour. Returns the last position changed, or -1."""
    order, trial, dice = search.orders[_TRIAL], search.totals[_TRIAL], search.dice
    size, kind = trial["size"], below(dice, 16)
    here = below(dice, size + 1)
    nearest = _NEAREST if below(dice, 4) else len(problem.visits)
    other, there = problem.neighbours[order[here], below(dice, min(nearest, len(problem.visits)))], 0
    for position in range(1, size + 1):
        if problem.visits[order[position]]["job"] == problem.visits[other]["job"]:
            there = position
    if here and kind < 2:
        _shift(order, here, size)
        trial["size"] -= 1
        return here - 1
    if problem.visits[other]["last"] or there == here != 0:
        return -1
    beside = max(here + below(dice, 2), 1)
    if not there and here and kind < 6:
        order[here] = other
        return here
    if not there:
        order[size + 1], trial["size"] = other, size + 1
        _shift(order, size + 1, beside)
        return beside
    first, last = min(here, there), max(here, there)
    if kind < 7:
        first, last = (first + 1, last) if below(dice, 2) or not first else (first, last - 1)
        for i in range((last - first + 1) // 2):
            order[first + i], order[last - i] = order[last - i], order[first + i]
        return last if first < last else -1
    if kind < 8 and here:
        order[here], order[there] = order[there], order[here]
        return last
    count = 1 if kind < 13 else min(2 + below(dice, 3), size + 1 - there)
    if there <= beside <= there + count:
        return -1
    for i in range(count):
        if beside < there:
            _shift(order, there + i, beside + i * (kind & 1))
        else:
            _shift(order, there, beside - 1 - i * (kind & 1))
    return max(there + count, beside) - 1


@spliced
def _is_far_longer(problem: Problem, search: Search) -> bool:
    """Whether the trial adds more than a typical leg allows. Such an order is seldom worth evaluating."""
    accepted, trial, before, after = search.orders[_ACCEPTED], search.orders[_TRIAL], 0.0, 0.0
    size, new_size = search.totals[_ACCEPTED]["size"], search.totals[_TRIAL]["size"]
    for i in range(size):
        before += problem.lengths[accepted[i], accepted[i + 1]]
    for i in range(new_size):
        after += problem.lengths[trial[i], trial[i + 1]]
    search.totals[_ACCEPTED]["work"] += size // 4
    return bool((after - before) * size > before * (_LONGER_BY + max(new_size - size, 0)))


@kernel
def _anneal(problem: Problem, model: Model, search: Search, hot: float, cold: float, work: int) -> None:
    accepted, trial, best = search.totals[_ACCEPTED], search.totals[_TRIAL], search.totals[_BEST]
    accepted["work"] = 0
    while accepted["work"] < work:
        copy_items(search.orders[_ACCEPTED], search.orders[_TRIAL], accepted["size"] + 1)
        trial["size"], accepted["work"] = accepted["size"], accepted["work"] + 4
        last_changed = trial["size"] if accepted["value"] == -np.inf else _change(problem, search)
        if last_changed < 0 or (_is_far_longer(problem, search) and below(search.dice, _LONG_ONCE_IN)):
            continue
        value = _value(problem, model, search, last_changed)
        temperature = hot * (cold / hot) ** (accepted["work"] / work)
        gain = value - accepted["value"] - temperature * (trial["size"] - accepted["size"])
        if gain > temperature * np.log(uniform(search.dice)):
            copy_items(search.orders[_TRIAL], search.orders[_ACCEPTED], trial["size"] + 1)
            accepted["size"], accepted["value"] = trial["size"], value
            for visit in search.orders[_TRIAL, 1 : last_changed + 1]:
                source, target = search.arriving[_TRIAL, visit], search.arriving[_ACCEPTED, visit]
                for i in range(len(source)):
                    target[i] = source[i]
            if value > best["value"]:
                copy_items(search.orders[_TRIAL], search.orders[_BEST], trial["size"] + 1)
                best["size"], best["value"] = trial["size"], value
