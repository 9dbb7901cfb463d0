"""The best reserves for a sequence, and the best place to cut it short.

Pilot runs fly with no reserve, and from before every step a copy of each goes home. What any reserves would
have done to a run can then be looked up, so all are compared on the same runs, and none is flown.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from solplan_sim.monte_carlo.baseline.autopilot import Autopilot
from solplan_sim.monte_carlo.baseline.sequences import Steps
from solplan_sim.monte_carlo.fleet import Fate, Moves
from solplan_sim.monte_carlo.ticks import Floats, Integers

_MOST_RESERVES = 100  # tried for each resource. They are round numbers, as an operator would set.


@dataclass(frozen=True)
class Setting:
    steps: Steps
    length: int
    """How many of the steps are flown."""
    reserves: tuple[float, ...]
    shortfall: float
    """By how much the pilot runs fall short of the demands, added up."""
    value: float

    @property
    def rank(self) -> tuple[float, float]:
        """The lowest is best."""
        return self.shortfall, -self.value


def best_settings(
    autopilot: Autopilot,
    sequences: Sequence[Steps],
    demands: Mapping[str, float],
    runs_each: int,
    random: np.random.Generator,
) -> Iterator[Setting]:
    capacities = [float(resource.capacity) for resource in autopilot.rules.mission.resources]
    spacings = np.array([_spacing(capacity) for capacity in capacities])
    runs, margins, results = _pilot(autopilot, sequences, list(demands), runs_each, spacings, random)
    for k, steps in enumerate(sequences):
        own = slice(*np.searchsorted(runs, [k * runs_each, (k + 1) * runs_each]))
        sizes = [len(steps) + 1, *(int(c / s) + 1 for c, s in zip(capacities, spacings, strict=True))]
        exits = _exits(runs[own] - k * runs_each, margins[:, own], sizes, runs_each)
        (shortfall, loss), (dropped, *levels) = _descend(exits, results[:, own], list(demands.values()))
        reserves = tuple(float(f"{n * s:.12g}") for n, s in zip(levels, spacings, strict=True))
        yield Setting(steps, len(steps) - dropped, reserves, shortfall, -loss)


def _spacing(capacity: float) -> float:
    least = (capacity or 1) / _MOST_RESERVES
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def _pilot(
    autopilot: Autopilot,
    sequences: Sequence[Steps],
    goals: list[str],
    runs_each: int,
    spacings: Floats,
    random: np.random.Generator,
) -> tuple[Integers, Integers, Floats]:
    """Run by run, the places to leave the sequence: before each step, and lastly not at all.

    Each has its run, its margins and its results. The margins are the fewest steps left after this one, and
    the lowest level of each resource in spacings, so far; they are -1 for not leaving. The results are the
    total reward and whether each goal is missed.
    """
    size, rules = len(sequences) * runs_each, autopilot.rules
    lengths = np.repeat(list(map(len, sequences)), runs_each)
    autopilot.states.keep_only(np.zeros(0, np.intp))
    whole, lowest = (
        np.zeros((1 + len(goals), size)),
        np.full((1 + len(spacings), size), np.iinfo(np.intp).max),
    )
    points, earned, margins = [], [], []
    for moves in autopilot.follow(sequences, runs_each, np.zeros(len(spacings)), random, remember=True):
        assert autopilot.checkpoint
        points.append(point := autopilot.checkpoint)
        earned.append(whole[0, point.runs])
        levels = (rules.in_units(point.levels) / spacings[:, None] + 1e-9).astype(np.intp)
        now = np.vstack([lengths[point.runs] - 1 - point.progress, levels])
        margins.append(np.minimum(lowest[:, point.runs], now))
        lowest[:, point.runs] = margins[-1]
        _add(whole, [moves], autopilot, goals)
    states = np.concatenate([point.states for point in points])
    left = np.zeros((len(whole), len(states)))
    left[0] = np.concatenate(earned)
    if states.size:
        starts = [np.concatenate(parts) for parts in zip(*(point.levels for point in points), strict=True)]
        _add(left, autopilot.go_home(states, starts, random), autopilot, goals)
    runs = np.concatenate([*(point.runs for point in points), np.arange(size)])
    order = np.argsort(runs, kind="stable")
    return (
        runs[order],
        np.hstack([*margins, np.full(lowest.shape, -1)])[:, order],
        np.hstack([left, whole])[:, order],
    )


def _add(results: Floats, flight: Iterable[Moves], autopilot: Autopilot, goals: list[str]) -> None:
    for moves in flight:
        results[0, moves.runs] += moves.rewards
        over = moves.fates != Fate.GOES_ON
        for row, goal in enumerate(goals, 1):
            results[row, moves.runs[over]] = ~autopilot.states.achieved(moves.arrivals[over], goal)


def _exits(runs: Integers, margins: Integers, sizes: list[int], count: int) -> list[Integers]:
    """For each margin, by threshold and run: the first place at which the margin is below the threshold."""
    firsts, exits = np.searchsorted(runs, np.arange(count)), []
    for margin, size in zip(margins, sizes, strict=True):
        cells = np.minimum(margin, size - 1)[margin >= 0] * count + runs[margin >= 0]
        counts = np.bincount(cells, minlength=size * count).reshape(size, count)
        exits.append(firsts + counts[::-1].cumsum(axis=0)[::-1])
    return exits


def _descend(
    exits: list[Integers], results: Floats, demands: list[float]
) -> tuple[tuple[float, float], tuple[int, ...]]:
    """The best rank and thresholds found by changing one at a time, beginning with each in turn."""
    count, axes = exits[0].shape[1], range(len(exits))

    @cache
    def best_along(axis: int, others: tuple[int, ...]) -> tuple[tuple[float, float], int]:
        held = np.min([exits[k][others[k]] for k in axes], axis=0)
        places = np.minimum(exits[axis], held)
        totals, *misses = (row[places].sum(axis=1) for row in results)
        shortfalls = np.zeros(len(totals))
        for missed, demand in zip(misses, demands, strict=True):
            # A standard error is added, or the winner would mostly be one that met the demand by luck.
            shortfalls += np.maximum(
                (missed + np.sqrt(missed * (1 - missed / count))) / count - 1 + demand, 0
            )
        best = int(np.lexsort((-totals, shortfalls))[0])
        return (float(shortfalls[best]), -float(totals[best]) / count), best

    found = []
    for first in axes:
        thresholds, before = [0] * len(exits), None
        while thresholds != before:
            before = thresholds.copy()
            for axis in (*axes[first:], *axes[:first]):
                thresholds[axis] = 0
                rank, thresholds[axis] = best_along(axis, tuple(thresholds))
        found.append((rank, tuple(thresholds)))
    return min(found)
