"""A policy's nodes and trees in words. For people: flying a policy needs none of this."""

from collections.abc import Iterable, Sequence
from math import inf

from solplan_policies.contents import ANY, Contents, Group, Resource, Value
from solplan_policies.trees import Leaf

MAX_ALTERNATIVES = 4
MAX_NAMES = 4


class StateNames:
    """Describes the discrete states of each node."""

    def __init__(self, contents: Contents) -> None:
        self._keys = contents.keys
        self._groups = [_GroupNames(group) for group in contents.groups]

    def at_start(self) -> list[str]:
        return self.terms(0)

    def terms(self, node: int) -> list[str]:
        return [
            term for group, k in zip(self._groups, self._key(node), strict=True) for term in group.terms(k)
        ]

    def changes(self, node: int) -> list[str]:
        """What sets a node apart from the start, among the groups that it does not ignore."""
        parts = zip(self._groups, self._key(node), self._key(0), strict=True)
        return [
            term for group, k, start in parts for term in group.terms(k) if term not in group.terms(start)
        ]

    def ignored(self, node: int) -> list[str]:
        """The variables that a node ignores, and the goals of ignored groups that have no variable."""
        parts = zip(self._groups, self._key(node), strict=True)
        return [name for group, k in parts if k == ANY for name in group.names]

    def _key(self, node: int) -> Sequence[int]:
        return self._keys[node * len(self._groups) : (node + 1) * len(self._groups)]


class _GroupNames:
    """Names a class by few of its variables and goals: enough to tell it from the group's other classes.

    Sets of the group's combinations are the bits of integers.
    """

    def __init__(self, group: Group) -> None:
        self._group = group
        self.names = group.variables or [f"goal {name}" for name in group.goals]
        self._rows = sorted(group.classes, key=str)
        self._all = (1 << len(self._rows)) - 1
        self._columns = [*zip(*self._rows, strict=True), tuple(map(group.classes.__getitem__, self._rows))]
        self._sets: dict[tuple[int, Value], int] = {}
        self._terms: dict[int, list[str]] = {ANY: []}

    def terms(self, number: int) -> list[str]:
        """Statements that all hold in the class."""
        if number not in self._terms:
            left = members = self._having(-1, number)
            alternatives: list[list[str]] = []
            while left and len(alternatives) < MAX_ALTERNATIVES:
                facts = self._telling_facts(self._rows[left.bit_length() - 1], self._all & ~members)
                left &= ~self._matching(facts)
                alternatives.append([self._fact(*fact) for fact in facts])
            common = [t for t in alternatives[0] if not left and all(t in other for other in alternatives)]
            rest = sorted(" and ".join(t for t in terms if t not in common) for terms in alternatives)
            either = [f"({' or '.join([*rest, '...'] if left else rest)})"] if all(rest) else []
            self._terms[number] = common + either
        return self._terms[number]

    def _telling_facts(self, row: tuple[Value, ...], others: int) -> list[tuple[int, Value]]:
        facts = list(enumerate(row))
        # What is false goes first, since "x" says more to a reader than "not y and not z".
        for fact in sorted(facts, key=lambda fact: fact[1] is not False):
            fewer = [kept for kept in facts if kept != fact]
            if not self._matching(fewer) & others:
                facts = fewer
        return facts

    def _matching(self, facts: Iterable[tuple[int, Value]]) -> int:
        rows = self._all
        for fact in facts:
            rows &= self._having(*fact)
        return rows

    def _having(self, column: int, value: Value) -> int:
        if (column, value) not in self._sets:
            bits = "".join("1" if item == value else "0" for item in reversed(self._columns[column]))
            self._sets[column, value] = int(bits, 2)
        return self._sets[column, value]

    def _fact(self, column: int, value: Value) -> str:
        variables, goals = self._group.variables, self._group.goals
        if column < len(variables):
            return fact(variables[column], value)
        return f"goal {goals[column - len(variables)]} {'achieved' if value else 'open'}"


def some_of(names: Sequence[str]) -> str:
    """The first few names, and a count of the rest."""
    rest = len(names) - MAX_NAMES
    return ", ".join(names) if rest <= 1 else f"{', '.join(names[:MAX_NAMES])} and {rest} more"


def fact(variable: str, value: Value) -> str:
    if isinstance(value, bool):
        return variable if value else f"not {variable}"
    return f"{variable} = {value}"


def merged(leaves: Iterable[Leaf], resources: Sequence[Resource]) -> list[Leaf]:
    """The leaves that a level can fall in, with neighbours that make one box and agree joined."""
    boxes = [leaf for leaf in leaves if all(x <= r.max for x, r in zip(leaf.low, resources, strict=True))]
    for axis in reversed(range(len(resources))):
        joined: dict[object, Leaf] = {}
        for box in sorted(boxes, key=lambda box: box.low[axis]):
            side = box.action, box.low[:axis], box.low[axis + 1 :], box.high[:axis], box.high[axis + 1 :]
            before = joined.pop((side, box.low[axis]), box)
            joined[side, box.high[axis]] = Leaf(box.action, before.low, box.high)
        boxes = list(joined.values())
    return sorted(boxes, key=lambda box: box.low, reverse=True)


def condition(leaf: Leaf, resources: Sequence[Resource]) -> list[str]:
    """The leaf's bounds, such as "20 <= time < 45", leaving out those that always hold."""
    terms = []
    for r, low, high in zip(resources, leaf.low, leaf.high, strict=True):
        high = high if high <= r.max else inf
        if low > 0 and high < inf:
            terms.append(f"{decimal(low)} <= {r.name} < {decimal(high)}")
        elif low > 0:
            terms.append(f"{r.name} >= {decimal(low)}")
        elif high < inf:
            terms.append(f"{r.name} < {decimal(high)}")
    return terms


def decimal(number: float) -> str:
    """The shortest decimal that is this float."""
    return repr(float(number)).removesuffix(".0")
