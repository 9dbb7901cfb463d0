"""Relaxing a task's numbers so that its value can only rise, and never falls as a level rises.

Less consumption is not always better: it can miss a `below` condition, a reward that falls with a level, or
an overrun that is cheaper than a penalty. So a relaxation drops upper limits and negative rewards, and pays
at each level the most that any lower level would.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from solplan_planner.task.axis import Axis
from solplan_planner.task.model import Box, Draw, RewardPiece, Task, greatest
from solplan_planner.task.packed import typical
from solplan_planner.task.translate import gather

_SLICES = 16


def as_drawn(draw: Draw) -> Draw:
    return draw


def at_least(draw: Draw) -> Draw:
    return ((draw[0][0], 1.0),)


def at_mean(draw: Draw) -> Draw:
    return ((typical(draw), 1.0),)


def relax(task: Task, coarsening: Mapping[int, int], amounts: Callable[[Draw], Draw] = as_drawn) -> Task:
    """The task on the axes named in `coarsening` alone, each dense and with so many low bits dropped."""
    axes = [
        Axis(task.axes[a].resource, top=task.axes[a].top >> bits, falling=task.axes[a].falling)
        for a, bits in coarsening.items()
    ]

    def open_box(box: Box) -> Box:
        return tuple(
            (box[a][0] >> bits, axis.top + 1)
            for axis, (a, bits) in zip(axes, coarsening.items(), strict=True)
        )

    def envelope(reward: Sequence[RewardPiece]) -> list[RewardPiece]:
        slices = [part for piece in reward for part in _sliced(piece, list(coarsening))]
        steps = [RewardPiece(open_box(part.box), greatest(task, part), (0.0,) * len(axes)) for part in slices]
        return sorted((step for step in steps if step.value > 0), key=lambda step: -step.value)

    return replace(
        task,
        axes=axes,
        rules=[rule._replace(box=open_box(rule.box)) for rule in task.rules],
        moves=[
            tuple(
                gather((shift >> bits, p) for shift, p in amounts(move[a])) for a, bits in coarsening.items()
            )
            for move in task.moves
        ],
        rewards=[envelope(reward) for reward in task.rewards],
    )


def _sliced(piece: RewardPiece, kept: Sequence[int]) -> list[RewardPiece]:
    """The piece cut along an axis on which it rises, so that steps follow it closely."""
    axis = next((a for a in kept if piece.per[a] > 0), None)
    if axis is None:
        return [piece]
    low, high = piece.box[axis]
    cuts = sorted({low + (high - low) * i // _SLICES for i in range(_SLICES + 1)})
    return [piece._replace(box=(*piece.box[:axis], span, *piece.box[axis + 1 :])) for span in pairwise(cuts)]
