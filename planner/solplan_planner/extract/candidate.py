"""A small graph in which to look for a policy. Its edges lie in the order of their nodes."""

from typing import NamedTuple

import numpy as np

from solplan_planner.kernels.graph import ROOT, Graph, new_graph, node_count, settle
from solplan_planner.kernels.jit import Array, Flags, Ints
from solplan_planner.task.model import Task
from solplan_planner.task.packed import Packed


class Candidate(NamedTuple):
    graph: Graph
    ignored: Flags | None = None
    """(node, factor) -> whether the node stands for every class of the factor."""
    essential: Flags | None = None
    """edge -> whether to keep it even if the policy seems not to need it. None keeps all."""

    @property
    def edges(self) -> Array:
        return self.graph.edges[: self.graph.tally[0]["edges"]]

    @property
    def widths(self) -> Ints:
        """node -> its number of edges."""
        return self.graph.nodes["edges"][: node_count(self.graph)].astype(np.int64)

    @property
    def parents(self) -> Ints:
        return np.repeat(np.arange(node_count(self.graph)), self.widths)

    def keeping(self, packed: Packed, wanted: Flags) -> "Candidate":
        """With only the rules that have a wanted edge, and only where the start leads through such rules."""
        edges, parents = self.edges, self.parents
        rules = np.cumsum(
            edges["branch"] == packed.rules["first_branch"][packed.branches["rule"][edges["branch"]]]
        )
        kept = np.bincount(rules, wanted)[rules] > 0
        onward = kept & (edges["child"] >= 0)
        reached, count = np.arange(node_count(self.graph)) == ROOT, 0
        while count < (count := int(reached.sum())):
            reached[edges["child"][onward & reached[parents]]] = True
        kept &= reached[parents]
        nodes, tally = self.graph.nodes[: len(reached)].copy(), self.graph.tally.copy()
        nodes["edges"] = np.bincount(parents[kept], minlength=len(nodes))
        nodes["first_edge"], tally["edges"] = np.cumsum(nodes["edges"]) - nodes["edges"], kept.sum()
        graph = self.graph._replace(nodes=nodes, edges=edges[kept], tally=tally)
        return Candidate(graph, self.ignored, None if self.essential is None else self.essential[kept])


def among(task: Task, packed: Packed, states: Ints) -> Candidate:
    """These packed states, the start first, with every rule that pays or may lead from one to another."""
    graph = new_graph(task, packed, states)
    link_at_all_levels(packed, graph, np.arange(len(states)))
    whole = Candidate(graph)
    branches, children = packed.branches[whole.edges["branch"]], whole.edges["child"]
    pays = branches["end_payoff"] > branches["first_payoff"]
    return whole.keeping(packed, pays | ((children >= 0) & (children < len(states))))


def link_at_all_levels(packed: Packed, graph: Graph, nodes: Ints) -> None:
    # A real step can take less than the model's least, so every outcome needs its node.
    unlimited = np.zeros_like(packed.boxes)
    unlimited[..., 1] = packed.axes["top"] + 1
    settle(packed._replace(boxes=unlimited, extents=np.zeros_like(packed.extents)), graph, nodes)
