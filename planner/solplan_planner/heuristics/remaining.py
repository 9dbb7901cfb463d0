"""The paper's heuristic: the sum of the rewards that can still be had.

A goal counts only while the factor that remembers it can still get there, and so does any reward that changes
a factor for good. Rewards that can be collected again and again are bounded by how often the resources allow.
Those of steps that draw nothing down are counted with the last step before them that did.
"""

from collections.abc import Iterator
from math import prod

import numpy as np

from solplan_planner.heuristics.guide import Guide, Problem
from solplan_planner.heuristics.rows import (
    allowed_classes,
    fact_on,
    factor_sizes,
    look_up,
    passing,
    payoff_rows,
)
from solplan_planner.heuristics.transitions import Transitions, components, transitions
from solplan_planner.kernels.bounds import PRICED, Bounds, new_bounds, no_abstraction, nothing_solved
from solplan_planner.kernels.jit import Flags, Floats, Ints
from solplan_planner.task.model import Task, greatest
from solplan_planner.task.packed import Packed


def remaining_rewards(problem: Problem) -> Iterator[Guide]:
    yield Guide(problem.remaining)


def remaining_bounds(task: Task, packed: Packed) -> Bounds:
    prices, constant, rates = _split_rewards(task, packed)
    tops = np.array([a.top for a in task.axes], np.float64)
    axis = int(np.argmax(rates * tops))
    constant += float(np.delete(rates * tops, axis).sum())
    table = np.array([(axis, task.axes[axis].top + 1, 0, 0, rates[axis])], PRICED)
    return new_bounds(
        1.0, table, np.array([constant]), prices[:, None].copy(), no_abstraction(), nothing_solved()
    )


def _split_rewards(task: Task, packed: Packed) -> tuple[Floats, float, Floats]:
    """The most left to earn, in three parts: by each factor's class, in any state, and for each level."""
    sizes, branches = factor_sizes(task), packed.branches
    rows = transitions(packed, sizes)
    payers, rewards, flags = payoff_rows(task, packed)
    most = np.array([max([0.0, *(greatest(task, piece) for piece in reward)]) for reward in task.rewards])
    amounts, ends = most[rewards], branches["ends"] != 0
    free = ~ends & (branches["draws"] == 0)

    prices, owned = _one_way_prices(packed, sizes, rows, payers, amounts, flags)
    staged, rest = free[payers] & ~owned, ~owned
    if staged.any():
        ahead, owned = _one_way_prices(
            packed, sizes, rows.where(free[rows.branch]), payers, amounts * staged, np.full(len(flags), -1)
        )
        prices, rest = prices + ahead, rest & ~(staged & owned)
    pay = np.bincount(payers, amounts * rest, len(branches)).astype(np.float64)
    chain = pay[free].max(initial=0.0) * _longest_free_chain(sizes, rows, free)
    constant = float(chain + pay[ends].max(initial=0.0))
    if staged.any():
        rise = np.zeros(rows.write.max(initial=0) + 1)
        np.maximum.at(rise, rows.write, ahead[rows.new] - ahead[rows.old])
        writes, first = np.unique(rows.write, return_index=True)
        pay += np.bincount(rows.branch[first], rise[writes], len(branches))

    drawing = ~ends & ~free
    least = packed.extents[branches["move"][drawing], :, 0] * packed.axes["falling"]
    scarcest = (least / (packed.axes["top"] + 1.0)).argmax(axis=1)
    rates = np.zeros(len(task.axes))
    np.maximum.at(rates, scarcest, (pay[drawing] + chain) / least[np.arange(len(least)), scarcest])
    return prices, constant, rates


def _one_way_prices(
    packed: Packed, sizes: Ints, rows: Transitions, payers: Ints, amounts: Floats, flags: Ints
) -> tuple[Floats, Flags]:
    """The most that each class can collect by steps that `rows` cannot undo, and the payoffs so counted."""
    classes = int(sizes.sum())
    component = components(rows, classes)
    undone = np.bincount(rows.write, (component[rows.old] == component[rows.new]) | ~rows.certain)
    for_good = rows.where(undone[rows.write] == 0)
    owners = np.where(flags >= 0, flags, look_up(for_good.branch, for_good.factor, payers))
    payoffs = np.flatnonzero(owners >= 0)

    # What each branch pays to its owner from each class.
    factors = owners[payoffs]
    pairs, old = allowed_classes(packed, sizes, packed.branches["rule"][payers[payoffs]], factors)
    paid = passing(packed, fact_on(packed, packed.payoffs, "test", payoffs, factors)[pairs], old)
    keys = payers[payoffs[pairs]] * classes + packed.factors["first_class"][factors[pairs]] + old
    keys, key_of = np.unique(keys, return_inverse=True)
    pay = np.append(np.bincount(key_of, amounts[payoffs[pairs]] * paid, len(keys)), 0.0)

    most = np.zeros(classes)
    branches, old = np.divmod(keys, max(classes, 1))
    last = packed.branches["ends"][branches] != 0
    np.maximum.at(most, component[old[last]], pay[:-1][last])
    rows = rows.where(component[rows.old] != component[rows.new])
    edges, edge_of = np.unique(component[rows.old] * classes + component[rows.new], return_inverse=True)
    gains = np.zeros(len(edges))
    found = look_up(keys, np.arange(len(keys)), rows.branch * classes + rows.old)
    np.maximum.at(gains, edge_of, pay[np.maximum(found, -1)])
    longest = most.tolist()
    for edge, gain in zip(edges.tolist(), gains.tolist(), strict=True):
        source, target = divmod(edge, classes)
        longest[source] = max(longest[source], gain + longest[target])
    return np.array(longest, np.float64)[component], owners >= 0


def _longest_free_chain(sizes: Ints, rows: Transitions, free: Flags) -> float:
    """A bound on the steps in a row that draw nothing down: they never return to a state."""
    written = np.unique(rows.factor[free[rows.branch]])
    return float(min(prod(sizes[written].tolist()), 2**31))
