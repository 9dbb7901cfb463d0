"""Relaxing a task's numbers so that its value can only rise, and never falls as a level rises.

Less consumption is not always better: it can miss a `below` condition, a reward that falls with a level, or
an overrun that is cheaper than a penalty. So a relaxation drops upper limits and negative rewards, and pays
at each level the most that any lower level would.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from solplan_planner.task.axis import Axis
from solplan_planner.task.model import COVER, Box, Draw, RewardPiece, Rule, Task, greatest
from solplan_planner.task.packed import typical
from solplan_planner.task.translate import gather

_SLICES = 16
"""The steps that stand for a linear reward. More follow it closer, and each is a piece for every backup."""


def as_drawn(draw: Draw) -> Draw:
    return draw


def at_least(draw: Draw) -> Draw:
    return ((draw[0][0], 1.0),)


def at_mean(draw: Draw) -> Draw:
    return ((typical(draw), 1.0),)


def relax(task: Task, steps: Mapping[int, int], amounts: Callable[[Draw], Draw] = as_drawn) -> Task:
    """The task on the axes named in `steps` alone, each dense and with so many levels in a cell."""
    axes = [
        Axis(task.axes[a].resource, top=task.axes[a].top // step, falling=task.axes[a].falling)
        for a, step in steps.items()
    ]

    def open_box(box: Box) -> Box:
        return tuple(
            (box[a][0] // step, axis.top + 1) for axis, (a, step) in zip(axes, steps.items(), strict=True)
        )

    def envelope(reward: Sequence[RewardPiece]) -> list[RewardPiece]:
        slices = [part for piece in reward for part in _sliced(piece, list(steps))]
        stairs = [
            RewardPiece(open_box(part.box), greatest(task, part), (0.0,) * len(axes)) for part in slices
        ]
        return sorted((stair for stair in stairs if stair.value > 0), key=lambda stair: -stair.value)

    def coarse(move: Sequence[Draw], start: bool) -> tuple[Draw, ...]:
        # A start lands in the cell that holds its level. Any other shift is rounded in the run's favour.
        return tuple(
            gather(
                (-(-shift // step) if start else max(shift // step, -axis.top), p)
                for shift, p in amounts(move[a])
            )
            for axis, (a, step) in zip(axes, steps.items(), strict=True)
        )

    moves = [coarse(move, number <= COVER) for number, move in enumerate(task.moves)]
    rewards = [envelope(reward) for reward in task.rewards]

    def open_rule(rule: Rule) -> Rule:
        idle = all(
            not (b.changes or b.payoffs or b.end) and all(draw[0][0] >= 0 for draw in moves[b.move])
            for b in rule.branches
        )
        if not idle:
            return rule._replace(box=open_box(rule.box))
        # Waiting gains nothing here, and once rounded down it could go on for ever. So it always overruns.
        return rule._replace(
            box=open_box(rule.box), branches=tuple(b._replace(move=len(moves)) for b in rule.branches)
        )

    overrun = tuple(((axis.top + 1, 1.0),) for axis in axes)
    rules = [open_rule(rule) for rule in task.rules]
    return replace(task, axes=axes, rules=rules, moves=[*moves, overrun], rewards=rewards)


def _sliced(piece: RewardPiece, kept: Sequence[int]) -> list[RewardPiece]:
    """The piece cut along an axis on which it rises, so that steps follow it closely."""
    axis = next((a for a in kept if piece.per[a] > 0), None)
    if axis is None:
        return [piece]
    low, high = piece.box[axis]
    cuts = sorted({low + (high - low) * i // _SLICES for i in range(_SLICES + 1)})
    return [piece._replace(box=(*piece.box[:axis], span, *piece.box[axis + 1 :])) for span in pairwise(cuts)]
