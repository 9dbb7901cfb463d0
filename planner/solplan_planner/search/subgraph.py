"""The states of a greedy graph. They are enough to rebuild its policy, and outlive their search."""

import math
from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.graph import ROOT, Graph
from solplan_planner.kernels.jit import Floats, Ints
from solplan_planner.kernels.values import Held, Values, block_sizes, held_by
from solplan_planner.task.model import Task
from solplan_planner.task.packed import Packed, initial_state


class Subgraph(NamedTuple):
    value: float
    states: Ints
    """The start, then the others, likeliest first."""
    cells: Ints
    """The size of each one's block."""
    held: Held


def only_the_start(task: Task, packed: Packed) -> Subgraph:
    none = np.zeros(0, np.int64)
    cells = np.array([math.prod(axis.top + 1.0 for axis in task.axes if axis.dense)], np.int64)
    # With a home goal the start cannot stop, and its way home may end in an overrun.
    value = 0.0 if task.home is None else 0.0 - task.overrun_penalty
    return Subgraph(value, initial_state(task, packed)[None], cells, Held(none, none))


def take_subgraph(packed: Packed, graph: Graph, values: Values, value: float, visits: Floats) -> Subgraph:
    axes = len(packed.axes)
    nodes = np.flatnonzero(visits[ROOT + 1 :]) + ROOT + 1
    nodes = np.concatenate([[ROOT], nodes[np.argsort(-visits[nodes], kind="stable")]])
    number = np.full(len(visits), -1)
    number[nodes] = np.arange(len(nodes))
    slots, levels = held_by(values)
    kept = number[slots // axes] >= 0
    held = Held(number[slots[kept] // axes] * axes + slots[kept] % axes, levels[kept])
    dense = graph.tops[nodes][:, packed.axes["dense"] == 1] + 1
    return Subgraph(
        value, graph.states.keys[nodes], np.maximum(block_sizes(values)[nodes], dense.prod(axis=1)), held
    )


def union(states: Ints, more: Ints) -> Ints:
    """The distinct states of both, in order."""
    both = np.concatenate([states, more])
    return both[np.sort(np.unique(both, axis=0, return_index=True)[1])]
