"""The one thing that the abstraction remembers: which of the rewarding factors near a place are spent.

That stops the same few rewards from being collected in circles. Vehicle routing calls it an ng-route
relaxation. A step carries over only the bits that both its places have, so most steps depend on few of them.
A pattern is an option with one setting of the bits that it depends on.
"""

from typing import NamedTuple

import numpy as np

from solplan_planner.heuristics.guide import Problem
from solplan_planner.heuristics.priced.machine import PATTERN
from solplan_planner.heuristics.priced.outline import Outline
from solplan_planner.heuristics.rows import counting
from solplan_planner.kernels.bounds import Abstraction
from solplan_planner.kernels.jit import Array, Floats, Ints

_HOPS, _ROUNDS = 12, 16
"""Distances follow the cheapest hops from each place, so many in a row. Only the nearest factors matter."""


class Memory(NamedTuple):
    near: Ints
    patterns: Array
    successors: Ints
    """For each pattern and each step of its option, the abstract state that it leads to."""


def step_costs(problem: Problem, shape: Outline) -> Floats:
    """What each step typically takes, as shares of the resources added up."""
    packed = problem.packed
    by_move = (np.maximum(packed.extents[:, :, 1], 0) / (packed.axes["top"] + 1.0)).sum(axis=1)
    costs: Floats = by_move[packed.branches["move"][shape.step_branch]]
    return costs


def cheapest(groups: Ints, costs: Floats, count: int) -> tuple[Ints, Ints]:
    """The rows that are among the cheapest of their group, and the rank of each there."""
    order = np.lexsort((costs, groups))
    ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return order[ranks < count], ranks[ranks < count]


def distances(problem: Problem, shape: Outline) -> Floats:
    """(place, rewarding factor) -> how soon the factor can be made to pay."""
    costs, sources, trades = step_costs(problem, shape), shape.option_place[shape.step_option], shape.trades
    pays = np.array([len(rewards) > 0 for rewards in shape.rewards])[shape.step_reward]
    paying = np.isin(trades.factor, shape.rewarding) & pays[trades.step] & (trades.left >= 0)
    steps, columns = trades.step[paying], np.searchsorted(shape.rewarding, trades.factor[paying])
    distance = np.full((shape.places, len(shape.rewarding)), np.inf)
    np.minimum.at(distance, (sources[steps], columns), costs[steps])
    distance[shape.step_place[steps], columns] = 0.0

    hops = cheapest(sources * shape.places + shape.step_place, costs, 1)[0]
    chosen, ranks = cheapest(sources[hops], costs[hops], _HOPS)
    hops = hops[chosen]
    targets, lengths = np.zeros((_HOPS, shape.places), np.int64), np.full((_HOPS, shape.places, 1), np.inf)
    targets[ranks, sources[hops]], lengths[ranks, sources[hops], 0] = shape.step_place[hops], costs[hops]
    for _ in range(_ROUNDS):
        before = distance.copy()
        for target, length in zip(targets, lengths, strict=True):
            np.minimum(distance, distance[target] + length, out=distance)
        if np.array_equal(before, distance):
            break
    return distance


def remembering(shape: Outline, near: Ints) -> Memory:
    """`near` gives each place's factors, bit by bit."""
    bits, options = near.shape[1], len(shape.option_place)
    bit_of = np.zeros((shape.places, len(shape.weights)), np.int32)
    bit_of[np.arange(shape.places - 1)[:, None], near[:-1]] = 1 << np.arange(bits)
    trades, (needing, needed) = shape.trades, shape.unspent
    learning = bit_of[shape.step_place[trades.step], trades.factor] * shape.spent[trades.left]
    learnt = np.bincount(trades.step, learning, len(shape.step_place)).astype(np.int64)
    unspent = np.bincount(needing, bit_of[shape.option_place[needing], needed], options).astype(np.int64)
    # (bit, step) -> the bit that it becomes, if the step keeps it.
    carried = bit_of[shape.step_place, near.T[:, shape.option_place[shape.step_option]]] & ~learnt
    relevant = np.zeros(options, np.int64)
    np.bitwise_or.at(relevant, shape.step_option, (1 << np.arange(bits)) @ (carried != 0))
    relevant &= ~unspent

    owners, rest = counting(1 << (relevant[:, None] >> np.arange(bits) & 1).sum(axis=1))
    masks = np.zeros(len(owners), np.int64)
    for bit in range(bits):
        counts = relevant[owners] >> bit & 1
        masks |= (rest & counts) << bit
        rest >>= counts
    first_step = np.searchsorted(shape.step_option, np.arange(options + 1))
    counts = np.diff(first_step)[owners]
    rows, steps = counting(counts)
    steps += first_step[owners[rows]]
    following, set_bits = learnt[steps], masks[rows]
    for bit in range(bits):
        following |= (set_bits >> bit & 1) * carried[bit, steps]

    patterns = np.zeros(len(owners), PATTERN)
    patterns["option"], patterns["first_successor"] = owners, np.cumsum(counts) - counts
    patterns["ignored"] = ((1 << bits) - 1 & ~relevant & ~unspent)[owners]
    patterns["state"] = (masks | patterns["ignored"]) * shape.places + shape.option_place[owners]
    return Memory(near, patterns, following * shape.places + shape.step_place[steps])


def as_abstraction(shape: Outline, near: Ints) -> Abstraction:
    order = np.argsort(shape.codes)
    return Abstraction(shape.weights, shape.codes[order], order, np.ascontiguousarray(near), shape.spent)
