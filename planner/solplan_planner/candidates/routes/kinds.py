"""Questions about all of a task's rules at once. A map has tens of thousands, too many to ask one by one."""

from collections.abc import Sequence

import numpy as np

from solplan_planner.heuristics import rows
from solplan_planner.kernels.jit import Array, Flags, Ints
from solplan_planner.task.packed import Packed


def spans(records: Array, name: str) -> tuple[Ints, Ints]:
    """Every index from each record's `first_NAME` to its `end_NAME`, and before that, the record of each."""
    return rows.spans(records[f"first_{name}"], records[f"end_{name}"])


def rules_allowing(packed: Packed, factor: int, size: int) -> Flags:
    """(class, rule) -> whether the rule's guard lets the factor have that class."""
    rules, tests = spans(packed.rules, "test")
    own = packed.facts["factor"][tests] == factor
    rules, values = rules[own], packed.facts["value"][tests[own]]
    allowed = np.ones((size, len(packed.rules)), np.bool_)
    allowed[:, rules] = False
    allowed[values[values >= 0], rules[values >= 0]] = True
    allowed[:, rules[values < 0]] = packed.tables[np.arange(size)[:, None] + ~values[values < 0]]
    return allowed


def kinds_of_rule(packed: Packed, untested: Sequence[int]) -> tuple[Ints, Ints]:
    """The first rule of each kind, and the kind of each rule.

    Rules are of one kind if they differ only in their amounts, their levels and their tests of these factors.
    """
    facts, branches, payoffs = packed.facts, packed.branches, packed.payoffs
    every_fact = _mixed(facts["factor"], facts["value"])

    def total(records: Array, name: str, codes: Array) -> Array:
        owners, items = spans(records, name)
        sums = np.zeros(len(records), np.uint64)
        np.add.at(sums, owners, codes[items])
        return sums

    paid = _mixed(
        total(payoffs, "test", every_fact), payoffs["first_piece"], payoffs["latch"], payoffs["constant"]
    )
    effects = _mixed(
        total(branches, "change", every_fact),
        total(branches, "payoff", paid),
        branches["ends"],
        branches["probability"],
        np.arange(len(branches)) - packed.rules["first_branch"][branches["rule"]],
    )
    codes = total(packed.rules, "test", every_fact * ~np.isin(facts["factor"], untested))
    np.add.at(codes, branches["rule"], effects)
    _, first, kind = np.unique(codes, return_index=True, return_inverse=True)
    return first, kind


def _mixed(*columns: Array) -> Array:
    """A 64-bit hash of each row."""
    codes = np.full(len(columns[0]), len(columns), np.uint64)
    for column in (*columns, columns[0]):
        codes = (codes + np.ascontiguousarray(column).view(np.uint64)) * np.uint64(0x2545F4914F6CDD1D)
        codes ^= codes >> np.uint64(32)
    return codes
