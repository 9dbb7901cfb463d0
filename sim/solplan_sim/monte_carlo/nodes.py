"""Finding the policy's node for many states at once.

A state's key holds its class in each of the policy's groups. Where a node ignores a group, its key has all
that field's bits set, and those bits are its pattern. It matches the keys that equal its own once ORed with
it.
"""

from collections.abc import Mapping
from itertools import chain

import numpy as np

from solplan_policies.contents import ANY, Contents, Value
from solplan_sim.monte_carlo.tables import MISSING, Fields, Lists, RowDict, distinct_rows
from solplan_sim.monte_carlo.ticks import Integers

UNKNOWN = MISSING


class Classes:
    """Keeps the keys of states in step with their variables and goals."""

    def __init__(
        self,
        contents: Contents,
        fields: Fields,
        variables: Mapping[str, tuple[int, Mapping[Value, int]]],
        goals: Mapping[str, int],
    ) -> None:
        """`variables` gives each one's field and the numbers of its values, and `goals` each one's field."""
        self.numbers = [np.unique(np.fromiter(g.classes.values(), np.intp)) for g in contents.groups]
        """By group, its classes. A key holds a class's place here."""
        self.fields = Fields(list(map(len, self.numbers)))
        self.group_of: dict[int, int] = {}
        """By the field of a variable or goal."""
        self._masks, rows, classes = fields.blank(len(contents.groups)), [], []
        for k, group in enumerate(contents.groups):
            members = [variables[name] for name in group.variables]
            members += [(goals[name], {False: 0, True: 1}) for name in group.goals]
            self.group_of |= {field: k for field, _ in members}
            self._masks[k] = fields.row({field: fields.full[field] for field, _ in members})
            for values, number in group.classes.items():
                row = {f: known.get(v, MISSING) for (f, known), v in zip(members, values, strict=True)}
                if MISSING not in row.values():
                    rows.append([*fields.row(row), k])
                    classes.append(np.searchsorted(self.numbers[k], number))
        self._classes = RowDict(
            np.array(rows, np.intp).reshape(-1, fields.width + 1), np.array(classes, np.intp)
        )

    def update(self, rows: Integers, keys: Integers, places: Integers, groups: Integers) -> None:
        found = self._classes.get(
            np.column_stack([rows.take(places, 0) & self._masks.take(groups, 0), groups])
        )
        # A combination that the group lacks gets all bits set, which only a node that ignores it matches.
        self.fields.write(keys, places, groups, found & self.fields.full[groups])


class Nodes:
    def __init__(self, contents: Contents, classes: Classes) -> None:
        self._fields, self._count = classes.fields, contents.node_count
        nodes = np.arange(self._count)
        stored = np.asarray(contents.keys).reshape(self._count, len(contents.groups))
        keys, patterns = self._fields.blank(self._count), self._fields.blank(self._count)
        for group, numbers in enumerate(classes.numbers):
            ignored = self._fields.full[group] * (stored[:, group].astype(np.intp) == ANY)
            self._fields.write(patterns, nodes, group, ignored)
            self._fields.write(keys, nodes, group, np.searchsorted(numbers, stored[:, group]) | ignored)
        self._nodes = RowDict(keys, nodes)
        self._first_nodes, which = distinct_rows(patterns)
        self._patterns = patterns[self._first_nodes]
        if len(self._patterns) > 1:
            # The group with the most classes, such as the place on a route, leaves few patterns to try.
            self._pivot = int(np.argmax(list(map(len, classes.numbers))))
            self._ignoring = int(self._fields.full[self._pivot])
            by_class: dict[int, list[int]] = {}
            pivots = self._fields.read(keys, nodes, self._pivot)
            for number, pattern in dict.fromkeys(zip(pivots.tolist(), which.tolist(), strict=True)):
                by_class.setdefault(number, []).append(pattern)
            self._by_class = Lists(by_class, self._ignoring + 1)

    def find(self, keys: Integers) -> Integers:
        """The first node that matches each key, or UNKNOWN."""
        if len(self._patterns) == 1:
            return self._nodes.get(keys | self._patterns)
        best = np.full(len(keys), self._count)
        pivots = self._fields.read(keys, np.arange(len(keys)), self._pivot)
        for places, patterns in chain(
            *map(self._by_class.rounds, (pivots, np.full(len(keys), self._ignoring)))
        ):
            hopeful = self._first_nodes[patterns] < best[places]
            tried = places[hopeful]
            found = self._nodes.get(keys.take(tried, 0) | self._patterns.take(patterns[hopeful], 0))
            best[tried] = np.where(found == MISSING, best[tried], np.minimum(found, best[tried]))
        return np.where(best < self._count, best, UNKNOWN)
