"""A bounded walk over a mission's discrete states, for the checks that need no planning.

Levels are left out, so a step here may be one that no rover could afford.
"""

from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from solplan_planner.mission.model import Action, Mission, Value
from solplan_planner.mission.overlap import interval

_TESTS_PER_STEP = 10
"""Following an outcome costs about as much as testing this many conditions."""


class Step(NamedTuple):
    """An outcome of an action entry, both by index."""

    action: int
    outcome: int


_Move: TypeAlias = tuple[Step, int, int, int, bool]
"""A step, the bits that forbid it, the bits that it keeps and adds, and whether it ends the run."""


def possible_steps(mission: Mission) -> list[Step]:
    """The outcomes that have a chance, of the entries whose ranges hold at some level up to the cap."""
    capacities = {resource.name: float(resource.capacity) for resource in mission.resources}

    def fits(action: Action) -> bool:
        for name, levels in action.when.levels.items():
            low, high = interval(levels)
            if low >= high or low > capacities[name]:
                return False
        return True

    return [
        Step(index, number)
        for index, action in enumerate(mission.actions)
        if not action.when.levels or fits(action)
        for number, outcome in enumerate(action.outcomes)
        if outcome.probability > 0
    ]


class StateSpace:
    """The states over some of a mission's variables. A state is an integer with a bit for each value held."""

    def __init__(self, mission: Mission, steps: Sequence[Step], variables: Iterable[str]) -> None:
        self._mission = mission
        self._position: dict[str, dict[Value, int]] = {}
        self._mask: dict[str, int] = {}
        self.start = size = 0
        wanted = set(variables)
        for variable in mission.variables:
            if variable.name in wanted:
                self._position[variable.name] = {value: size + i for i, value in enumerate(variable.values)}
                self._mask[variable.name] = ((1 << len(variable.values)) - 1) << size
                self.start |= 1 << self._position[variable.name][variable.initial]
                size += len(variable.values)
        # Long integers are slower, and the bound on work must be one on time and memory.
        self._weight = 1 + size // 1000
        self._moves: dict[Step, _Move] = {}
        self._filed: dict[int, list[_Move]] = {}
        self._index(steps)

    def excluded(self, allowed: Mapping[str, Sequence[Value]]) -> int:
        """The bits that a state must not have, for a condition to hold in it."""
        bits = 0
        for name, values in allowed.items():
            if name in self._mask:
                bits |= self._mask[name] & ~sum({1 << self._position[name][value] for value in values})
        return bits

    def explore(self, work: int) -> tuple[dict[int, list[tuple[Step, int]]], bool]:
        """Each reached state's steps with their arrivals, and whether `work` sufficed for all states."""
        graph: dict[int, list[tuple[Step, int]]] = {}
        pending, seen, seen_bits = deque([self.start]), {self.start}, self.start
        half = work // 2
        while pending and work > 0:
            # Broad for the first half of the work, and deep for the second.
            state = pending.popleft() if work > half else pending.pop()
            moves = graph[state] = []
            candidates = self._candidates(state)
            for step, _, kept, added, ends in [move for move in candidates if not state & move[1]]:
                arrival = state & kept | added
                moves.append((step, arrival))
                if not ends and arrival not in seen:
                    seen.add(arrival)
                    # A state with a value never seen before goes first, so that a short walk still gets far.
                    (pending.appendleft if arrival & ~seen_bits and work > half else pending.append)(arrival)
                    seen_bits |= arrival
            work -= self._weight * (len(candidates) + _TESTS_PER_STEP * (len(moves) + 1))
        return graph, not pending

    def _index(self, steps: Sequence[Step]) -> None:
        """File the steps under the values of the variable that tells most of them apart."""
        actions = self._mission.actions
        selectivity: Counter[str] = Counter()
        for step in steps:
            for name, values in actions[step.action].when.variables.items():
                if name in self._mask:
                    selectivity[name] += len(self._position[name]) - len(values)
        key = max(selectivity, key=selectivity.__getitem__, default="")
        self._key = self._mask.get(key, 0)
        self._anywhere: list[Step] = []
        self._by_value: dict[int, list[Step]] = {}
        for step in steps:
            allowed = actions[step.action].when.variables
            if key in allowed:
                for value in dict.fromkeys(allowed[key]):
                    self._by_value.setdefault(self._position[key][value], []).append(step)
            else:
                self._anywhere.append(step)

    def _candidates(self, state: int) -> list[_Move]:
        """The steps filed under the state's value. They are compiled on demand, as most are never needed."""
        position = (state & self._key).bit_length() - 1
        if position not in self._filed:
            steps = self._anywhere + self._by_value.get(position, [])
            self._filed[position] = [self._moves.get(step) or self._compile(step) for step in steps]
        return self._filed[position]

    def _compile(self, step: Step) -> _Move:
        action = self._mission.actions[step.action]
        outcome = action.outcomes[step.outcome]
        changes = [(name, value) for name, value in outcome.set.items() if name in self._mask]
        kept = ~sum(self._mask[name] for name, _ in changes)
        added = sum(1 << self._position[name][value] for name, value in changes)
        self._moves[step] = step, self.excluded(action.when.variables), kept, added, outcome.end
        return self._moves[step]
