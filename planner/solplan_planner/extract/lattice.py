"""A distribution over levels that is cheap however fine the levels are.

Discretised amounts lie on a lattice, spaced by the resolution, and fixed amounts only move that lattice. So a
distribution is a few small arrays, one for each offset of the lattice that occurs.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.jit import Array, Floats, Ints, kernel

NEGLIGIBLE = 1e-14
"""A slice with less probability is dropped. A million of them would still not show in eight digits."""


class Distribution(NamedTuple):
    """Cell i on axis a of `mass[k]` is the level `(first[a] + i) * spacing[a] + offsets[k, a]`."""

    spacing: tuple[int, ...]
    first: tuple[int, ...]
    offsets: Ints
    mass: Floats

    def levels(self, axis: int) -> Ints:
        """The levels along an axis, shaped to broadcast against `mass`."""
        count = self.mass.shape[1 + axis]
        levels = (self.first[axis] + np.arange(count)) * self.spacing[axis] + self.offsets[:, axis, None]
        return levels.reshape(len(levels), *(count if a == axis else 1 for a in range(len(self.first))))

    def cut(self, axis: int, first: int, end: int) -> "Distribution":
        mass = self.mass[(slice(None),) * (1 + axis) + (slice(first, end),)]
        return self._replace(first=_with(self.first, axis, self.first[axis] + first), mass=mass)


def point(spacing: Sequence[int], levels: Sequence[int]) -> Distribution:
    first, offsets = zip(*map(divmod, levels, spacing), strict=True)
    return Distribution(tuple(spacing), first, np.array([offsets]), np.ones((1,) * (1 + len(spacing))))


def trimmed(whole: Distribution) -> Distribution | None:
    """Without the negligible offsets and margins. None if nothing is left."""
    dimensions = range(whole.mass.ndim)
    for axis in dimensions:
        present = np.flatnonzero(whole.mass.sum(axis=tuple(a for a in dimensions if a != axis)) > NEGLIGIBLE)
        if not len(present):
            return None
        if axis:
            whole = whole.cut(axis - 1, int(present[0]), int(present[-1]) + 1)
        elif len(present) < len(whole.mass):
            whole = whole._replace(offsets=whole.offsets[present], mass=whole.mass[present])
    return whole


class Sum:
    """The sum of several distributions. Its size is known before it is made."""

    def __init__(self, parts: Sequence[Distribution]) -> None:
        self._parts = parts
        self._first = np.min([part.first for part in parts], axis=0)
        end = np.max([np.add(part.first, part.mass.shape[1:]) for part in parts], axis=0)
        offsets = np.concatenate([part.offsets for part in parts])
        # One key sorts much faster than several. If it overflows, an offset may at worst be listed twice.
        order = np.argsort(offsets @ np.cumprod([1, *parts[0].spacing[:-1]]), kind="stable")
        offsets = offsets.take(order, 0)
        new = np.append(True, reduce(or_, (own[1:] != own[:-1] for own in offsets.T)))
        self._offsets, self._rows = offsets.compress(new, 0), np.empty(len(order), np.int64)
        self._rows[order] = np.cumsum(new) - 1
        self._shape = (len(self._offsets), *(end - self._first).tolist())
        self.size = math.prod(self._shape)

    def total(self) -> Distribution:
        mass, done = np.zeros(self._shape), 0
        for part in self._parts:
            corner = np.subtract(part.first, self._first).tolist()
            window = mass[:, *(slice(c, c + n) for c, n in zip(corner, part.mass.shape[1:], strict=True))]
            rows = self._rows[done : done + len(part.mass)]
            if len(rows) == 1:
                window[rows[0]] += part.mass[0]
            elif np.bincount(rows).max() == 1:
                window[rows] += part.mass
            else:
                np.add.at(window, rows, part.mass)
            done += len(rows)
        return Distribution(self._parts[0].spacing, tuple(self._first.tolist()), self._offsets, mass)


def lowered(before: Distribution, axis: int, shifts: Ints, odds: Floats) -> Distribution:
    """After taking one of these ascending amounts, which are whole spacings apart. Levels may go below 0."""
    spacing, shape = before.spacing[axis], before.mass.shape
    whole, offsets = shifts // spacing, before.offsets.copy()
    borrows, offsets[:, axis] = np.divmod(offsets[:, axis] - shifts[0] % spacing, spacing)
    least = int(borrows.min())
    first = _with(before.first, axis, before.first[axis] - int(whole[-1]) + least)
    growth = int(whole[-1] - whole[0] + borrows.max()) - least
    if not growth:
        return Distribution(before.spacing, first, offsets, before.mass * odds[0])
    mass = np.zeros(_with(shape, 1 + axis, shape[1 + axis] + growth))
    rows, stride = (shape[0], math.prod(shape[1 : 1 + axis]), -1), math.prod(shape[2 + axis :])
    source = np.ascontiguousarray(before.mass).reshape(rows)
    _convolve(source, (borrows - least) * stride, (whole[-1] - whole) * stride, odds, mass.reshape(rows))
    return Distribution(before.spacing, first, offsets, mass)


def within_range(whole: Distribution, axis: int, top: int) -> tuple[list[Distribution], float]:
    """The parts that are left once levels are capped at `top`, and the chance of a level below 0."""
    below = max(-whole.first[axis], 0)
    overrun = float(whole.cut(axis, 0, below).mass.sum()) if below else 0.0
    if below >= whole.mass.shape[1 + axis]:
        return [], overrun
    whole = whole.cut(axis, below, whole.mass.shape[1 + axis])
    last, offset = divmod(top, whole.spacing[axis])
    if (
        whole.first[axis] + whole.mass.shape[1 + axis] <= last
        or not (above := whole.levels(axis) > top).any()
    ):
        return [whole], overrun
    offsets = whole.offsets.copy()
    offsets[:, axis] = offset
    mass = (whole.mass * above).sum(axis=1 + axis, keepdims=True)
    full = Distribution(whole.spacing, _with(whole.first, axis, last), offsets, mass)
    if last < whole.first[axis]:
        return [full], overrun
    return [
        whole._replace(mass=whole.mass * ~above).cut(axis, 0, last + 1 - whole.first[axis]),
        full,
    ], overrun


def _with(numbers: tuple[int, ...], place: int, number: int) -> tuple[int, ...]:
    return (*numbers[:place], number, *numbers[place + 1 :])


@kernel
def _convolve(source: Array, starts: Ints, shifts: Ints, odds: Floats, out: Array) -> None:
    for offset in range(source.shape[0]):
        for row in range(source.shape[1]):
            cells = source[offset, row]
            for term in range(len(shifts)):
                target, weight = out[offset, row, starts[offset] + shifts[term] :], odds[term]
                for i in range(len(cells)):
                    target[i] += weight * cells[i]
