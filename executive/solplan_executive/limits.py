"""The limits within which the executive lets a vehicle work."""

from collections.abc import Mapping
from dataclasses import dataclass, field

DEFAULT_ACTION_TIMEOUT = 3600.0


@dataclass(frozen=True)
class Limits:
    """All times are in seconds."""

    heartbeat: float = 0.5
    """How often the vehicle is asked for a report, or told again what it has not confirmed."""
    link_timeout: float = 30.0
    """How long the vehicle may stay silent during a run."""
    action_timeout: float | None = None
    """By default, what the vehicle says for each action, or else an hour."""
    action_timeouts: Mapping[str, float] = field(default_factory=dict)
    """Exceptions to `action_timeout`, by the action's name."""
    floors: Mapping[str, float] = field(default_factory=dict)
    """The run ends when a resource falls below its floor."""
    stop_grace: float = 2.0
    """How long an action may go on after the daemon is told to stop."""
    clock: str | None = None
    """The resource that the executive counts down. By default `time`, if the vehicle does not report it."""
    clock_start: float | None = None
    """Its level when a run begins, in its own unit. By default its capacity."""

    def timeout_of(self, action: str) -> float | None:
        return self.action_timeouts.get(action, self.action_timeout)
