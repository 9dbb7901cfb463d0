"""The levels at which runs that follow the plans arrive. A sparse axis has values only at those."""

import heapq
import math
from collections.abc import Sequence
from itertools import count, product

import numpy as np

from solplan_planner.candidates.distant.plans import Plans, Step
from solplan_planner.kernels.jit import Ints
from solplan_planner.task.model import COVER, Task

_TOP_UP = 0.3
"""The weight of a recharge that no plan has. Allowing some lets the backups make up for bad luck."""
_MOST_ARRIVALS = 5_000
"""They take about a quarter of a second to list."""


class Arrivals:
    """Walks the plans, likeliest arrival first. Chances are relative, so the first plan's stay at 1."""

    def __init__(self, task: Task, plans: Plans) -> None:
        self._task, self._plans, self._branches = task, plans, plans.search.packed.branches
        self._sparse = [number for number, axis in enumerate(task.axes) if not axis.dense]
        self._heap: list[tuple[float, int, Step, tuple[int, ...]]] = []
        self._found: dict[tuple[Step, tuple[int, ...]], None] = {}
        self._serial = count()

    def likeliest(self, first: Step, most_rows: float) -> tuple[list[int], Ints]:
        """States and their levels, until the blocks that hold them have about so many rows in all."""
        heap, found, rows = self._heap, self._found, 0
        held: dict[int, list[set[int]]] = {}
        self._arrive(first, [0] * len(self._sparse), COVER, 1.0)
        while heap and len(found) < _MOST_ARRIVALS and (rows < most_rows or heap[0][0] == -1):
            key, _, step, levels = heapq.heappop(heap)
            if (step, levels) in found:
                continue
            found[step, levels] = None
            # A block has a row for every combination of the levels that it holds.
            sets = held.setdefault(step.move.state, [set() for _ in levels])
            rows -= math.prod(map(len, sets))
            for each, level in zip(sets, levels, strict=True):
                each.add(level)
            rows += math.prod(map(len, sets))
            self._leave(step, levels, -key)
        arrived = np.zeros((len(found), len(self._task.axes)), np.int64)
        arrived[:, self._sparse] = [levels for _, levels in found]
        return [step.move.state for step, _ in found], arrived

    def _leave(self, step: Step, levels: tuple[int, ...], chance: float) -> None:
        plans, state = self._plans, step.move.state
        for branch in self._top_ups(state):
            if self._applies(branch, levels):
                self._arrive(step, levels, self._branches[branch]["move"], chance * _TOP_UP)
        if not self._applies(step.branch, levels):
            # A recharge that is not possible at these levels is probably not needed.
            if step.then and step.then.move.state == state:
                heapq.heappush(self._heap, (-chance, -next(self._serial), step.then, levels))
            return
        meant = plans.child(step.move.edge)
        for branch, child in plans.outcomes(step):
            then = step if child == state else plans.cheapest.get(child)
            odds = float(self._branches[branch]["probability"])
            if child == meant:
                then, odds = step.then or plans.cheapest.get(child), 1.0
            if then and then.move.state in plans.states:
                self._arrive(then, levels, self._branches[branch]["move"], chance * odds)

    def _arrive(self, step: Step, before: Sequence[int], move: int, chance: float) -> None:
        choices = []
        for axis, level in zip(self._sparse, before, strict=True):
            draw, top = self._task.moves[move][axis], self._task.axes[axis].top
            mode = max(p for _, p in draw)
            choices.append([(min(level - shift, top), p / mode) for shift, p in draw if shift <= level])
        for joint in product(*choices):
            levels, odds = zip(*joint, strict=True)
            if (step, levels) not in self._found:
                heapq.heappush(self._heap, (-chance * math.prod(odds), -next(self._serial), step, levels))

    def _applies(self, branch: int, levels: Sequence[int]) -> bool:
        box = self._task.rules[self._branches[branch]["rule"]].box
        return all(box[a][0] <= level < box[a][1] for a, level in zip(self._sparse, levels, strict=True))

    def _top_ups(self, state: int) -> list[int]:
        """The branches that restore something and stay in a state."""
        search = self._plans.search
        node = search.graph.nodes[state]
        edges = search.graph.edges[node["first_edge"] : node["first_edge"] + node["edges"]].tolist()
        return [b for child, b in edges if child == state and min(search.costs.uses[b].tolist()) < 0]
