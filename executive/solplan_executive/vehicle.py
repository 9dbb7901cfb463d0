"""What a vehicle written in Python provides."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from solplan_executive.telemetry import ActionStatus
from solplan_policies.contents import Value


@dataclass(frozen=True)
class Measurement:
    variables: Mapping[str, Value]
    levels: Mapping[str, float]
    stop: str | None = None
    """Why the vehicle has stopped itself. Once is enough: the stop holds until an operator lifts it."""


@dataclass(frozen=True)
class Result:
    status: ActionStatus = "ok"
    """Also "ended" (the outcome ends the run), "overrun" (a resource ran out) or "failed"."""
    outcome: str | None = None
    """The outcome's name in the mission."""
    reward: float = 0.0
    """What the outcome itself pays. The executive adds the goals and the overrun penalty."""
    consumed: Mapping[str, float] = field(default_factory=dict)
    """Amounts that the vehicle knows better than the difference between two measurements does."""
    note: str | None = None


class Vehicle(Protocol):
    """None of these may block the event loop: hand blocking calls to `asyncio.to_thread`.

    A vehicle may also have a plain method `timeout(action)` that gives the most seconds the action can need,
    and a coroutine `begin(run)` that is called before the first measurement that counts for a new run.
    """

    async def measure(self) -> Measurement:
        """Called at least every heartbeat, during actions too."""

    async def execute(self, action: str) -> Result | None:
        """Carry the action out. Returning None is success, and raising is failure. An abort cancels it."""

    async def safe(self, reason: str) -> None:
        """Come to rest. Called at every end of a run, and again each second for as long as it raises."""
