"""A fingerprint of what a mission means. Policies store it, so the encoding below must never change.

It leaves out what cannot alter a run: the mission's name and layout, the order of anything but a reward's
pieces, and how a number or a default was spelt.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from solplan_planner.mission.model import (
    Action,
    Amount,
    Mission,
    Normal,
    Number,
    Outcome,
    Range,
    Reward,
    Table,
    Uniform,
    Value,
    exact,
    pieces,
    support,
)


def digest(mission: Mission) -> bytes:
    """32 bytes of SHA-256: equal for equal missions, from any format and in any process."""
    text = _list(
        _set(
            _list(
                _word(r.name), _amount(r.initial), _number(r.capacity), _word(r.unit), _number(r.resolution)
            )
            for r in mission.resources
        ),
        _set(_list(_word(v.name), _set(map(_word, v.values)), _word(v.initial)) for v in mission.variables),
        _set(map(_action, mission.actions)),
        _set(_list(_word(goal.name), _allowed(goal.when), _reward(goal.reward)) for goal in mission.goals),
        _number(mission.overrun_penalty),
        _set(map(_word, mission.achieved_at_start())),
    )
    return hashlib.sha256(text.encode()).digest()


def _action(action: Action) -> str:
    when = action.when
    return _list(
        _word(action.name),
        _allowed(when.variables),
        _ranges(when.levels),
        _set(map(_outcome, action.outcomes)),
    )


def _outcome(outcome: Outcome) -> str:
    return _list(
        repr(float(outcome.probability)),
        _word(outcome.name or ""),
        _set(_word(name) + _word(value) for name, value in outcome.set.items()),
        _set(_word(name) + _amount(amount) for name, amount in outcome.consumes.items()),
        _set(_word(name) + _amount(amount) for name, amount in outcome.restores.items()),
        _reward(outcome.reward),
        _word(outcome.end),
    )


def _allowed(allowed: Mapping[str, Sequence[Value]]) -> str:
    return _set(_word(name) + _set(set(map(_word, values))) for name, values in allowed.items())


def _ranges(ranges: Mapping[str, Range]) -> str:
    return _set(_list(_word(name), _number(r.min or 0), _number(r.below)) for name, r in ranges.items())


def _reward(reward: Reward) -> str:
    return _list(
        *(
            _list(
                _number(piece.value),
                _ranges(piece.when),
                _set(_word(name) + _number(slope) for name, slope in piece.per.items()),
            )
            for piece in pieces(reward)
        )
    )


def _amount(amount: Amount) -> str:
    if isinstance(amount, Table):
        return "table" + _set(_list(_number(value), repr(float(chance))) for value, chance in amount.rows)
    if isinstance(amount, Uniform):
        return "uniform" + _list(_number(amount.min), _number(amount.max))
    if isinstance(amount, Normal):
        return "normal" + _list(*map(_number, (amount.mean, amount.sd, *support(amount))))
    return _number(amount)


@lru_cache(maxsize=4096, typed=True)
def _number(number: Number | None) -> str:
    return "" if number is None else str(exact(number))


def _word(value: Value) -> str:
    # The length keeps any text from being mistaken for the punctuation around it.
    return f"{len(value)}'{value}" if isinstance(value, str) else f"<{value}>"


def _list(*parts: str) -> str:
    return f"[{','.join(parts)}]"


def _set(parts: Iterable[str]) -> str:
    return _list(*sorted(parts))
