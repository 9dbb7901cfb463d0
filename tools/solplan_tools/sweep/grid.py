"""A campaign's settings, and its points."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from solplan_planner.mission.digest import digest
from solplan_planner.mission.model import Mission

FORMAT_VERSION = 1
EVERY_RESOURCE = ""

Point = tuple[float, ...]
"""A value on each of the campaign's axes."""


class Axis(NamedTuple):
    column: str
    values: Sequence[float]
    usual: float
    """The mission's own value."""


class Job(NamedTuple):
    """One plan, and the consumption factors at which it is still to be simulated."""

    levels: tuple[float, ...]
    max_risk: float
    errors: Sequence[tuple[float, ...]]


@dataclass(frozen=True)
class Campaign:
    mission: Mission
    initial: Mapping[str, Sequence[float]]
    max_risks: Sequence[float]
    """A bound of 1 is none."""
    consumption: Mapping[str, Sequence[float]]
    """Factors on what the simulated rover consumes, for a resource or for EVERY_RESOURCE."""
    runs: int
    seed: int
    epsilon: float = 0.0
    time_limit: float | None = None
    memory_limit: float | None = None

    def axes(self) -> list[Axis]:
        capacities = {resource.name: float(resource.capacity) for resource in self.mission.resources}
        return [
            *(Axis(f"initial {name}", levels, capacities[name]) for name, levels in self.initial.items()),
            Axis("max_risk", self.max_risks, 1.0),
            *(Axis(f"consumption {name}".strip(), f, 1.0) for name, f in self.consumption.items()),
        ]

    def points(self) -> Iterator[Point]:
        return product(*(axis.values for axis in self.axes()))

    def jobs(self, done: Mapping[Point, object]) -> Iterator[Job]:
        errors = list(product(*self.consumption.values()))
        for levels, risk in product(product(*self.initial.values()), self.max_risks):
            if missing := [error for error in errors if (*levels, risk, *error) not in done]:
                yield Job(levels, risk, missing)

    def fingerprint(self) -> str:
        """Of all that a row depends on besides its point, so that a grid may grow between runs."""
        columns = [axis.column for axis in self.axes()]
        settings = columns, self.runs, self.seed, self.epsilon, self.time_limit, self.memory_limit
        hashed = hashlib.sha256(digest(self.mission) + ascii(settings).encode())
        return f"v{FORMAT_VERSION}-{hashed.hexdigest()[:12]}"
