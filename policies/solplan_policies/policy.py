"""A policy: what to do in every state and at every level."""

import os
from collections.abc import Collection, Mapping
from functools import cached_property
from math import inf
from pathlib import Path
from typing import SupportsFloat

from solplan_policies import codec, consistency, envelope
from solplan_policies.contents import Contents, Value
from solplan_policies.errors import PolicyError
from solplan_policies.files import write_atomically
from solplan_policies.nodes import Nodes
from solplan_policies.trees import Trees


class Policy:
    """Immutable. One that is read from a file is checked and indexed at once, a new one on first use."""

    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self._capacities = [(r.name, float(r.max)) for r in contents.resources]
        self._bytes: bytes | None = None
        self.home = None if contents.home is None else Policy(contents.home)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Policy":
        """Read a policy file. Raises PolicyError if it is damaged, and OSError if it cannot be read."""
        data = bytearray()
        with Path(path).open("rb") as file:
            while len(data) <= envelope.MAX_FILE_BYTES and (chunk := file.read(2**16)):
                data += chunk
        try:
            return cls.from_bytes(bytes(data))
        except PolicyError as error:
            raise PolicyError(f"{os.fspath(path)}: {error}") from None

    @classmethod
    def from_bytes(cls, data: bytes) -> "Policy":
        contents = codec.decode(*envelope.unseal(data))
        consistency.check(contents)
        policy = cls(contents)
        for part in filter(None, (policy, policy.home)):
            part.trees, part.nodes = Trees(part.contents), Nodes(part.contents)
        policy._bytes = bytes(data)
        return policy

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        if self._bytes is None:
            self._bytes = envelope.seal(*codec.encode(self.contents))
        return self._bytes

    def __reduce__(self) -> tuple[type["Policy"], tuple[Contents]]:
        # The indexes cannot be pickled, and are rebuilt when needed.
        return Policy, (self.contents,)

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes(self.contents)

    @cached_property
    def trees(self) -> Trees:
        return Trees(self.contents)

    def decide(
        self, variables: Mapping[str, Value], achieved: Collection[str], levels: Mapping[str, SupportsFloat]
    ) -> str | None:
        """The name of the action to take, or None to stop.

        Where the plan has no node, or would stop short of a home goal, the way home decides. Raises
        UnknownStateError for a discrete state that neither knows, and PolicyError for a level that is
        missing, negative or not a finite number. Variables and levels that the policy lacks are ignored.
        """
        node = self._node(variables, achieved)
        point = self._read_levels(levels)
        action = None if node is None else self.trees.action(node, point)
        return self._homeward(variables, achieved, point) if action is None else action

    def way_home(
        self, variables: Mapping[str, Value], achieved: Collection[str], levels: Mapping[str, SupportsFloat]
    ) -> str | None:
        """The next action on the likeliest way to the home goals, whatever else the plan would still do.

        None if they are all achieved or out of reach, or if the policy has no way home. Raises as `decide`.
        """
        self._node(variables, achieved)
        return self._homeward(variables, achieved, self._read_levels(levels))

    def _node(self, variables: Mapping[str, Value], achieved: Collection[str]) -> int | None:
        """None for a state that only the way home knows."""
        node = self.nodes.get(variables, achieved)
        if node is None and self._home_node(variables, achieved) is None:
            return self.nodes.find(variables, achieved)
        return node

    def _home_node(self, variables: Mapping[str, Value], achieved: Collection[str]) -> int | None:
        if self.home is None:
            return None
        return self.home.nodes.get(
            variables, [g.name for g in self.home.contents.goals if g.name in achieved]
        )

    def _homeward(
        self, variables: Mapping[str, Value], achieved: Collection[str], point: list[float]
    ) -> str | None:
        node = self._home_node(variables, achieved)
        return None if self.home is None or node is None else self.home.trees.action(node, point)

    def expected_value(
        self, variables: Mapping[str, Value], achieved: Collection[str], levels: Mapping[str, SupportsFloat]
    ) -> float:
        """Roughly, the reward still to come: interpolated between coarse samples, and 0 past the plan."""
        node, point = self._node(variables, achieved), self._read_levels(levels)
        if node is None or self.trees.action(node, point) is None:
            return 0.0
        points = self.contents.value_points
        corners = [(node, 1.0)]
        for level, (_, capacity) in zip(point, self._capacities, strict=True):
            place = level / capacity * (points - 1) if capacity else 0.0
            below = min(int(place), points - 2)
            sides = ((below, below + 1 - place), (below + 1, place - below))
            corners = [(k * points + i, weight * w) for k, weight in corners for i, w in sides if w]
        return self.contents.value_scale * sum(self.contents.values[k] * weight for k, weight in corners)

    def _read_levels(self, levels: Mapping[str, SupportsFloat]) -> list[float]:
        point = []
        for name, capacity in self._capacities:
            try:
                given = levels[name]
            except (LookupError, TypeError):
                raise PolicyError(f"the level of {name!r} is missing") from None
            level = given if type(given) is float else _as_float(name, given)
            if not 0.0 <= level < inf:
                raise PolicyError(f"the level of {name!r} is {level}, not a finite number from 0 up")
            point.append(level if level < capacity else capacity)
        return point


def _as_float(name: str, level: SupportsFloat) -> float:
    # float() alone would also read text, and True.
    if hasattr(level, "__float__") and not isinstance(level, bool | str | bytes):
        try:
            return float(level)
        except (TypeError, ValueError, OverflowError):
            pass
    raise PolicyError(f"the level of {name!r} is not a usable number (it is a {type(level).__name__})")
