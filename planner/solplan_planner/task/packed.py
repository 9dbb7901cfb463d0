"""The task as flat arrays, which is how kernels read it. Ranges are (first, end) with `end` exclusive."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from solplan_planner.kernels.jit import Array, Floats, Ints
from solplan_planner.kernels.references import by_reference
from solplan_planner.mission.errors import MissionError
from solplan_planner.task.axis import Axis
from solplan_planner.task.model import Change, Draw, Guard, RewardPiece, Rule, Task, drawn_down

# Ties are broken by discounting: spending a whole resource costs this share of the value to come. It is far
# below any difference that matters, and far above rounding noise.
TIE_DISCOUNT = 1e-10
_STEP_DISCOUNT = 2e-14
MAX_ROW_SHIFTS = 20_000_000
_WORD_BITS = 63


def _record(integers: str, floats: str = "") -> np.dtype[Any]:
    return np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()])


AXIS = _record("top dense falling first_phase phases", "unit")
FACTOR = _record("word shift mask first_class")
# A test's value is the one class that passes, and a change's the new class. Below zero, either is the
# complement of where a table indexed by the present class starts in `tables`.
FACT = _record("factor value")
RULE = _record("action first_test end_test first_branch branches", "keep")
BRANCH = _record(
    "rule move ends first_change end_change first_payoff end_payoff draws_row draws", "probability"
)
PAYOFF = _record("first_test end_test first_piece end_piece latch", "constant")
MOVE = _record("first_row end_row first_column end_column")
SHIFT = _record("shift", "probability")


@by_reference
class Packed(NamedTuple):
    axes: Array
    phases: Floats
    column_levels: Floats
    factors: Array
    facts: Array
    tables: Ints
    triggers: Ints
    """For each class of each factor, then for no class at all, where its rules start in `triggered`."""
    triggered: Ints
    """Every rule, filed under the classes that pass its narrowest test."""
    rules: Array
    boxes: Ints
    """(rule, axis) -> the first level inside and the first past it."""
    branches: Array
    payoffs: Array
    piece_boxes: Ints
    piece_terms: Floats
    """piece -> its slope on each axis, then its constant."""
    moves: Array
    extents: Ints
    """(move, axis) -> the least shift and the typical one."""
    row_shifts: Ints
    """The joint draws on every axis but the last."""
    row_odds: Floats
    column_shifts: Array
    overrun_penalty: float


def pack(task: Task) -> Packed:
    logic = _Logic(task)
    for rule in task.rules:
        logic.add(rule)
    count = len(task.axes)
    pieces = [piece for reward in task.rewards for piece in reward]
    first_phase = np.cumsum([0, *(len(axis.phases) for axis in task.axes)])
    axes = [
        (axis.top, axis.dense, axis.falling, first, len(axis.phases), float(axis.unit))
        for axis, first in zip(task.axes, first_phase, strict=False)
    ]
    if sum(prod(map(len, move[:-1])) for move in task.moves) > MAX_ROW_SHIFTS:
        raise MissionError(
            f"the actions' amounts have over {MAX_ROW_SHIFTS:,} combinations; use coarser resolutions"
        )
    moves = []
    row_draws: list[tuple[tuple[int, float], ...]] = []
    column_shifts: list[tuple[int, float]] = []
    for *row, columns in task.moves:
        first_row, first_column = len(row_draws), len(column_shifts)
        row_draws += product(*row)
        column_shifts += columns
        moves.append((first_row, len(row_draws), first_column, len(column_shifts)))
    return Packed(
        np.array(axes, AXIS),
        np.array([float(phase) for axis in task.axes for phase in axis.phases]),
        _levels(task.axes[-1]),
        np.array(logic.factors, FACTOR),
        np.array(logic.facts, FACT),
        np.array(logic.tables, np.int64),
        np.cumsum([0, *map(len, logic.triggered)], dtype=np.int64),
        np.array([rule for rules in logic.triggered for rule in rules], np.int64),
        np.array(logic.rules, RULE),
        np.array([rule.box for rule in task.rules], np.int64).reshape(-1, count, 2),
        np.array(logic.branches, BRANCH),
        np.array(logic.payoffs, PAYOFF),
        np.array([piece.box for piece in pieces], np.int64).reshape(-1, count, 2),
        np.array([(*piece.per, piece.value) for piece in pieces], np.float64).reshape(-1, count + 1),
        np.array(moves, MOVE),
        np.array([[(draw[0][0], typical(draw)) for draw in move] for move in task.moves], np.int64),
        np.array([[shift for shift, _ in joint] for joint in row_draws], np.int64),
        np.array([prod(p for _, p in joint) for joint in row_draws], np.float64),
        np.array(column_shifts, SHIFT),
        task.overrun_penalty,
    )


def _levels(axis: Axis) -> Floats:
    units, phases = np.divmod(np.arange(axis.top + 1), len(axis.phases))
    levels: Floats = units * float(axis.unit) + np.array([float(phase) for phase in axis.phases])[phases]
    return levels


def typical(draw: Draw) -> int:
    """The mean shift, to the nearest level."""
    least = draw[0][0]
    return least + min(round(sum((shift - least) * p for shift, p in draw)), draw[-1][0] - least)


def initial_state(task: Task, packed: Packed) -> Ints:
    """The start as a packed state: each factor's class in its own bits of a few words."""
    state = np.zeros(packed.factors["word"].max(initial=0) + 1, np.int64)
    for factor, place in zip(task.factors.values(), packed.factors, strict=True):
        state[place["word"]] |= factor.initial << place["shift"]
    return state


