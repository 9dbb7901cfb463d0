"""The discrete states that runs have reached, numbered, with what the mission and the policy say of each."""

from array import array
from collections.abc import Mapping

import numpy as np

from solplan_planner.mission.model import Mission, Value
from solplan_policies import Policy, UnknownStateError
from solplan_sim.dynamics import matches
from solplan_sim.monte_carlo.ticks import Integers

UNKNOWN = -1


class States:
    """State 0 is the start. Entries and outcomes are numbered through the whole mission, in order."""

    def __init__(self, mission: Mission, policy: Policy) -> None:
        self._mission, self._policy = mission, policy
        self._outcomes = [outcome for action in mission.actions for outcome in action.outcomes]
        self._names = [variable.name for variable in mission.variables]
        self._policy_goals = {goal.name for goal in policy.contents.goals}
        self._entries_named: dict[str | None, list[int]] = {}
        for k, action in enumerate(mission.actions):
            self._entries_named.setdefault(action.name, []).append(k)

        self._states: list[tuple[tuple[Value, ...], frozenset[str]]] = []
        self._numbers: dict[tuple[tuple[Value, ...], frozenset[str]], int] = {}
        self._nodes = array("i")
        self._entries: dict[tuple[int, int], list[int]] = {}
        self._arrivals: dict[tuple[int, int], tuple[int, list[int]]] = {}
        self._number({v.name: v.initial for v in mission.variables}, mission.achieved_at_start())

    def __len__(self) -> int:
        return len(self._states)

    def variables(self, state: int) -> dict[str, Value]:
        return dict(zip(self._names, self._states[state][0], strict=True))

    def achieved(self, state: int) -> frozenset[str]:
        return self._states[state][1]

    def node(self, state: int) -> int:
        """The policy's node for a state, or UNKNOWN."""
        return self._nodes[state]

    def nodes(self, states: Integers) -> Integers:
        return np.frombuffer(self._nodes, np.intc)[states].astype(np.intp)

    def entries(self, state: int, code: int) -> list[int]:
        """The entries of the action with this tree code whose variables hold, whatever the levels."""
        if (state, code) not in self._entries:
            variables, named = self.variables(state), self._entries_named[self._policy.trees.actions[code]]
            self._entries[state, code] = [
                k for k in named if matches(self._mission.actions[k].when.variables, variables)
            ]
        return self._entries[state, code]

    def arrival(self, state: int, outcome: int) -> tuple[int, list[int]]:
        """The state that an outcome leads to, and the numbers of the goals that it newly achieves."""
        if (state, outcome) not in self._arrivals:
            variables = {**self.variables(state), **self._outcomes[outcome].set}
            achieved, goals = self.achieved(state), self._mission.goals
            new = [k for k, g in enumerate(goals) if g.name not in achieved and matches(g.when, variables)]
            if new:
                achieved |= {goals[k].name for k in new}
            self._arrivals[state, outcome] = self._number(variables, achieved), new
        return self._arrivals[state, outcome]

    def _number(self, variables: Mapping[str, Value], achieved: frozenset[str]) -> int:
        state = tuple(variables.values()), achieved
        number = self._numbers.setdefault(state, len(self._states))
        if number == len(self._states):
            self._states.append(state)
            try:
                self._nodes.append(self._policy.nodes.find(variables, achieved & self._policy_goals))
            except UnknownStateError:
                self._nodes.append(UNKNOWN)
        return number
