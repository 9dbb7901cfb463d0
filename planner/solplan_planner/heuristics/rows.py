"""Reading the packed task's tables many rows at a time, which is how heuristics cope with 100,000 rules."""

import numpy as np

from solplan_planner.kernels.jit import Array, Flags, Ints
from solplan_planner.task.model import Task
from solplan_planner.task.packed import Packed

ABSENT = np.iinfo(np.int64).min


def spans(first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """Every member of each range, after the number of the range that it is in."""
    counts = end - first
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (first + counts - np.cumsum(counts))[owners]


def counting(counts: Ints) -> tuple[Ints, Ints]:
    """The same for ranges from 0."""
    return spans(np.zeros_like(counts), counts)


def look_up(keys: Ints, values: Ints, wanted: Ints) -> Ints:
    """The value of each wanted key, or ABSENT."""
    if not len(keys):
        return np.full(len(wanted), ABSENT)
    order = np.argsort(keys, kind="stable")
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, values[found], ABSENT)


def facts_of(packed: Packed, rows: Array, kind: str) -> tuple[Ints, Ints, Ints]:
    """(row, factor, value) for each "test" or "change" of these rules, branches or payoffs."""
    owners, facts = spans(rows[f"first_{kind}"], rows[f"end_{kind}"])
    return owners, packed.facts["factor"][facts], packed.facts["value"][facts]


def fact_on(packed: Packed, table: Array, kind: str, rows: Ints, factors: Ints) -> Ints:
    """The test or change that each of these rows of a table has for a factor, or ABSENT."""
    owners, own_factors, values = facts_of(packed, table, kind)
    count = len(packed.factors)
    return look_up(owners * count + own_factors, values, rows * count + factors)


def passing(packed: Packed, tests: Ints, classes: Ints) -> Flags:
    passes: Flags = (tests == classes) | (tests == ABSENT)
    tabled = (tests < 0) & (tests != ABSENT)
    passes[tabled] = packed.tables[~tests[tabled] + classes[tabled]] != 0
    return passes


def after(packed: Packed, changes: Ints, classes: Ints) -> Ints:
    new = np.where(changes == ABSENT, classes, changes)
    tabled = new < 0
    new[tabled] = packed.tables[~new[tabled] + classes[tabled]]
    return new


def allowed_classes(packed: Packed, sizes: Ints, rules: Ints, factors: Ints) -> tuple[Ints, Ints]:
    """(pair, class) for each class of a factor in which its rule may apply."""
    tests = fact_on(packed, packed.rules, "test", rules, factors)
    first = np.maximum(tests, 0)
    pairs, classes = spans(first, np.where(tests >= 0, first + 1, sizes[factors]))
    passes = passing(packed, tests[pairs], classes)
    return pairs[passes], classes[passes]


def factor_sizes(task: Task) -> Ints:
    return np.array([factor.size for factor in task.factors.values()], np.int64)


def payoff_rows(task: Task, packed: Packed) -> tuple[Ints, Ints, Ints]:
    """The branch, the reward and the goal's flag of each packed payoff. The flag is -1 if it has none."""
    payoffs = [payoff for rule in task.rules for branch in rule.branches for payoff in branch.payoffs]
    return (
        spans(packed.branches["first_payoff"], packed.branches["end_payoff"])[0],
        np.array([payoff.reward for payoff in payoffs], np.int64),
        np.array([-1 if payoff.flag is None else payoff.flag for payoff in payoffs], np.int64),
    )
