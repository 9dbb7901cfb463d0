"""Carrying sampled runs through a policy, where the whole distribution of the levels is too large."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solplan_planner.extract.solution import Worth
from solplan_planner.kernels.jit import Array, Floats, Ints
from solplan_planner.task.grid import Draws
from solplan_planner.task.model import Rule

WORK_OF_A_STEP = 2.5
"""The work of one step of one run, on one axis."""
_WORK_OF_CALLS = 2_000
_SEED = 0


class Runs(NamedTuple):
    numbers: Ints
    now: Ints
    """(axis, run) -> level."""
    mass: Floats

    def levels(self, axis: int) -> Ints:
        row: Ints = self.now[axis]
        return row


class Sampling:
    def __init__(self, draws: Draws, runs: int, check: Callable[[], None]) -> None:
        self._draws, self._task, self._check = draws, draws.task, check
        self._dice = np.random.default_rng(_SEED)
        self._earned, self._mass = np.zeros(runs), np.full(runs, 1 / runs)
        self._overruns, self.work = 0, 0.0

    def start(self, move: int) -> Runs:
        runs = len(self._earned)
        levels = self._after(
            Runs(np.arange(runs), np.zeros((len(self._task.axes), runs), np.int64), self._mass), move
        )
        assert levels is not None
        return levels

    def added(self, parts: Sequence[Runs]) -> Runs:
        return (
            parts[0]
            if len(parts) == 1
            else Runs(*(np.concatenate(p, axis=-1) for p in zip(*parts, strict=True)))
        )

    def only(self, whole: Runs, where: Array) -> Runs | None:
        return whole if where.all() else self._taken(whole, np.flatnonzero(where))

    def outcomes(self, before: Runs, rule: Rule) -> Iterator[Runs | None]:
        count = len(rule.branches)
        drawn = self._pick(np.array([branch.probability for branch in rule.branches]), len(before.numbers))
        # Tied amounts make dozens of branches, so the runs are sorted once and not searched for each.
        order = np.argsort(drawn.astype(np.min_scalar_type(count)), kind="stable")
        ends = np.cumsum(np.bincount(drawn, minlength=count)).tolist()
        for branch, (first, end) in zip(rule.branches, pairwise([0, *ends]), strict=True):
            part = before if count == 1 else self._taken(before, order[first:end])
            yield part and self._after(part, branch.move)

    def pay(self, arrival: Runs, rewards: Floats | float) -> None:
        self._earned[arrival.numbers] += rewards

    def worth(self, visits: Floats, chances: Floats) -> Worth:
        """The doubt is two standard errors, or what a loss too rare to have been seen could cost."""
        runs, value = len(self._earned), float(self._earned.mean())
        unseen = 3 * (abs(value) + self._task.overrun_penalty) / runs
        doubt = max(2 * self._earned.std() / math.sqrt(runs), unseen)
        return Worth(value, self._overruns / runs, visits, chances, doubt, runs)

    def _taken(self, whole: Runs, kept: Ints) -> Runs | None:
        return (
            Runs(whole.numbers[kept], whole.now.take(kept, 1), self._mass[: len(kept)]) if len(kept) else None
        )

    def _after(self, before: Runs, move: int) -> Runs | None:
        self._check()
        self.work += _WORK_OF_CALLS + WORK_OF_A_STEP * before.now.size
        now = before.now.copy()
        for axis, row in enumerate(now):
            shifts, odds = self._draws.of(move, axis)
            np.minimum(row - shifts[self._pick(odds, len(row))], self._task.axes[axis].top, out=row)
        survives = now.min(axis=0) >= 0
        self._earned[before.numbers[~survives]] -= self._task.overrun_penalty
        self._overruns += len(survives) - int(np.count_nonzero(survives))
        return self.only(before._replace(now=now), survives)

    def _pick(self, odds: Floats, count: int) -> Ints:
        if len(odds) == 1:
            return np.zeros(count, np.int64)
        return np.searchsorted(np.cumsum(odds[:-1]), self._dice.random(count), "right")
