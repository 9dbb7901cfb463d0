"""Finding the first node whose key matches a state's classes.

Keys are the bytes of an array of signed numbers, in which ANY has all its bits set. A node's pattern is its
key with 0 for every class, so the node matches a state if the state's key, ORed with the pattern, is its key.
A look-up therefore takes one probe of a dict for each distinct pattern. Most patterns are ruled out first,
because none of their nodes accepts the class that the state has in some group.
"""

from array import array
from collections.abc import Callable, Sequence
from functools import reduce
from operator import and_

from solplan_policies import planes
from solplan_policies.contents import ANY
from solplan_policies.errors import malformed

# Sets of patterns are the bits of integers. Beyond this many, patterns share bits: look-ups then probe more,
# but the index cannot grow as the square of the file.
_MAX_BITS = 1024
# Probing for this many patterns costs about as much as asking a hundred groups which to rule out.
_FEW_PATTERNS = 8


def matcher(keys: "array[int]", node_count: int) -> Callable[[bytes], int]:
    """A function from a state's key to its node, which raises KeyError if there is none."""
    flat, size = keys.tobytes(), len(keys) // node_count * keys.itemsize
    nodes = {flat[n * size : (n + 1) * size]: n for n in reversed(range(node_count))}
    if ANY in keys:
        return _Patterns(keys.typecode, nodes).first_match
    if len(nodes) != node_count:
        raise malformed("two nodes have one key")
    return nodes.__getitem__


class _Patterns:
    def __init__(self, typecode: str, nodes: dict[bytes, int]) -> None:
        self._typecode, self._nodes = typecode, nodes
        members: dict[bytes, list[bytes]] = {}
        for key in nodes:
            ignored = planes.split_signed(array(typecode, key))[-1].translate(planes.SIGNS)
            members.setdefault(ignored, []).append(key)
        groups, width = len(ignored), array(typecode).itemsize
        self._patterns: list[list[int]] = [[] for _ in range(min(len(members), _MAX_BITS))]
        """By bit, the patterns that it stands for."""
        self._accepting: list[dict[int, int]] = [{} for _ in range(groups)]
        """By group and class, the patterns with a node that accepts the class."""
        distinct = list(members)
        for bit, patterns in enumerate(self._patterns):
            sharing = distinct[bit::_MAX_BITS]
            patterns += [int.from_bytes(planes.join([ignored] * width)) for ignored in sharing]
            self._note(1 << bit, array(typecode, b"".join(key for s in sharing for key in members[s])))
        self._ignoring = [accepting.get(ANY, 0) for accepting in self._accepting]
        self._accepting = [
            {number: bits | ignoring for number, bits in accepting.items()}
            for accepting, ignoring in zip(self._accepting, self._ignoring, strict=True)
        ]
        # The group with the most classes, such as the place on a route, often rules out enough by itself.
        self._pivot = max(range(groups), key=lambda group: len(self._accepting[group]))

    def _note(self, bit: int, keys: Sequence[int]) -> None:
        for group, accepting in enumerate(self._accepting):
            for number in set(keys[group :: len(self._accepting)]):
                accepting[number] = accepting.get(number, 0) | bit

    def first_match(self, key: bytes) -> int:
        classes, pivot = array(self._typecode, key), self._pivot
        left = self._accepting[pivot].get(classes[pivot], self._ignoring[pivot])
        if left.bit_count() > _FEW_PATTERNS:
            left = reduce(and_, map(dict.get, self._accepting, classes, self._ignoring))
        state, found = int.from_bytes(key), []
        while left:
            bit = left.bit_length() - 1
            left ^= 1 << bit
            for pattern in self._patterns[bit]:
                node = self._nodes.get((state | pattern).to_bytes(len(key)))
                if node is not None:
                    found.append(node)
        if not found:
            raise KeyError(key)
        return min(found)
