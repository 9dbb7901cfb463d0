"""Finding two conditions that can hold together, among very many.

The conditions are split, again and again, into groups that one variable or one resource keeps apart. That
settles nearly every real mission. A small or unsplittable group is compared at once, a bit a condition.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from operator import or_

from solplan_planner.mission.model import Condition, Range, Value

_ANY_LEVEL = Range()
_WORTH_SPLITTING = 512


def overlapping_pair(conditions: Sequence[Condition]) -> tuple[int, int] | None:
    """The indices, ascending, of two conditions that can hold together."""
    possible = [
        index
        for index, condition in enumerate(conditions)
        if all(low < high for low, high in map(interval, condition.levels.values()))
    ]
    pending = [possible]
    while pending:
        group = pending.pop()
        members = [conditions[index] for index in group]
        parts = (
            next((p for p in _splits(members) if len(p) > 1), None) if len(group) > _WORTH_SPLITTING else None
        )
        if parts:
            pending.extend(sorted(group[index] for index in part) for part in parts if len(part) > 1)
        elif pair := _compare(members):
            return group[pair[0]], group[pair[1]]
    return None


def interval(levels: Range) -> tuple[float, float]:
    """The levels in a range, from the first number up to but not including the second."""
    return max(0.0, float(levels.min or 0)), math.inf if levels.below is None else float(levels.below)


def _splits(conditions: Sequence[Condition]) -> Iterator[list[list[int]]]:
    """For each variable or resource that the conditions test, the groups that it keeps apart."""
    for name in conditions[0].variables:
        if all(name in condition.variables for condition in conditions):
            yield _split_by_values([condition.variables[name] for condition in conditions])
    for name in conditions[0].levels:
        yield _split_by_levels([interval(condition.levels.get(name, _ANY_LEVEL)) for condition in conditions])


def _split_by_values(allowed: Sequence[Sequence[Value]]) -> list[list[int]]:
    users: dict[Value, list[int]] = {}
    for index, values in enumerate(allowed):
        for value in values:
            users.setdefault(value, []).append(index)
    parts, placed = [], set()
    for start in range(len(allowed)):
        if start in placed:
            continue
        part = [start]
        placed.add(start)
        for index in part:
            for value in allowed[index]:
                joined = set(users.pop(value, ())) - placed
                placed |= joined
                part.extend(joined)
        parts.append(part)
    return parts


def _split_by_levels(intervals: Sequence[tuple[float, float]]) -> list[list[int]]:
    parts: list[list[int]] = []
    reach = -math.inf
    for index in sorted(range(len(intervals)), key=intervals.__getitem__):
        low, high = intervals[index]
        if low >= reach:
            parts.append([])
        parts[-1].append(index)
        reach = max(reach, high)
    return parts


def _compare(conditions: Sequence[Condition]) -> tuple[int, int] | None:
    # rivals[i] has a bit for each earlier condition that may still hold together with condition i.
    rivals = [(1 << index) - 1 for index in range(len(conditions))]
    testing: dict[str, int] = {}
    allowing: dict[tuple[str, Value], int] = {}
    for index, condition in enumerate(conditions):
        bit = 1 << index
        for name, values in condition.variables.items():
            agreeing = ~testing.get(name, 0)
            testing[name] = testing.get(name, 0) | bit
            for value in values:
                others = allowing.get((name, value), 0)
                agreeing |= others
                allowing[name, value] = others | bit
            rivals[index] &= agreeing
    for name in {name for condition in conditions for name in condition.levels}:
        intervals = [interval(condition.levels.get(name, _ANY_LEVEL)) for condition in conditions]
        lows, with_first_lows = _ranked([low for low, _ in intervals])
        highs, with_first_highs = _ranked([high for _, high in intervals])
        for index, (low, high) in enumerate(intervals):
            rivals[index] &= (
                with_first_lows[bisect_left(lows, high)] & ~with_first_highs[bisect_right(highs, low)]
            )
    return next(((bits.bit_length() - 1, index) for index, bits in enumerate(rivals) if bits), None)


def _ranked(bounds: Sequence[float]) -> tuple[list[float], list[int]]:
    """The bounds in order and, for each count, the bits of that many lowest ones."""
    order = sorted(range(len(bounds)), key=bounds.__getitem__)
    return [bounds[index] for index in order], list(
        accumulate((1 << index for index in order), or_, initial=0)
    )
