"""The task as flat arrays, which is how kernels read it. Ranges are (first, end) with `end` exclusive."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from itertools import chain
from operator import attrgetter, methodcaller
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from solplan_planner.kernels.jit import Array, Floats, Ints
from solplan_planner.kernels.references import by_reference
from solplan_planner.mission.bulk import Memo
from solplan_planner.mission.errors import MissionError
from solplan_planner.task.axis import Axis
from solplan_planner.task.model import Change, Draw, Guard, Payoff, RewardPiece, Rule, Task

# Ties are broken by discounting: spending a whole resource costs this share of the value to come. It is far
# below any difference that matters, and far above rounding noise.
TIE_DISCOUNT = 1e-10
_STEP_DISCOUNT = 2e-14
MAX_ROW_SHIFTS = 20_000_000
_WORD_BITS = 63
_SPENDING = ("axes", "phases", "column_levels", "moves", "extents", "row_shifts", "row_odds", "column_shifts")
_Item = TypeVar("_Item")
_Ranges: TypeAlias = tuple[Ints, Ints]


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
PAYOFF = _record("first_test end_test first_piece end_piece latch goal", "constant")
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
    goals: int


def pack(task: Task, like: Packed | None = None) -> Packed:
    """Give `like`, packed from a task with the same axes and moves, to save packing those again."""
    spending = _pack_spending(task) if like is None else {name: getattr(like, name) for name in _SPENDING}
    axes, extents, count = spending["axes"], spending["extents"], len(task.axes)
    factors, facts = _pack_factors(task), _Facts(task)
    rules, branches = np.zeros(len(task.rules), RULE), _joined(map(attrgetter("branches"), task.rules))
    rules["action"], guards = _column(task.rules, "action"), [rule.guard for rule in task.rules]
    rules["first_test"], rules["end_test"] = facts.add(guards, facts.tests)
    rules["branches"] = _lengths(map(attrgetter("branches"), task.rules))
    rules["first_branch"], _ = _ranges(rules["branches"])

    rows = np.zeros(len(branches), BRANCH)
    rows["rule"] = np.repeat(np.arange(len(rules)), rules["branches"])
    rows["move"], rows["ends"] = _column(branches, "move"), _column(branches, "end")
    rows["probability"] = _column(branches, "probability", np.float64)
    rows["first_change"], rows["end_change"] = facts.add([b.changes for b in branches], facts.changes)
    rows["first_payoff"], rows["end_payoff"] = _ranges(_lengths(map(attrgetter("payoffs"), branches)))
    drawn = ((extents[:, :, 0] > 0) & (axes["falling"] > 0))[rows["move"]]
    rows["draws_row"], rows["draws"] = drawn[:, :-1].any(1), drawn.any(1)
    spent = (np.maximum(extents[:, :, 1], 0) / (axes["top"] + 1)).sum(1) / count
    by_rule = np.bincount(rows["rule"], rows["probability"] * spent[rows["move"]], len(rules))
    rules["keep"] = 1 - _STEP_DISCOUNT - TIE_DISCOUNT * by_rule

    payoffs = _pack_payoffs(task, _joined(map(attrgetter("payoffs"), branches)), facts)
    pieces = _joined(task.rewards)
    triggers, triggered = _file_rules(task, factors, guards)
    return Packed(
        factors=factors,
        facts=np.concatenate(facts.rows),
        tables=np.array(facts.tables, np.int64),
        triggers=triggers,
        triggered=triggered,
        rules=rules,
        boxes=_boxes(task.rules, count),
        branches=rows,
        payoffs=payoffs,
        piece_boxes=_boxes(pieces, count),
        piece_terms=np.array([(*p.per, p.value) for p in pieces], np.float64).reshape(-1, count + 1),
        overrun_penalty=task.overrun_penalty,
        goals=len(task.goals),
        **spending,
    )


def _pack_spending(task: Task) -> dict[str, Array]:
    """The arrays that describe the axes and the moves."""
    first_phases, _ = _ranges(_lengths(axis.phases for axis in task.axes))
    axes = [
        (axis.top, axis.dense, axis.falling, first, len(axis.phases), float(axis.unit))
        for axis, first in zip(task.axes, first_phases, strict=True)
    ]
    by_axis = list(zip(*task.moves, strict=True))
    lengths = np.array([_lengths(draws) for draws in by_axis])
    if lengths[:-1].prod(0, np.float64).sum() > MAX_ROW_SHIFTS:
        raise MissionError(
            f"the actions' amounts have over {MAX_ROW_SHIFTS:,} combinations; use coarser resolutions"
        )
    shifts = [np.fromiter(chain.from_iterable(draws), SHIFT) for draws in by_axis]
    moves, joint = np.zeros(len(task.moves), MOVE), lengths[:-1].prod(0)
    moves["first_row"], moves["end_row"] = _ranges(joint)
    moves["first_column"], moves["end_column"] = _ranges(lengths[-1])

    # A joint draw's place within its move has a digit for each axis, which picks that axis's shift.
    owners = np.repeat(np.arange(len(moves)), joint)
    places, strides = np.arange(len(owners)) - moves["first_row"][owners], joint
    row_shifts, row_odds = np.zeros((len(owners), len(axes) - 1), np.int64), np.ones(len(owners))
    for axis in range(len(axes) - 1):
        strides = strides // lengths[axis]
        digits, places = np.divmod(places, strides[owners])
        digits += _ranges(lengths[axis])[0][owners]
        row_shifts[:, axis] = shifts[axis]["shift"][digits]
        row_odds *= shifts[axis]["probability"][digits]
    return {
        "axes": np.array(axes, AXIS),
        "phases": np.array([float(phase) for axis in task.axes for phase in axis.phases]),
        "column_levels": _levels(task.axes[-1]),
        "moves": moves,
        "extents": np.stack(list(map(_extents, shifts, lengths)), axis=1),
        "row_shifts": row_shifts,
        "row_odds": row_odds,
        "column_shifts": shifts[-1],
    }


def _extents(draws: Array, lengths: Ints) -> Ints:
    """The least shift and the `typical` one, of draws that lie one after another."""
    firsts, ends = _ranges(lengths)
    least, owners = draws["shift"][firsts], np.repeat(np.arange(len(lengths)), lengths)
    above = np.rint(np.bincount(owners, (draws["shift"] - least[owners]) * draws["probability"]))
    return np.stack([least, least + np.minimum(above.astype(np.int64), draws["shift"][ends - 1] - least)], 1)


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


def pack_states(packed: Packed, classes: Ints) -> Ints:
    """The inverse of `unpack_states`."""
    states = np.zeros((len(classes), packed.factors["word"].max(initial=0) + 1), np.int64)
    np.add.at(states.T, packed.factors["word"], (classes << packed.factors["shift"]).T)
    return states


def unpack_states(packed: Packed, states: Ints) -> Ints:
    """(state, factor) -> class."""
    classes: Ints = (states[:, packed.factors["word"]] >> packed.factors["shift"]) & packed.factors["mask"]
    return classes


def _pack_factors(task: Task) -> Array:
    rows, word, shift, classes = [], 0, 0, 0
    for factor in task.factors.values():
        bits = (factor.size - 1).bit_length()
        if shift + bits > _WORD_BITS:
            word, shift = word + 1, 0
        rows.append((word, shift, (1 << bits) - 1, classes))
        shift, classes = shift + bits, classes + factor.size
    return np.array(rows, FACTOR)


class _Facts:
    """Collects the tests and changes, with the tables that some of them point to."""

    def __init__(self, task: Task) -> None:
        self._factors = task.factors
        self.rows: list[Array] = []
        self.tables: list[int] = []
        self._values = Memo(self._value)
        self.tests = Memo(self._test)
        self.changes: Memo[tuple[int, Change], int] = Memo(lambda fact: self._values[fact[1]])

    def add(self, parts: Sequence[Mapping[int, _Item]], values: Mapping[tuple[int, _Item], int]) -> _Ranges:
        """Append guards or changes, and return where each of them lies."""
        firsts, ends = _ranges(_lengths(parts))
        factors, before = _ints(chain.from_iterable(parts)), sum(map(len, self.rows))
        rows = np.zeros(len(factors), FACT)
        rows["factor"] = factors
        rows["value"] = _ints(map(values.__getitem__, chain.from_iterable(map(methodcaller("items"), parts))))
        self.rows.append(rows)
        return before + firsts, before + ends

    def _test(self, test: tuple[int, frozenset[int]]) -> int:
        factor, allowed = test
        if len(allowed) == 1:
            return min(allowed)
        return self._values[tuple(int(k in allowed) for k in range(self._factors[factor].size))]

    def _value(self, change: Change) -> int:
        if isinstance(change, int):
            return change
        self.tables += change
        return ~(len(self.tables) - len(change))


def _pack_payoffs(task: Task, payoffs: Sequence[Payoff], facts: _Facts) -> Array:
    everywhere = tuple((0, axis.top + 1) for axis in task.axes)
    by_reward = np.zeros(len(task.rewards), PAYOFF)
    by_reward["first_piece"], by_reward["end_piece"] = _ranges(_lengths(task.rewards))
    for number, reward in enumerate(task.rewards):
        if not reward or (reward[0].box == everywhere and not any(reward[0].per)):
            by_reward[number] = 0, 0, 0, 0, 0, 0, reward[0].value if reward else 0.0
    rows = by_reward[_column(payoffs, "reward")]
    rows["first_test"], rows["end_test"] = facts.add([payoff.guard for payoff in payoffs], facts.tests)
    rows["goal"] = _column(payoffs, "goal")
    rows["latch"] = [p.flag if p.latches and p.flag is not None else -1 for p in payoffs]
    return rows


def _file_rules(task: Task, factors: Array, guards: Sequence[Guard]) -> _Ranges:
    """`triggers` and `triggered`."""
    sizes, counts = _ints(factor.size for factor in task.factors.values()), _lengths(guards)
    tested, allowed = _ints(chain.from_iterable(guards)), _joined(map(methodcaller("values"), guards))
    widths, guarded, unguarded = _lengths(allowed), np.flatnonzero(counts), np.flatnonzero(counts == 0)
    order = np.lexsort((widths / sizes[tested], np.repeat(np.arange(len(guards)), counts)))
    narrowest = order[_ranges(counts)[0][guarded]]
    classes = _ints(chain.from_iterable(map(allowed.__getitem__, narrowest.tolist())))
    classes += np.repeat(factors["first_class"][tested[narrowest]], widths[narrowest])
    filed = np.repeat(guarded, widths[narrowest])[np.argsort(classes, kind="stable")]
    triggers = np.concatenate([[0], np.bincount(classes, minlength=sizes.sum()), [len(unguarded)]]).cumsum()
    return triggers, np.concatenate([filed, unguarded])


def _boxes(parts: Sequence[Rule] | Sequence[RewardPiece], axes: int) -> Ints:
    bounds = chain.from_iterable(chain.from_iterable(map(attrgetter("box"), parts)))
    return _ints(bounds).reshape(-1, axes, 2)


def _column(rows: Sequence[object], field: str, kind: type = np.int64) -> Array:
    return np.fromiter(map(attrgetter(field), rows), kind, len(rows))


def _ints(numbers: Iterable[int]) -> Ints:
    return np.fromiter(numbers, np.int64)


def _lengths(parts: Iterable[Sized]) -> Ints:
    return _ints(map(len, parts))


def _joined(parts: Iterable[Iterable[_Item]]) -> list[_Item]:
    return list(chain.from_iterable(parts))


def _ranges(lengths: Ints) -> _Ranges:
    """Where parts of these lengths start and end, when they lie one after another."""
    ends = np.cumsum(lengths)
    return ends - lengths, ends
