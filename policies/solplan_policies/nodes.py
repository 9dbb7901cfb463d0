"""Finding the node of a discrete state."""

from array import array
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import compress
from operator import itemgetter
from typing import NamedTuple

from solplan_policies.contents import ANY, Contents, Group, Value
from solplan_policies.errors import UnknownStateError
from solplan_policies.matching import matcher

# Larger joined tables make look-ups faster, and loading slower.
_MAX_JOINED_ROWS = 256
_MAX_JOINED_GROUPS = 16
# A combination that the tables lack is added when it is met. This many take about a megabyte.
_MAX_ADDED_ROWS = 4096


class _Row(NamedTuple):
    values: tuple[Value, ...]
    goal_bits: int
    key: bytes


class _Part(NamedTuple):
    """One or more neighbouring groups, with the bytes that each combination adds to a state's key."""

    groups: tuple[Group, ...]
    variables: tuple[str, ...]
    goal_mask: int
    rows: list[_Row]


class Nodes:
    """An index from discrete states to node numbers."""

    def __init__(self, contents: Contents) -> None:
        self._domains = {name: frozenset(values) for name, values in contents.variables.items()}
        self._goal_bits = {goal.name: 1 << k for k, goal in enumerate(contents.goals)}
        highest = max((max(group.classes.values(), default=0) for group in contents.groups), default=0)
        self._typecode = "b" if highest < 2**7 else "h" if highest < 2**15 else "i"
        parts = _joined([self._part(group) for group in contents.groups])
        self._tables = [
            (part.goal_mask, _reader(part.variables), _table(part), part.groups) for part in parts
        ]
        self._spare_rows = _MAX_ADDED_ROWS
        self._match = matcher(array(self._typecode, contents.keys), contents.node_count)

    def find(self, variables: Mapping[str, Value], achieved: Collection[str]) -> int:
        node = self.get(variables, achieved)
        if node is None:
            raise UnknownStateError(self._why_unknown(variables, achieved))
        return node

    def get(self, variables: Mapping[str, Value], achieved: Collection[str]) -> int | None:
        """None for a state without a node. It still raises for what is no state of the mission."""
        try:
            bits, key = 0, b""
            for name in achieved:
                bits |= self._goal_bits[name]
            for mask, read, table, groups in self._tables:
                try:
                    key += table[bits & mask][read(variables)]
                except KeyError:
                    key += (classes := self._unlisted(groups, variables, bits))
                    if self._spare_rows > 0:
                        self._spare_rows -= 1
                        table.setdefault(bits & mask, {})[read(variables)] = classes
        except (LookupError, TypeError):
            raise UnknownStateError(self._why_unknown(variables, achieved)) from None
        try:
            return self._match(key)
        except KeyError:
            return None

    def _unlisted(self, groups: Sequence[Group], variables: Mapping[str, Value], bits: int) -> bytes:
        """The classes of groups of which some lack the state's combination. Only ANY matches those."""
        classes = array(self._typecode)
        for group in groups:
            if not all(variables[name] in self._domains[name] for name in group.variables):
                raise LookupError
            values = [variables[name] for name in group.variables]
            flags = [bool(bits & self._goal_bits[name]) for name in group.goals]
            classes.append(group.classes.get((*values, *flags), ANY))
        return classes.tobytes()

    def _part(self, group: Group) -> _Part:
        bits, count = [self._goal_bits[name] for name in group.goals], len(group.variables)
        rows = [
            _Row(state[:count], sum(compress(bits, state[count:])), array(self._typecode, [number]).tobytes())
            for state, number in group.classes.items()
        ]
        return _Part((group,), tuple(group.variables), sum(bits), rows)

    def _why_unknown(self, variables: Mapping[str, Value], achieved: Collection[str]) -> str:
        if not isinstance(variables, Mapping):
            return "the variables must be a mapping from names to values"
        if isinstance(achieved, str) or not isinstance(achieved, Collection):
            return "the achieved goals must be a collection of names"
        for name, domain in self._domains.items():
            if name not in variables:
                return f"variable {name!r} is missing"
            if variables[name] not in tuple(domain):  # The value may be unhashable.
                return f"variable {name!r} has the unknown value {variables[name]!r:.80}"
        for name in achieved:
            if not isinstance(name, str) or name not in self._goal_bits:
                return f"the policy has no goal {name!r:.80}"
        state = ", ".join(f"{name}={variables[name]}" for name in self._domains)
        return f"the policy has no node for {state} (achieved: {', '.join(sorted(achieved)) or 'none'})"


def _joined(parts: Sequence[_Part]) -> Iterator[_Part]:
    """Small groups multiplied out, since a look-up's time goes by the number of tables."""
    last = _Part((), (), 0, [_Row((), 0, b"")])
    for part in parts:
        if len(last.rows) * len(part.rows) > _MAX_JOINED_ROWS or len(last.groups) == _MAX_JOINED_GROUPS:
            yield last
            last = part
        else:
            rows = [
                _Row(a.values + b.values, a.goal_bits | b.goal_bits, a.key + b.key)
                for a in last.rows
                for b in part.rows
            ]
            variables = last.variables + part.variables
            last = _Part(last.groups + part.groups, variables, last.goal_mask | part.goal_mask, rows)
    yield last


def _reader(names: Sequence[str]) -> Callable[[Mapping[str, Value]], object]:
    return itemgetter(*names) if names else lambda _: ()


def _table(part: _Part) -> dict[int, dict[object, bytes]]:
    table: dict[int, dict[object, bytes]] = {}
    for values, goal_bits, key in part.rows:
        # itemgetter gives a lone value bare, not in a tuple.
        table.setdefault(goal_bits, {})[values[0] if len(values) == 1 else values] = key
    return table
