"""Solving an abstraction on one axis, and following its policy.

On a coarse axis an amount is some whole cells and a remainder, and a step arrives in one of two cells. So a
state is worth at least what it is one cell lower. The remainders are not given away: a cell has a price,
which a step pays for its remainder and which a state is refunded for sliding down a cell.
"""

from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.jit import Array, Floats, Ints, inline, kernel, summing
from solplan_planner.kernels.references import by_reference

OPTION = np.dtype(
    [(name, "i4") for name in ("low", "high", "first_step", "end_step", "first_pattern", "end_pattern")]
)
STEP = np.dtype(
    [
        *((name, "i4") for name in ("least", "count", "first_odds", "curve", "place", "unused")),
        *((name, "f8") for name in ("probability", "gain")),
    ]
)
"""Its shifts are `count` in a row from `least`. Its gain is its constant reward and its trades."""
PATTERN = np.dtype([(name, "i4") for name in ("option", "state", "ignored", "first_successor")])
"""Its state has all the bits set that it ignores."""
STOP = -1
"""The choice that stops or, on a coarse axis, slides. Any other is a pattern."""
PADDING = 16
"""Zeros after each move's odds and each row of cells, so that an expectation is whole vector instructions."""
PASSES = 100
"""How often a level may be revisited before it must have settled. Enough for a free retry at even odds."""


@by_reference
class Machine(NamedTuple):
    steps: Array
    patterns: Array
    successors: Ints
    odds: Floats
    """Each move's, from its largest shift to its least, which is the order of the cells that they reach."""
    survival: Floats
    remainders: Floats
    """At each shift, over it and all smaller ones: the sum of the odds, and of odds times remainders."""
    curves: Floats
    """(curve, cell) -> a reward that depends on the level."""
    penalty: float
    places: int
    coarse: bool


@by_reference
class Tables(NamedTuple):
    values: Floats
    """(state, cell)."""
    choices: Array
    chances: Array
    """Both (cell, state)."""
    best: Floats
    """The values in the cell that is being solved."""
    q: Floats
    changed: Ints
    """place -> the last pass over the cell in which it improved."""


@summing
def _expectation(table: Floats, row: int, cell: int, odds: Floats, first: int, count: int) -> float:
    # Unsigned indices spare numba's check for negative ones, which would keep the loop from being vectorised.
    if count == 1:
        return float(odds[np.uint64(first)] * table[np.uint64(row), np.uint64(cell)])
    total = 0.0
    for i in range(count if count < 4 else (count + PADDING - 1) & -PADDING):
        total += odds[np.uint64(first + i)] * table[np.uint64(row), np.uint64(cell + i)]
    return total


@inline
def _weigh(machine: Machine, tables: Tables, options: Array, number: int, cell: int, price: float) -> None:
    """Write the Q of each of an option's patterns."""
    option, q, values, odds = options[np.uint64(number)], tables.q, tables.values, machine.odds
    width, patterns = (
        option["end_step"] - option["first_step"],
        option["end_pattern"] - option["first_pattern"],
    )
    successors, row = (
        machine.successors,
        machine.patterns[np.uint64(option["first_pattern"])]["first_successor"],
    )
    for each in range(option["first_step"], option["end_step"]):
        step, offset = machine.steps[np.uint64(each)], each - option["first_step"]
        count = max(min(step["count"], cell - step["least"] + 1), 0)
        first, lowest = step["first_odds"] + step["count"] - count, cell - step["least"] - count + 1
        flat = -machine.penalty
        if count:
            flat += machine.survival[np.uint64(first)] * (step["gain"] + machine.penalty)
            flat -= machine.remainders[np.uint64(first)] * price
            if step["curve"] >= 0:
                flat += _expectation(machine.curves, step["curve"], lowest, odds, first, count)
        probability = step["probability"]
        for i in range(patterns):
            state = successors[np.uint64(row + i * width + offset)]
            value = flat + _expectation(values, state, lowest, odds, first, count)
            q[np.uint64(i)] = probability * value + (q[np.uint64(i)] if offset else 0.0)


@inline
def _share_downwards(machine: Machine, best: Floats, chosen: Array) -> None:
    """Whatever a state can do, it can also do with fewer factors spent."""
    half = machine.places
    while half < len(best):
        for first in range(0, len(best), 2 * half):
            for i in range(half):
                clear, spent = np.uint64(first + i), np.uint64(first + half + i)
                own, other, own_choice, other_choice = best[clear], best[spent], chosen[clear], chosen[spent]
                best[clear] = other if other > own else own
                chosen[clear] = other_choice if other > own else own_choice
        half *= 2


