"""The discrete states that runs have reached, numbered, with what the mission and the policy say of each.

A policy that skips goals reaches nearly as many states as it takes steps. So a state is a row of a few words,
nothing here takes a step of Python for each, and one that is reached again later gets a new number.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from solplan_planner.mission.model import Mission, Outcome, Value
from solplan_policies import Policy
from solplan_sim.monte_carlo.nodes import UNKNOWN, Classes, Nodes
from solplan_sim.monte_carlo.tables import Fields, Lists, distinct_rows, row_hashes
from solplan_sim.monte_carlo.ticks import Integers


class States:
    """State 0 is the start. Entries and outcomes are numbered through the whole mission, in order."""

    def __init__(self, mission: Mission, policy: Policy, *, every_action: bool = False) -> None:
        """With `every_action`, the actions that the policy never takes get codes too."""
        self._mission, contents = mission, policy.contents
        self._variables = {
            v.name: (field, {value: k for k, value in enumerate(v.values)})
            for field, v in enumerate(mission.variables)
        }
        self._goals = {goal.name: field for field, goal in enumerate(mission.goals, len(mission.variables))}
        self._fields = Fields([len(v.values) - 1 for v in mission.variables] + [1] * len(mission.goals))
        self._classes = Classes(contents, self._fields, self._variables, self._goals)
        self._finder = Nodes(contents, self._classes)
        self._home: tuple[Classes, Nodes] | None = None
        if contents.home is not None:
            classes = Classes(contents.home, self._fields, self._variables, self._goals)
            self._home = classes, Nodes(contents.home, classes)
        self._foreign = [
            (field, np.array([value in foreign for value in values]))
            for name, (field, values) in self._variables.items()
            if (foreign := values.keys() - contents.variables.get(name, values))
        ]
        """The variables with values that the policy has never heard of, and which those are."""

        # A large mission has many more actions than its policy ever takes.
        codes = {policy.trees.actions[c]: c for c in set(contents.trees) if c < len(policy.trees.actions)}
        if contents.home is not None:
            homeward = set(contents.home.actions)
            codes |= {name: c for c, name in enumerate(policy.trees.actions) if name in homeward}
        if every_action:
            names = dict.fromkeys([*policy.trees.actions, *(action.name for action in mission.actions)])
            codes = {name: code for code, name in enumerate(names)}
        self.codes = codes
        used = {k: action for k, action in enumerate(mission.actions) if action.name in codes}
        by_code: dict[int, list[int]] = {}
        for k, action in used.items():
            by_code.setdefault(codes[action.name], []).append(k)
        self._entries = Lists(by_code, max(len(policy.trees.actions), len(codes)))
        self._entry_tests = self._conditions({k: a.when.variables for k, a in used.items()})
        self._goal_tests = self._conditions({k: goal.when for k, goal in enumerate(mission.goals)})
        firsts = list(accumulate((len(action.outcomes) for action in mission.actions), initial=0))
        self._index({n: o for k, a in used.items() for n, o in enumerate(a.outcomes, firsts[k])}, firsts[-1])

        initial = {field: self._variables[v.name][1][v.initial] for field, v in enumerate(mission.variables)}
        self._rows = self._fields.row(initial | {self._goals[g]: 1 for g in mission.achieved_at_start()})[
            None
        ]
        self._keys = self._classes.fields.blank(1)
        for group in range(len(contents.groups)):
            self._classes.update(self._rows, self._keys, np.array([0]), np.array([group]))
        self._nodes, self._count = self._find(self._rows, self._keys), 1

    def __len__(self) -> int:
        return self._count

    def nodes(self, states: Integers) -> Integers:
        """The policy's node for each state, or UNKNOWN."""
        return self._nodes[states]

    def home_nodes(self, states: Integers) -> Integers:
        """The node of the policy's way home for each state, or UNKNOWN. The policy must have one."""
        assert self._home is not None
        (classes, finder), rows = self._home, self._rows.take(states, 0)
        keys, places = classes.fields.blank(len(rows)), np.arange(len(rows))
        for group in range(len(classes.numbers)):
            classes.update(rows, keys, places, np.full(len(rows), group))
        return self._known(rows, finder.find(keys))

    def marks(self, states: Integers) -> NDArray[np.uint64]:
        """A hash of each state, which outlasts its number."""
        return row_hashes(self._rows.take(states, 0))

    def values(self, states: Integers, variable: str) -> Integers:
        """For each state, the place of the variable's value among those declared."""
        return self._fields.read(self._rows, states, self._variables[variable][0])

    def achieved(self, states: Integers, goal: str) -> NDArray[np.bool_]:
        return self._fields.read(self._rows, states, self._goals[goal]) > 0

    def entries(self, states: Integers, codes: Integers) -> Iterator[tuple[Integers, Integers]]:
        """In rounds, places with an entry of their action whose variables hold, whatever the levels."""
        for places, entries in self._entries.rounds(codes):
            holds = self._entry_tests.hold(self._rows, states[places], entries)
            if holds.any():
                yield places[holds], entries[holds]

    def arrive(
        self, states: Integers, outcomes: Integers
    ) -> tuple[Integers, list[tuple[Integers, Integers]]]:
        """The states that outcomes lead to, and in rounds, places with a goal that they newly achieve."""
        rows, keys, new_goals = self._rows.take(states, 0), self._keys.take(states, 0), []
        for places, settings in self._settings.rounds(outcomes):
            self._fields.write(rows, places, self._set_fields[settings], self._set_values[settings])
        for places, goals in self._goals_in_reach.rounds(outcomes):
            flags = goals + len(self._variables)
            new = self._goal_tests.hold(rows, places, goals) & (self._fields.read(rows, places, flags) == 0)
            self._fields.write(rows, places[new], flags[new], 1)
            new_goals.append((places[new], goals[new]))
        firsts, which = distinct_rows(rows)
        rows, keys = rows.take(firsts, 0), keys.take(firsts, 0)
        for places, groups in self._groups_changed.rounds(outcomes[firsts]):
            self._classes.update(rows, keys, places, groups)
        return self._append(rows, keys) + which, new_goals

    def keep_only(self, states: Integers) -> Integers:
        """Forget all but the start and these, and return their new numbers."""
        kept, numbers = np.unique(np.append(0, states), return_inverse=True)
        for array in (self._rows, self._keys, self._nodes):
            array[: len(kept)] = array.take(kept, 0)
        self._count = len(kept)
        return numbers[1:]

    def _append(self, rows: Integers, keys: Integers) -> int:
        first, end = self._count, self._count + len(rows)
        if end > len(self._nodes):
            self._rows, self._keys, self._nodes = (
                np.concatenate([old, np.empty((end - first + first // 2, *old.shape[1:]), np.intp)])
                for old in (self._rows, self._keys, self._nodes)
            )
        self._rows[first:end], self._keys[first:end] = rows, keys
        self._nodes[first:end], self._count = self._find(rows, keys), end
        return first

    def _find(self, rows: Integers, keys: Integers) -> Integers:
        return self._known(rows, self._finder.find(keys))

    def _known(self, rows: Integers, nodes: Integers) -> Integers:
        for field, foreign in self._foreign:
            nodes[foreign[self._fields.read(rows, np.arange(len(rows)), field)]] = UNKNOWN
        return nodes

    def _conditions(self, conditions: Mapping[int, Mapping[str, Sequence[Value]]]) -> "_Conditions":
        return _Conditions(conditions, self._fields, self._variables)

    def _index(self, outcomes: Mapping[int, Outcome], count: int) -> None:
        """List what each outcome sets, the goals that this may achieve, and the groups that both are in."""
        helped: dict[tuple[str, Value], list[int]] = {}
        for k, goal in enumerate(self._mission.goals):
            for name, allowed in goal.when.items():
                for value in allowed:
                    helped.setdefault((name, value), []).append(k)
        numbers: dict[tuple[int, int], int] = {}
        settings, goals, groups, group_of = {}, {}, {}, self._classes.group_of
        for n, outcome in outcomes.items():
            pairs = [(self._variables[v][0], self._variables[v][1][x]) for v, x in outcome.set.items()]
            settings[n] = [numbers.setdefault(pair, len(numbers)) for pair in pairs]
            goals[n] = sorted({k for setting in outcome.set.items() for k in helped.get(setting, ())})
            changed = [field for field, _ in pairs] + [len(self._variables) + k for k in goals[n]]
            groups[n] = sorted({group_of[field] for field in changed if field in group_of})
        self._settings, self._goals_in_reach = Lists(settings, count), Lists(goals, count)
        self._groups_changed = Lists(groups, count)
        self._set_fields, self._set_values = np.array(list(numbers), np.intp).reshape(-1, 2).T


class _Conditions:
    """Numbered conditions on the variables."""

    def __init__(
        self,
        conditions: Mapping[int, Mapping[str, Sequence[Value]]],
        fields: Fields,
        variables: Mapping[str, tuple[int, Mapping[Value, int]]],
    ) -> None:
        numbers: dict[tuple[str, frozenset[Value]], int] = {}
        tests = {
            k: [numbers.setdefault((name, frozenset(values)), len(numbers)) for name, values in when.items()]
            for k, when in conditions.items()
        }
        self._fields, self._tests = fields, Lists(tests, max(tests, default=0) + 1)
        self._tested = np.array([variables[name][0] for name, _ in numbers], np.intp)
        self._starts = np.cumsum([0, *(len(variables[name][1]) for name, _ in numbers)])
        self._passes = np.zeros(self._starts[-1], bool)
        for start, (name, allowed) in zip(self._starts.tolist(), numbers, strict=False):
            self._passes[[start + variables[name][1][value] for value in allowed]] = True

    def hold(self, rows: Integers, places: Integers, conditions: Integers) -> NDArray[np.bool_]:
        holds = np.ones(len(places), bool)
        for some, tests in self._tests.rounds(conditions):
            values = self._fields.read(rows, places[some], self._tested[tests])
            holds[some] &= self._passes[self._starts[tests] + values]
        return holds
