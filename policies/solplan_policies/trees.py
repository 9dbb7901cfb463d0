"""Walking the kd-trees that map a node's levels to its actions."""

from array import array
from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

from solplan_policies.contents import Contents
from solplan_policies.errors import malformed


class Leaf(NamedTuple):
    """The action (None stops) for levels from `low` up to but not including `high`, by resource."""

    action: str | None
    low: tuple[float, ...]
    high: tuple[float, ...]


class Trees:
    """The trees of all nodes. Indexing them proves that every walk ends in a leaf of its own tree."""

    def __init__(self, contents: Contents) -> None:
        self.codes = contents.trees
        self.actions = (None, *contents.actions)
        self.splits = [(0, 0.0)] * len(self.actions)
        """By code, the resource and the cut. The codes of leaves are only padding."""
        self.splits += [(axis, cut) for axis, r in enumerate(contents.resources) for cut in r.cuts]
        if max(self.codes, default=0) >= len(self.splits):
            raise malformed("a tree has a code that is neither an action nor a cut")
        self.roots = array("I")
        self.upper = array("I", [0]) * len(self.codes)
        """By the position of a split, where its subtree for levels from the cut up begins; 0 at a leaf."""
        self._dimensions = len(contents.resources)
        self._index(contents.node_count)

    def _index(self, node_count: int) -> None:
        leaves, upper, root = len(self.actions), self.upper, 0
        waiting: list[int] = []
        for position, code in enumerate(self.codes):
            if code >= leaves:
                waiting.append(position)
            elif waiting:
                upper[waiting.pop()] = position + 1
            else:
                self.roots.append(root)
                root = position + 1
        if root != len(self.codes) or len(self.roots) != node_count:
            raise malformed("it needs one whole tree for each node")

    def action(self, node: int, levels: Sequence[float]) -> str | None:
        codes, splits, upper = self.codes, self.splits, self.upper
        position = self.roots[node]
        while above := upper[position]:
            axis, cut = splits[codes[position]]
            position = position + 1 if levels[axis] < cut else above
        return self.actions[codes[position]]

    def leaves(self, node: int) -> Iterator[Leaf]:
        """The node's leaves, lowest levels first. Their boxes cover all levels from 0 up, once."""
        waiting = [(self.roots[node], (0.0,) * self._dimensions, (inf,) * self._dimensions)]
        while waiting:
            position, low, high = waiting.pop()
            if not self.upper[position]:
                yield Leaf(self.actions[self.codes[position]], low, high)
                continue
            axis, cut = self.splits[self.codes[position]]
            if cut < high[axis]:
                waiting.append((self.upper[position], _with(low, axis, max(cut, low[axis])), high))
            if cut > low[axis]:
                waiting.append((position + 1, low, _with(high, axis, min(cut, high[axis]))))


def _with(corner: tuple[float, ...], axis: int, level: float) -> tuple[float, ...]:
    return (*corner[:axis], level, *corner[axis + 1 :])
