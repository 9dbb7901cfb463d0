"""The discrete states that runs have reached, numbered, with what the mission and the policy say of each.

A policy that skips goals reaches nearly as many states as it takes steps. So a state is a row of a few words,
nothing here takes a step of Python for each, and one that is reached again later gets a new number.
"""

from collections.abc import Mapping
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from solplan_planner.mission.model import Mission, Outcome, Value
from solplan_policies import Policy
from solplan_sim.monte_carlo.conditions import Conditions
from solplan_sim.monte_carlo.nodes import UNKNOWN, Classes, Nodes
from solplan_sim.monte_carlo.tables import Fields, Lists, distinct_rows, row_hashes
from solplan_sim.monte_carlo.ticks import Integers


class States:
    """State 0 is the start. Outcomes are numbered through the whole mission, in order."""

    def __init__(self, mission: Mission, policy: Policy, *, every_action: bool = False) -> None:
        """With `every_action`, the actions that the policy never takes get codes too."""
        self._mission, contents = mission, policy.contents
        self.variables = {
            v.name: (field, {value: k for k, value in enumerate(v.values)})
            for field, v in enumerate(mission.variables)
        }
        self._goals = {goal.name: field for field, goal in enumerate(mission.goals, len(mission.variables))}
        self.fields = Fields([len(v.values) - 1 for v in mission.variables] + [1] * len(mission.goals))
        self._classes = Classes(contents, self.fields, self.variables, self._goals)
        self._finder = Nodes(contents, self._classes)
        self._home: tuple[Classes, Nodes] | None = None
        if contents.home is not None:
            classes = Classes(contents.home, self.fields, self.variables, self._goals)
            self._home = classes, Nodes(contents.home, classes)
        self._foreign = [
            (field, np.array([value in foreign for value in values]))
            for name, (field, values) in self.variables.items()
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
        self.codes, self.code_count = codes, max(len(policy.trees.actions), len(codes))
        used = {k: action for k, action in enumerate(mission.actions) if action.name in codes}
        self._goal_tests = Conditions(
            {k: goal.when for k, goal in enumerate(mission.goals)}, self.fields, self.variables
        )
        firsts = list(accumulate((len(action.outcomes) for action in mission.actions), initial=0))
        self._index({n: o for k, a in used.items() for n, o in enumerate(a.outcomes, firsts[k])}, firsts[-1])

        initial = {field: self.variables[v.name][1][v.initial] for field, v in enumerate(mission.variables)}
        self._rows = self.fields.row(initial | {self._goals[g]: 1 for g in mission.achieved_at_start()})[None]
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

    def rows(self, states: Integers) -> Integers:
        return self._rows.take(states, 0)

    def marks(self, states: Integers) -> NDArray[np.uint64]:
        """A hash of each state, which outlasts its number."""
        return row_hashes(self.rows(states))

    def values(self, states: Integers, variable: str) -> Integers:
        """For each state, the place of the variable's value among those declared."""
        return self.fields.read(self._rows, states, self.variables[variable][0])

    def achieved(self, states: Integers, goal: str) -> NDArray[np.bool_]:
        return self.fields.read(self._rows, states, self._goals[goal]) > 0

    def arrive(
        self, states: Integers, outcomes: Integers
    ) -> tuple[Integers, list[tuple[Integers, Integers]]]:
        """The states that outcomes lead to, and in rounds, places with a goal that they newly achieve."""
        rows, keys, new_goals = self._rows.take(states, 0), self._keys.take(states, 0), []
        for places, settings in self._settings.rounds(outcomes):
            self.fields.write(rows, places, self._set_fields[settings], self._set_values[settings])
        for places, goals in self._goals_in_reach.rounds(outcomes):
            flags = goals + len(self.variables)
            new = self._goal_tests.hold(rows, places, goals) & (self.fields.read(rows, places, flags) == 0)
            self.fields.write(rows, places[new], flags[new], 1)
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
            nodes[foreign[self.fields.read(rows, np.arange(len(rows)), field)]] = UNKNOWN
        return nodes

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
            pairs = [(self.variables[v][0], self.variables[v][1][x]) for v, x in outcome.set.items()]
            settings[n] = [numbers.setdefault(pair, len(numbers)) for pair in pairs]
            goals[n] = sorted({k for setting in outcome.set.items() for k in helped.get(setting, ())})
            changed = [field for field, _ in pairs] + [len(self.variables) + k for k in goals[n]]
            groups[n] = sorted({group_of[field] for field in changed if field in group_of})
        self._settings, self._goals_in_reach = Lists(settings, count), Lists(goals, count)
        self._groups_changed = Lists(groups, count)
        self._set_fields, self._set_values = np.array(list(numbers), np.intp).reshape(-1, 2).T
