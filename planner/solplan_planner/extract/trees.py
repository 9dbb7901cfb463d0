"""Cutting a node's block of choices into a kd-tree."""

from typing import NamedTuple

import numpy as np

from solplan_planner.extract.solution import Solution
from solplan_planner.kernels.graph import node_count
from solplan_planner.kernels.jit import Array, Ints, inline, kernel
from solplan_planner.kernels.values import STOP
from solplan_planner.task.block import Block

LEAF = -1


class Tree(NamedTuple):
    axes: Array
    """In preorder: a split's axis, or LEAF."""
    numbers: Ints
    """A split's level, or one more than a leaf's action: 0 stops."""


class _Space(NamedTuple):
    labels: Array
    stack: Ints
    """Boxes still to be cut: (box, axis) -> first position and end."""
    at: Ints
    differences: Ints
    """(axis, position) -> how many neighbours differ across a cut just below that position."""


STOPPING = Tree(np.array([LEAF], np.int8), np.array([STOP]))


class Cutter:
    """Keeps its working space from one block to the next."""

    def __init__(self) -> None:
        self._size = self._longest = 0

    def tree(self, block: Block) -> Tree:
        """Each cell is one more than an action, or 0 to stop."""
        levels, labels = block
        if labels.size > self._size or max(labels.shape) > self._longest:
            self._size, self._longest = max(self._size, labels.size), max(self._longest, *labels.shape)
            self._space = _Space(
                np.empty(self._size, np.int32),
                np.empty((labels.ndim * self._longest + 2, labels.ndim, 2), np.int64),
                np.empty(labels.ndim, np.int64),
                np.empty((labels.ndim, self._longest + 1), np.int64),
            )
            self._codes = np.empty(2 * self._size + 1, np.int8), np.empty(2 * self._size + 1, np.int64)
        self._space.labels[: labels.size] = labels.ravel()
        count = _cut(np.array(labels.shape), self._space, *self._codes)
        tree = Tree(self._codes[0][:count].copy(), self._codes[1][:count].copy())
        for axis, edges in enumerate(levels):
            if edges[-1] >= len(edges):
                tree.numbers[tree.axes == axis] = edges[tree.numbers[tree.axes == axis]]
        return tree


def grow_trees(solution: Solution, nodes: Ints) -> dict[int, Tree]:
    actions = solution.packed.rules["action"][solution.packed.branches["rule"]]
    trees, cutter = dict.fromkeys(nodes.tolist(), STOPPING), Cutter()
    for node in filter(solution.acts, trees):
        levels, choices = solution.choice_block(node)
        labels = np.concatenate([[STOP], actions[solution.edges(node)["branch"]] + 1]).astype(np.int32)
        trees[node] = cutter.tree(Block(levels, labels.take(choices, mode="clip")))
    return trees


def followed(solution: Solution) -> Ints:
    """The nodes that following the policy can lead to, the start first."""
    packed, graph = solution.packed, solution.graph
    seen, found = np.zeros(node_count(graph), np.bool_), [0]
    seen[0] = True
    widths = packed.rules["branches"][packed.branches["rule"]]
    for node in found:
        for edge in solution.taken(node) + graph.nodes["first_edge"][node]:
            for child in graph.edges["child"][edge : edge + widths[graph.edges["branch"][edge]]].tolist():
                if child >= 0 and not seen[child]:
                    seen[child] = True
                    found.append(child)
    return np.array(found, np.int64)


@inline
def _count_differences(shape: Ints, space: _Space, box: Ints) -> int:
    """Fill in `differences` for a box, and return the label of one of its cells."""
    column_axis, at = len(shape) - 1, space.at
    for axis in range(len(shape)):
        at[axis] = box[axis, 0]
        for position in range(box[axis, 0], box[axis, 1]):
            space.differences[axis, position] = 0
    first, columns = box[column_axis, 0], box[column_axis, 1] - box[column_axis, 0]
    while True:
        start = 0
        for axis in range(len(shape)):
            start = start * shape[axis] + at[axis]
        row, along = space.labels[start : start + columns], space.differences[column_axis, first + 1 :]
        for column in range(columns - 1):
            along[column] += row[column] != row[column + 1]
        stride = 1
        for axis in range(column_axis - 1, -1, -1):
            stride *= shape[axis + 1]
            if at[axis] > box[axis, 0]:
                below, count = space.labels[start - stride :], 0
                for column in range(columns):
                    count += row[column] != below[column]
                space.differences[axis, at[axis]] += count
        axis = column_axis - 1
        while axis >= 0 and at[axis] + 1 == box[axis, 1]:
            at[axis] = box[axis, 0]
            axis -= 1
        if axis < 0:
            return int(row[0])
        at[axis] += 1


@kernel
def _cut(shape: Ints, space: _Space, axes: Array, numbers: Ints) -> int:
    """Split where the largest share of neighbours differs, leaning to the middle to keep the tree shallow."""
    for axis in range(len(shape)):
        space.stack[0, axis, 0], space.stack[0, axis, 1] = 0, shape[axis]
    count, depth = 0, 1
    while depth:
        box = space.stack[depth - 1]
        axes[count], numbers[count], best = LEAF, _count_differences(shape, space, box), 0.0
        for axis in range(len(shape)):
            first, end = box[axis, 0], box[axis, 1]
            for position in range(first + 1, end):
                score = space.differences[axis, position] * (
                    end - first + min(position - first, end - position)
                )
                if score > best:
                    axes[count], numbers[count], best = axis, position, score
        if best:
            for axis in range(len(shape)):
                space.stack[depth, axis, 0], space.stack[depth, axis, 1] = box[axis, 0], box[axis, 1]
            box[axes[count], 0] = space.stack[depth, axes[count], 1] = numbers[count]
        depth += 1 if best else -1
        count += 1
    return count
