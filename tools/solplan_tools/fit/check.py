"""One part of a mission that can be tested against the logs."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from solplan_planner.mission.model import Outcome

Draft: TypeAlias = list[list[Outcome]]
"""The outcomes of each entry, as updated so far."""


class Check(NamedTuple):
    action: str
    part: str
    samples: int
    model: str
    chance: Callable[[], float]
    update: Callable[[Draft], str]
    """Changes the draft, and describes the new value."""
