"""What each branch can do to each factor alone, whatever the other factors hold."""

from typing import NamedTuple

import numpy as np

from solplan_planner.heuristics.rows import after, allowed_classes, facts_of, spans
from solplan_planner.kernels.jit import Flags, Ints
from solplan_planner.task.packed import Packed


class Transitions(NamedTuple):
    """A row for each class that a write can find. Classes are numbered through all the factors."""

    write: Ints
    """Numbers the pairs of a branch and a factor that it writes."""
    branch: Ints
    factor: Ints
    old: Ints
    new: Ints
    certain: Flags
    """False for the flag of a goal that the branch only may achieve."""

    def where(self, kept: Flags) -> "Transitions":
        return Transitions(*(column[kept] for column in self))  # type: ignore[arg-type]


def transitions(packed: Packed, sizes: Ints) -> Transitions:
    branches, factors, changes = facts_of(packed, packed.branches, "change")
    payers = spans(packed.branches["first_payoff"], packed.branches["end_payoff"])[0]
    latching, certain = packed.payoffs["latch"] >= 0, len(branches)
    branches = np.concatenate([branches, payers[latching]])
    factors = np.concatenate([factors, packed.payoffs["latch"][latching]])
    changes = np.concatenate([changes, np.ones(latching.sum(), np.int64)])
    writes, old = allowed_classes(packed, sizes, packed.branches["rule"][branches], factors)
    first = packed.factors["first_class"][factors[writes]]
    new = after(packed, changes[writes], old)
    return Transitions(writes, branches[writes], factors[writes], first + old, first + new, writes < certain)


def components(rows: Transitions, classes: int) -> Ints:
    """Number the sets of classes that can turn into one another, so that no row leads to a higher number."""
    old, new = np.divmod(np.unique(rows.old * classes + rows.new), max(classes, 1))
    first, targets = np.searchsorted(old, np.arange(classes + 1)).tolist(), new.tolist()
    # Tarjan's algorithm, without recursion. `low` is 0 before a visit, and too high to matter once placed.
    low, component, placed, waiting = [0] * classes, [0] * classes, 0, []
    for root in range(classes):
        calls = [] if low[root] else [(root, -1, 0)]
        while calls:
            here, edge, depth = calls.pop()
            if edge < 0:
                waiting.append(here)
                edge, depth = first[here], len(waiting)
                low[here] = depth
            while edge < first[here + 1] and low[targets[edge]]:
                low[here], edge = min(low[here], low[targets[edge]]), edge + 1
            if edge < first[here + 1]:
                calls += [(here, edge, depth), (targets[edge], -1, 0)]
            elif low[here] == depth:
                for member in waiting[depth - 1 :]:
                    low[member], component[member] = classes + 1, placed
                del waiting[depth - 1 :]
                placed += 1
    return np.array(component, np.int64)
