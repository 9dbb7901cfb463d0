"""What the dispatcher must remember across a crash."""

from dataclasses import dataclass
from typing import Literal

from solplan_executive.telemetry import Snapshot

# Why a run ends. The first three are ends that the mission foresees.
COMPLETE = "complete"
ENDED = "ended"
OVERRUN = "overrun"
ABORTED = "aborted"
SHUTDOWN = "shutdown"
FLOOR = "floor"
TIMEOUT = "timeout"
LINK_LOST = "link-lost"
UNKNOWN_STATE = "unknown-state"
BAD_MEASUREMENT = "bad-measurement"
MISMATCH = "mismatch"
ACTION_FAILED = "action-failed"
VEHICLE_RESTARTED = "vehicle-restarted"
VEHICLE_FAULT = "vehicle-fault"
JOURNAL = "journal"

FORESEEN = (COMPLETE, ENDED, OVERRUN)
INTERRUPTIONS = (SHUTDOWN, JOURNAL)
"""Ends that say nothing against the vehicle or the plan: the run goes on when the daemon next starts."""


@dataclass(frozen=True)
class Pending:
    """An action that the vehicle may have been told to carry out, and whose result is not yet recorded."""

    order: int
    action: str
    before: Snapshot


@dataclass(frozen=True)
class RunState:
    run: str
    policy: str
    previous: str | None = None
    """The policy that a rollback returns to."""
    incoming: str | None = None
    """The policy to activate as soon as no action is pending."""
    phase: Literal["running", "safing", "ended"] = "running"
    started: bool = False
    paused: bool = False
    boot: int | None = None
    order: int = 0
    """The highest order given to, or seen on, that boot of the vehicle."""
    pending: Pending | None = None
    achieved: tuple[str, ...] = ()
    latest: Snapshot | None = None
    steps: int = 0
    total: float = 0.0
    ended: str | None = None
    note: str | None = None
