"""Building the relaxed task, a whole array at a time.

Its facts are the classes, the tests that several classes pass, that a branch was taken, `TRUE` and `PAID`.
Its operators are the rules, in their own order, and free ones that derive the rest.
"""

import numpy as np

from solplan_planner.candidates.distant.determinisation import Determinisation
from solplan_planner.candidates.distant.relaxation import PAID, TRUE, Relaxation
from solplan_planner.heuristics.rows import spans
from solplan_planner.kernels.jit import Array, Ints
from solplan_planner.task.packed import Packed

_EFFECT = np.dtype([("fact", "i4"), ("operator", "i4"), ("cause", "i4")])
_TALLY = np.dtype([("work", "i8"), ("stamp", "i8"), ("plan_stamp", "i8"), ("cost", "f8"), ("guess", "f8")])


def relaxation_of(packed: Packed, model: Determinisation) -> Relaxation:
    rules, branches, payoffs, facts = packed.rules, packed.branches, packed.payoffs, packed.facts
    classes, nothing = len(packed.triggers) - 2, len(branches) + len(payoffs)
    first_class = packed.factors["first_class"]
    sizes = np.diff(first_class, append=classes)
    # Each distinct pair of a factor and a table gets a fact, which only the tests among them use.
    tabled = facts["value"] < 0
    pairs, numbers = np.unique(
        ~facts["value"][tabled] * len(sizes) + facts["factor"][tabled], return_inverse=True
    )
    fact_of = first_class[facts["factor"]] + facts["value"]
    fact_of[tabled] = classes + numbers
    changers, changes = spans(branches["first_change"], branches["end_change"])
    changers, changes = (part[model.chosen[changers]] for part in (changers, changes))
    payers, paid = spans(branches["first_payoff"], branches["end_payoff"])
    payers, paid = (part[model.rewards > 0] for part in (payers, paid))
    watched = np.union1d(payers, changers[tabled[changes]])
    taken = np.zeros(len(branches), np.int64)
    taken[watched] = classes + len(pairs) + np.arange(len(watched))
    graph = _Builder(classes + len(pairs) + len(watched) + 2)

    def tests(operators: Ints, owners: Array) -> None:
        which, positions = spans(owners["first_test"], owners["end_test"])
        graph.require(operators[which], fact_of[positions])

    def entries(factors: Ints, tables: Ints) -> tuple[Ints, Ints, Ints]:
        """For each entry of these tables: the number of the table, the class as a fact, and the entry."""
        which, positions = spans(tables, tables + sizes[factors])
        return which, (first_class[factors] - tables)[which] + positions, packed.tables[positions]

    tests(graph.operators(len(rules)), rules)
    plain = ~tabled[changes]
    graph.give(branches["rule"][changers[plain]], fact_of[changes[plain]], changers[plain])
    graph.give(branches["rule"][watched], taken[watched], watched)

    factors = facts["factor"][changes[~plain]]
    which, old, new = entries(factors, ~facts["value"][changes[~plain]])
    new = new + first_class[factors[which]]
    operators = graph.operators(np.count_nonzero(old != new))
    graph.require(operators, old[old != new])
    graph.require(operators, taken[changers[~plain][which[old != new]]])
    graph.give(operators, new[old != new], nothing)

    which, old, passing = entries(pairs % max(len(sizes), 1), pairs // max(len(sizes), 1))
    operators = graph.operators(np.count_nonzero(passing))
    graph.require(operators, old[passing != 0])
    graph.give(operators, classes + which[passing != 0], nothing)

    operators = graph.operators(len(paid))
    tests(operators, payoffs[paid])
    graph.require(operators, taken[payers])
    graph.give(operators, PAID, len(branches) + paid)
    latching = payoffs["latch"][paid] >= 0
    graph.give(operators[latching], first_class[payoffs["latch"][paid[latching]]] + 1, nothing)

    axes, chargers = np.nonzero(model.restores.T & model.chosen)
    return graph.build(_starts(axes, len(packed.axes)), chargers, len(branches), nothing + 1)


def _starts(owners: Array, count: int) -> Ints:
    return np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=count))]).astype(np.int64)


class _Builder:
    def __init__(self, facts: int) -> None:
        self._facts, self._count = facts, 0
        self._conditions: list[Ints] = []
        self._effects: list[Ints] = []

    def operators(self, count: int | np.integer) -> Ints:
        self._count += int(count)
        return np.arange(self._count - count, self._count)

    def require(self, operators: Ints, facts: Ints | int) -> None:
        self._conditions.append(np.stack(np.broadcast_arrays(operators, facts % self._facts)))

    def give(self, operators: Ints, facts: Ints | int, causes: Ints | int) -> None:
        self._effects.append(np.stack(np.broadcast_arrays(facts % self._facts, operators, causes)))

    def build(self, first_charger: Ints, chargers: Ints, branches: int, causes: int) -> Relaxation:
        self.require(np.setdiff1d(np.arange(self._count), np.hstack(self._conditions)[0]), TRUE)
        operators, facts = np.hstack(self._conditions)
        given = np.hstack(self._effects)
        effects = np.empty(given.shape[1], _EFFECT)
        effects["fact"], effects["operator"], effects["cause"] = given[:, np.argsort(given[1], kind="stable")]
        first_condition = _starts(operators, self._count)
        return Relaxation(
            first_condition,
            facts[np.argsort(operators, kind="stable")].astype(np.int32),
            _starts(facts, self._facts),
            operators[np.argsort(facts, kind="stable")].astype(np.int32),
            _starts(given[1], self._count),
            effects,
            first_charger,
            np.ascontiguousarray(chargers),
            np.zeros(causes, np.int64),
            np.diff(first_condition).astype(np.int32),
            np.zeros(self._count, np.int32),
            np.zeros(self._facts, np.int64),
            np.zeros(self._facts, np.int64),
            np.zeros((len(effects) + self._facts, 2), np.int64),
            np.zeros(self._facts, np.int64),
            np.zeros(self._facts, np.int64),
            np.zeros(branches, np.int64),
            np.zeros((2, len(first_charger) - 1)),
            np.zeros(1, _TALLY),
        )
