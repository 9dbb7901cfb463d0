"""The task as a few factors see it: whatever depends on the other factors is taken to be possible."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from solplan_planner.task.model import Branch, Factor, Rule, changed, passes

Local: TypeAlias = tuple[int, ...]
"""A class for each factor in view."""


class Projection:
    """The reachable local states, each with the rules that can apply in it."""

    def __init__(self, view: Sequence[int], factors: Mapping[int, Factor], rules: Mapping[int, Rule]) -> None:
        self.view = view
        self.work = len(rules)
        # Index the rules by the factor that most of them test.
        key = max(
            range(len(view)), key=lambda i: sum(view[i] in r.guard for r in rules.values()), default=None
        )
        everywhere: list[int] = []
        by_class: dict[int, list[int]] = {}
        for number, rule in rules.items():
            if key is None or view[key] not in rule.guard:
                everywhere.append(number)
            else:
                for value in rule.guard[view[key]]:
                    by_class.setdefault(value, []).append(number)

        self.applicable: dict[Local, list[int]] = {}
        found = [tuple(factors[factor].initial for factor in view)]
        seen = set(found)
        for state in found:
            named = dict(zip(view, state, strict=True))
            candidates = everywhere if key is None else everywhere + by_class.get(state[key], [])
            self.work += len(candidates)
            self.applicable[state] = [n for n in candidates if passes(rules[n].guard, named)]
            for number in self.applicable[state]:
                for branch in rules[number].branches:
                    for successor in self._successors(state, branch):
                        if successor not in seen:
                            seen.add(successor)
                            found.append(successor)

    def after(self, state: Local, branch: Branch) -> Local:
        """The state after a branch's own changes."""
        changes = branch.changes
        return tuple(
            [changed(changes.get(factor), old) for factor, old in zip(self.view, state, strict=True)]
        )

    def _successors(self, state: Local, branch: Branch) -> Iterable[Local]:
        successors = [self.after(state, branch)]
        for payoff in branch.payoffs:
            if payoff.latches and payoff.flag in self.view:
                i = self.view.index(payoff.flag)
                successors += [(*s[:i], 1, *s[i + 1 :]) for s in successors]
        return successors


def reachable_classes(factor: int, size: int, rules: Iterable[Rule]) -> list[int]:
    """For each class of a factor, a bit for every class that it can turn into, itself included."""
    reach = [1 << value for value in range(size)]
    successors: list[set[int]] = [set() for _ in range(size)]
    for rule in rules:
        for branch in rule.branches:
            latched = any(payoff.latches and payoff.flag == factor for payoff in branch.payoffs)
            if latched or factor in branch.changes:
                for old in rule.guard.get(factor, range(size)):
                    successors[old].add(changed(branch.changes.get(factor, 1), old))
    order, growing = list(range(size)), True
    while growing:
        growing = False
        order.reverse()
        for old in order:
            before = reach[old]
            for new in successors[old]:
                reach[old] |= reach[new]
            growing |= reach[old] != before
    return reach