def unpack_states(packed: Packed, states: Ints) -> Ints:
    """(state, factor) -> class."""
    classes: Ints = (states[:, packed.factors["word"]] >> packed.factors["shift"]) & packed.factors["mask"]
    return classes


class _Logic:
    """Collects the rows of the tables that describe factors and rules."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.factors: list[tuple[int, ...]] = []
        word = shift = classes = 0
        for factor in task.factors.values():
            bits = (factor.size - 1).bit_length()
            if shift + bits > _WORD_BITS:
                word, shift = word + 1, 0
            self.factors.append((word, shift, (1 << bits) - 1, classes))
            shift, classes = shift + bits, classes + factor.size
        self.triggered: list[list[int]] = [[] for _ in range(classes + 1)]
        self.facts: list[tuple[int, int]] = []
        self.tables: list[int] = []
        self.rules: list[tuple[float, ...]] = []
        self.branches: list[tuple[float, ...]] = []
        self.payoffs: list[tuple[float, ...]] = []
        self._table_starts: dict[tuple[int, ...], int] = {}
        self._first_piece = np.cumsum([0, *map(len, task.rewards)]).tolist()
        self._drawn = [drawn_down(task, move) for move in range(len(task.moves))]
        self._spent = [
            sum(max(0, typical(draw)) / (axis.top + 1) for axis, draw in zip(task.axes, move, strict=True))
            / len(task.axes)
            for move in task.moves
        ]

    def add(self, rule: Rule) -> None:
        number, sizes = len(self.rules), self._task.factors
        if rule.guard:
            narrowest = min(rule.guard, key=lambda factor: len(rule.guard[factor]) / sizes[factor].size)
            for value in rule.guard[narrowest]:
                self.triggered[self.factors[narrowest][3] + value].append(number)
        else:
            self.triggered[-1].append(number)
        keep = (
            1
            - _STEP_DISCOUNT
            - TIE_DISCOUNT * sum(b.probability * self._spent[b.move] for b in rule.branches)
        )
        self.rules.append(
            (rule.action, *self._tests(rule.guard), len(self.branches), len(rule.branches), keep)
        )
        for branch in rule.branches:
            first_payoff = len(self.payoffs)
            for payoff in branch.payoffs:
                constant = self._constant(self._task.rewards[payoff.reward])
                pieces = self._first_piece[payoff.reward : payoff.reward + 2] if constant is None else (0, 0)
                latch = payoff.flag if payoff.latches and payoff.flag is not None else -1
                self.payoffs.append((*self._tests(payoff.guard), *pieces, latch, constant or 0.0))
            drawn = self._drawn[branch.move]
            draws_row = any(axis < len(self._task.axes) - 1 for axis in drawn)
            ranges = *self._facts(branch.changes), first_payoff, len(self.payoffs)
            self.branches.append(
                (number, branch.move, branch.end, *ranges, draws_row, bool(drawn), branch.probability)
            )

    def _constant(self, reward: Sequence[RewardPiece]) -> float | None:
        if not reward:
            return 0.0
        everywhere = tuple((0, axis.top + 1) for axis in self._task.axes)
        return reward[0].value if reward[0].box == everywhere and not any(reward[0].per) else None

    def _tests(self, guard: Guard) -> tuple[int, int]:
        sizes = self._task.factors
        return self._facts(
            {
                factor: min(allowed)
                if len(allowed) == 1
                else tuple(int(v in allowed) for v in range(sizes[factor].size))
                for factor, allowed in guard.items()
            }
        )

    def _facts(self, facts: Mapping[int, Change]) -> tuple[int, int]:
        for factor, value in facts.items():
            if not isinstance(value, int):
                if value not in self._table_starts:
                    self._table_starts[value] = len(self.tables)
                    self.tables += value
                value = ~self._table_starts[value]
            self.facts.append((factor, value))
        return len(self.facts) - len(facts), len(self.facts)
