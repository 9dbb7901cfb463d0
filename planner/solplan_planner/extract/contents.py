"""Putting a completed policy back into the mission's own terms."""

import math
from array import array
from collections.abc import Sequence

import numpy as np

from solplan_planner.extract.complete import Completed
from solplan_planner.extract.trees import Forest, grow_forest
from solplan_planner.kernels.jit import Floats, Ints
from solplan_planner.kernels.values import Values, block_of, block_sizes, held_levels
from solplan_planner.mission.model import Goal, Mission, Range, pieces
from solplan_planner.task.model import Factor, Task
from solplan_planner.task.packed import Packed, unpack_states
from solplan_policies import contents as stored

# The value to come is only for telemetry and reports, so it gets few bytes.
_SAMPLES_FOR_EACH_AXIS = 8_000
_MOST_POINTS = (65, 33, 9, 5)
_FEWEST_POINTS = (9, 5, 3)


def policy_contents(
    mission: Mission, digest: bytes, task: Task, packed: Packed, done: Completed
) -> stored.Contents:
    """`mission` is the discretised one, and `digest` that of the mission as given."""
    names = [axis.resource for axis in task.axes]
    axes = [names.index(resource.name) for resource in mission.resources]
    forest = grow_forest(packed, done.graph, done.values)
    cuts, codes = _encode(task, forest, axes)
    points = _value_points(len(forest.nodes), len(axes))
    samples = _sample_values(mission, task, packed, done.values, forest.nodes, axes, points)
    scale = float(samples.max()) / 255 or 1.0
    return stored.Contents(
        mission=mission.name,
        mission_digest=digest,
        summary=stored.Summary(done.value, done.overrun_probability),
        overrun_penalty=float(mission.overrun_penalty),
        resources=[
            stored.Resource(r.name, r.unit, float(r.capacity), each)
            for r, each in zip(mission.resources, cuts, strict=True)
        ],
        variables={variable.name: list(variable.values) for variable in mission.variables},
        goals=[_goal(goal) for goal in mission.goals],
        actions=task.actions,
        groups=[_group(factor) for factor in task.factors.values()],
        node_count=len(forest.nodes),
        keys=_int_array(unpack_states(packed, done.graph.states.keys[forest.nodes])),
        trees=_int_array(codes),
        value_points=points,
        value_scale=scale,
        values=np.rint(samples / scale).astype(np.uint8).tobytes(),
    )


def _encode(task: Task, forest: Forest, axes: Sequence[int]) -> tuple[list[list[float]], Ints]:
    cuts, codes, first = [], forest.numbers.copy(), len(task.actions) + 1
    for axis in axes:
        splits = forest.axes == axis
        indices, of_split = np.unique(forest.numbers[splits], return_inverse=True)
        levels, of_index = np.unique(
            [float(task.axes[axis].level(i)) for i in indices.tolist()], return_inverse=True
        )
        codes[splits] = first + of_index[of_split]
        cuts.append(levels.tolist())
        first += len(levels)
    return cuts, codes


def _value_points(nodes: int, resources: int) -> int:
    affordable = int((_SAMPLES_FOR_EACH_AXIS * resources**2 / nodes) ** (1 / resources))
    most, fewest = (
        limits[resources - 1] if resources <= len(limits) else 2 for limits in (_MOST_POINTS, _FEWEST_POINTS)
    )
    return max(fewest, min(affordable, most))


def _sample_values(
    mission: Mission,
    task: Task,
    packed: Packed,
    values: Values,
    nodes: Ints,
    axes: Sequence[int],
    points: int,
) -> Floats:
    wanted = [np.zeros(1, np.int64)] * len(task.axes)
    for resource, axis in zip(mission.resources, axes, strict=True):
        wanted[axis] = np.array(
            [task.axes[axis].floor(resource.capacity * i / (points - 1)) for i in range(points)]
        )
    samples, sizes = np.zeros((len(nodes), *map(len, wanted))), block_sizes(values)
    for sample, node in zip(samples, nodes.tolist(), strict=True):
        if sizes[node]:
            places = (
                np.searchsorted(held_levels(packed, values, node, a), w, "right") - 1
                for a, w in enumerate(wanted)
            )
            sample[:] = block_of(values, values.values, node)[np.ix_(*places)]
    order = [*axes, *(axis for axis in range(len(task.axes)) if axis not in axes)]
    return samples.transpose(0, *(axis + 1 for axis in order))


def _goal(goal: Goal) -> stored.Goal:
    def span(levels: Range) -> tuple[float, float]:
        return float(levels.min or 0), math.inf if levels.below is None else float(levels.below)

    reward = [
        stored.RewardPiece(
            float(piece.value),
            {name: span(levels) for name, levels in sorted(piece.when.items())},
            {name: float(slope) for name, slope in sorted(piece.per.items())},
        )
        for piece in pieces(goal.reward)
    ]
    return stored.Goal(goal.name, {name: list(values) for name, values in sorted(goal.when.items())}, reward)


def _group(factor: Factor) -> stored.Group:
    order = sorted(range(len(factor.members)), key=lambda i: factor.members[i].is_goal)
    return stored.Group(
        [member.name for member in factor.members if not member.is_goal],
        [member.name for member in factor.members if member.is_goal],
        {tuple(values[i] for i in order): number for values, number in factor.classes.items()},
    )


def _int_array(numbers: Ints) -> "array[int]":
    return array("i", numbers.astype(np.intc).tobytes())
