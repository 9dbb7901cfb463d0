"""The telemetry record: what the executive stores on board and the ground saves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from solplan_policies.contents import Value
from solplan_policies.text import printable

ActionStatus: TypeAlias = Literal["ok", "ended", "overrun", "aborted", "failed"]
"""The first three are outcomes of the model. An aborted or failed action says nothing about its odds."""


@dataclass(frozen=True)
class Snapshot:
    """The measured state. A level that the vehicle could not measure is left out."""

    variables: Mapping[str, Value]
    achieved: tuple[str, ...]
    levels: Mapping[str, float]
    expected_value: float | None = None
    """The value still to come by the policy's estimate, where it has one."""


@dataclass(frozen=True)
class Record:
    """A run is one `start`, a `step` for each action, and an `end`, with any `event`s in between.

    A run that an operator resumes goes on after its `end`, and ends again.
    """

    stream: str
    """Identifies the state directory, within which `number` counts from 1 without gaps."""
    number: int
    run: str
    kind: Literal["start", "step", "event", "end"]
    time: float = 0.0
    """The rover's wall clock in Unix seconds, for people to read. Order records by `number`."""
    policy: str = ""
    steps: int = 0
    """The actions of this run so far, this one included."""
    total: float = 0.0
    """The reward of this run so far."""
    before: Snapshot | None = None
    """Of a step: the state in which its action was chosen."""
    action: str | None = None
    status: ActionStatus | None = None
    outcome: str | None = None
    """The outcome's name, if it has one."""
    consumed: Mapping[str, float] = field(default_factory=dict)
    """The fall of each level over a step: negative where it was restored."""
    reward: float = 0.0
    """What a step paid: its outcome and new goals, or minus the overrun penalty."""
    after: Snapshot | None = None
    """The latest state. Every start and step has one."""
    ended: str | None = None
    """Of an end: the reason."""
    note: str | None = None


def describe(record: Record) -> str:
    """The record as one line for a terminal."""
    if record.kind == "step" and record.before and record.after:
        gained = [goal for goal in record.after.achieved if goal not in record.before.achieved]
        parts = [record.outcome, record.status if record.status != "ok" else None, record.note]
        parts += [f"achieved {goal}" for goal in gained]
        parts.append(f"reward {record.reward:+.4g}" if record.reward else None)
        result = ", ".join(filter(None, parts)) or "done"
        line = f"{record.steps:>5}  {describe_levels(record.before.levels)}  {record.action}: {result}"
    elif record.kind == "start" and record.after:
        value = record.after.expected_value
        line = f"start  {describe_levels(record.after.levels)}  run {record.run}"
        line += "" if value is None else f", expecting about {value:.3g}"
    elif record.kind == "end":
        levels = describe_levels(record.after.levels) + "  " if record.after else ""
        line = f"  end  {levels}{record.ended}: {record.note}; reward {record.total:.6g}"
    else:
        line = f" note  {record.note}"
    return printable(line)


def describe_levels(levels: Mapping[str, float]) -> str:
    return "  ".join(f"{name} {level:7.2f}" for name, level in levels.items())
