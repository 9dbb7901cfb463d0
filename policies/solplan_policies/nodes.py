"""Finding the node of a discrete state."""

from array import array
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import repeat
from operator import call, itemgetter
from struct import Struct
from typing import Any

from solplan_policies.contents import Contents, Value
from solplan_policies.errors import UnknownStateError, malformed


class Nodes:
    """An index from discrete states to node numbers.

    A look-up chains built-in calls and has no Python loop, which keeps large states within microseconds.
    """

    def __init__(self, contents: Contents) -> None:
        self._domains = contents.variables
        self._read_variables = _picker(list(contents.variables))
        self._unachieved = dict.fromkeys((goal.name for goal in contents.goals), False)
        variable_at = {name: k for k, name in enumerate(contents.variables)}
        goal_at = {name: k for k, name in enumerate(self._unachieved, len(variable_at))}
        self._read_groups = [
            _picker([*map(variable_at.__getitem__, g.variables), *map(goal_at.__getitem__, g.goals)])
            for g in contents.groups
        ]
        self._classes = [dict(group.classes) for group in contents.groups]

        highest = max((max(classes.values(), default=0) for classes in self._classes), default=0)
        typecode = "B" if highest < 256 else "I"
        key = Struct(f"{len(contents.groups)}{typecode}")
        self._pack = key.pack
        keys, size = array(typecode, contents.keys).tobytes(), key.size
        self._nodes = {keys[n * size : (n + 1) * size]: n for n in range(contents.node_count)}
        if len(self._nodes) != contents.node_count:
            raise malformed("two nodes have one key")

    def find(self, variables: Mapping[str, Value], achieved: Collection[str]) -> int:
        try:
            flags = self._unachieved.copy()
            for name in achieved:
                flags[name] = True
            if len(flags) == len(self._unachieved):
                state = (*self._read_variables(variables), *flags.values())
                parts = map(call, self._read_groups, repeat(state))
                return self._nodes[self._pack(*map(dict.__getitem__, self._classes, parts))]
        except (LookupError, TypeError):
            pass
        raise UnknownStateError(self._why_unknown(variables, achieved))

    def _why_unknown(self, variables: Mapping[str, Value], achieved: Collection[str]) -> str:
        if not isinstance(variables, Mapping):
            return "the variables must be a mapping from names to values"
        if isinstance(achieved, str) or not isinstance(achieved, Collection):
            return "the achieved goals must be a collection of names"
        for name, domain in self._domains.items():
            if name not in variables:
                return f"variable {name!r} is missing"
            if variables[name] not in domain:
                return f"variable {name!r} has the unknown value {variables[name]!r:.80}"
        for name in achieved:
            if not isinstance(name, str) or name not in self._unachieved:
                return f"the policy has no goal {name!r:.80}"
        state = ", ".join(f"{name}={variables[name]}" for name in self._domains)
        return f"the policy has no node for {state} (achieved: {', '.join(sorted(achieved)) or 'none'})"


def _picker(keys: Sequence[str] | Sequence[int]) -> Callable[[Any], tuple[Value, ...]]:
    """Like itemgetter, but a tuple for any number of keys."""
    if len(keys) > 1:
        return itemgetter(*keys)
    if not keys:
        return lambda _: ()
    key = keys[0]
    return itemgetter(slice(key, key + 1)) if isinstance(key, int) else lambda items: (items[key],)