@inline
def _offer_to_all(
    machine: Machine, tables: Tables, number: int, cell: int, value: float, gain: float
) -> bool:
    """Offer a pattern to every state that it fits. True if one improves by more than a share `gain`."""
    pattern, improved = machine.patterns[number], False
    cleared = int(pattern["ignored"])
    while cleared >= 0:
        state = np.uint64(pattern["state"] - cleared * machine.places)
        if value > tables.best[state] * (1 + gain):
            tables.best[state] = tables.values[state, np.uint64(cell)] = value
            tables.choices[np.uint64(cell), state], improved = number, True
        cleared = (cleared - 1) & pattern["ignored"] if cleared else -1
    return improved


@kernel
def solve_cells(
    machine: Machine,
    tables: Tables,
    options: Array,
    drawing: int,
    price: float,
    gain: float,
    first: int,
    end: int,
) -> bool:
    """Fill in the values of some cells, after all lower ones. False if one does not settle.

    The first `drawing` options always lower the cell. The others may not, and are repeated until no
    value improves by a share `gain`.
    """
    best, values, q, patterns = tables.best, tables.values, tables.q, machine.patterns
    for cell in range(first, end):
        chosen, slides = tables.choices[cell], machine.coarse and cell > 0
        for state in range(len(best)):
            best[state], chosen[state] = (best[state] if slides else 0.0) + price, STOP
        for turn in range(PASSES + 1):
            improved = False
            for number in range(drawing if turn else 0, len(options) if turn else drawing):
                option = options[np.uint64(number)]
                due = option["low"] <= cell < option["high"]
                if due and turn > 1:
                    due = False
                    for each in range(option["first_step"], option["end_step"]):
                        due |= tables.changed[machine.steps[each]["place"]] >= turn - 1
                if not due:
                    continue
                _weigh(machine, tables, options, number, cell, price)
                for pattern in range(option["first_pattern"], option["end_pattern"]):
                    value = q[np.uint64(pattern - option["first_pattern"])]
                    top = np.uint64(patterns[np.uint64(pattern)]["state"])
                    held, choice = best[top], chosen[top]
                    if not turn:
                        best[top], chosen[top] = max(held, value), pattern if value > held else choice
                    elif value > held and _offer_to_all(machine, tables, pattern, cell, value, gain):
                        tables.changed[patterns[pattern]["state"] % machine.places], improved = turn, True
            if not turn:
                _share_downwards(machine, best, chosen)
                for state in range(len(best)):
                    values[np.uint64(state), np.uint64(cell)] = best[state]
                for place in range(machine.places):
                    tables.changed[place] = 0
            elif not improved:
                break
        if improved:
            return False
    return True


@kernel
def follow(machine: Machine, tables: Tables, options: Array, top: int, uses: Floats) -> float:
    """Follow the policy from `tables.chances`, using them up, and count how often it takes each step.

    Returns the cells that it slides, less the remainders that it pays for.
    """
    slid = 0.0
    for cell in range(top, -1, -1):
        chances, turn, again = tables.chances[cell], 0, True
        while again:
            turn, again = turn + 1, False
            for state in range(len(chances)):
                if chances[state] == 0:
                    continue
                chance, choice = chances[state], tables.choices[cell, state]
                chances[state] = 0
                if chance < 1e-8 or turn > PASSES:
                    continue
                if choice == STOP:
                    slid += chance
                    if machine.coarse and cell:
                        tables.chances[cell - 1, state] += chance
                    continue
                pattern = machine.patterns[choice]
                option = options[pattern["option"]]
                for each in range(option["first_step"], option["end_step"]):
                    step, share = machine.steps[each], chance * machine.steps[each]["probability"]
                    count = min(step["count"], cell - step["least"] + 1)
                    if count <= 0:
                        continue
                    first, lowest = (
                        step["first_odds"] + step["count"] - count,
                        cell - step["least"] - count + 1,
                    )
                    uses[each] += share * machine.survival[first]
                    slid -= share * machine.remainders[first]
                    following = machine.successors[pattern["first_successor"] + each - option["first_step"]]
                    for i in range(count):
                        tables.chances[lowest + i, following] += share * machine.odds[first + i]
                    again |= step["least"] == 0
    return slid


@kernel
def widen(machine: Machine, tables: Tables, cells: int, low: Ints, high: Ints) -> None:
    """Widen each option's range of cells to all those in which some state chooses it."""
    for cell in range(cells):
        for choice in tables.choices[cell]:
            if choice != STOP:
                option = machine.patterns[choice]["option"]
                low[option], high[option] = min(low[option], cell), max(high[option], cell + 1)
