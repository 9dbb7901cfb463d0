"""The real states behind nodes that ignore part of the state. Version 1 of the policy file needs them."""

import heapq
import math

import numpy as np

from solplan_planner.extract.solution import Solution
from solplan_planner.kernels.graph import ROOT
from solplan_planner.kernels.jit import Ints
from solplan_planner.task.model import Task, after

# In the order of likelihood, a step that the model never takes counts as this unlikely.
_NEVER = 1e-30


def unfolded(task: Task, solution: Solution, most: int) -> tuple[Ints, Ints, bool]:
    """The likeliest states that the policy can lead to, as classes; their nodes; and whether that is all."""
    packed, visits = solution.packed, np.maximum(solution.worth.visits, _NEVER).tolist()
    nodes: dict[tuple[int, ...], int] = {}
    taken: dict[int, list[int]] = {}
    queue = [(0.0, ROOT, tuple(factor.initial for factor in task.factors.values()))]
    while queue:
        cost, node, state = heapq.heappop(queue)
        if state in nodes:
            continue
        if len(nodes) == most:
            queue.append((cost, node, state))
            break
        nodes[state], edges = node, solution.edges(node)
        if node not in taken:
            taken[node] = solution.taken(node).tolist()
        for edge in taken[node]:
            rule = task.rules[packed.branches["rule"][edges["branch"][edge]]]
            for branch, child in zip(rule.branches, edges["child"][edge:].tolist(), strict=False):
                if child >= 0:
                    surprise = max(math.log(visits[node] / visits[child]), 0.0)
                    heapq.heappush(queue, (cost + surprise, child, after(branch, state)))
    classes = np.array(list(nodes), np.int64).reshape(len(nodes), len(task.factors))
    return classes, np.array(list(nodes.values())), not queue
