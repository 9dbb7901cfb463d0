"""Solving an abstraction on one axis, and following its policy."""

from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.jit import Array, Floats, Ints, kernel

OPTION = np.dtype([(name, "i8") for name in ("place", "low", "unspent", "first_branch", "end_branch")])
BRANCH = np.dtype([("move", "i8"), ("reward", "i8"), ("probability", "f8")])


class Machine(NamedTuple):
    """The abstraction on one axis, as arrays. A state is a place's number followed by its memory's bits."""

    options: Array
    branches: Array
    successors: Ints
    """(branch, memory) -> state, or -1."""
    first_draw: Ints
    shifts: Ints
    odds: Floats
    rewards: Floats
    """(a branch's reward, level)."""
    penalty: float
    passes: int
    """How often a level may be revisited before it must have settled: 1 if every step lowers the level."""


@kernel
def solve_levels(arrays: Machine, gains: Floats, values: Floats, choices: Array, q: Floats) -> bool:
    """Fill in (level, state) values, from level 0 up. False if free steps keep a level from settling."""
    width = len(q)
    for level in range(len(values)):
        improved = False
        for _ in range(arrays.passes):
            improved = False
            for number in range(len(arrays.options)):
                option = arrays.options[number]
                if level < option["low"]:
                    continue
                flat = 0.0
                for memory in range(width):
                    q[memory] = 0.0
                for each in range(option["first_branch"], option["end_branch"]):
                    branch, following = arrays.branches[each], arrays.successors[each]
                    for draw in range(
                        arrays.first_draw[branch["move"]], arrays.first_draw[branch["move"] + 1]
                    ):
                        arrival, odds = level - arrays.shifts[draw], branch["probability"] * arrays.odds[draw]
                        if arrival < 0:
                            flat -= odds * arrays.penalty
                            continue
                        flat += odds * (gains[each] + arrays.rewards[branch["reward"], arrival])
                        there = values[arrival]
                        for memory in range(width if following[0] >= 0 else 0):
                            q[memory] += odds * there[np.uint64(following[memory])]
                best, chosen = (
                    values[level, option["place"] * width :],
                    choices[level, option["place"] * width :],
                )
                unspent = option["unspent"]
                for memory in range(width):
                    value = q[memory] + flat
                    better = (value > best[memory] * (1 + 1e-14)) & (memory & unspent == 0)
                    best[memory] = value if better else best[memory]
                    chosen[memory] = number if better else chosen[memory]
                    improved |= better
            if not improved:
                break
        if improved and arrays.passes > 1:
            return False
    return True


@kernel
def count_uses(arrays: Machine, choices: Array, chances: Floats, uses: Floats) -> None:
    """How often the abstraction's policy is expected to take each branch."""
    width = arrays.successors.shape[1]
    for level in range(len(chances) - 1, -1, -1):
        for _ in range(arrays.passes):
            for state in range(chances.shape[1]):
                chance = chances[level, state]
                if chance == 0 or choices[level, state] < 0:
                    continue
                chances[level, state] = 0
                option = arrays.options[choices[level, state]]
                for each in range(option["first_branch"], option["end_branch"]):
                    branch, successor = arrays.branches[each], arrays.successors[each, state % width]
                    for draw in range(
                        arrays.first_draw[branch["move"]], arrays.first_draw[branch["move"] + 1]
                    ):
                        if level >= arrays.shifts[draw]:
                            share = chance * branch["probability"] * arrays.odds[draw]
                            uses[each] += share
                            if successor >= 0:
                                chances[level - arrays.shifts[draw], successor] += share
