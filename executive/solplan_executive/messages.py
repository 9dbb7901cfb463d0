"""Every message of the protocol, declared once. docs/protocol.md gives the rules and the bytes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from solplan_executive.schema import SchemaError
from solplan_executive.state import RunState
from solplan_executive.telemetry import ActionStatus, Record, Snapshot
from solplan_policies.contents import Value

# From the executive to the vehicle, which answers each with a report.


@dataclass(frozen=True)
class Poll:
    ref: int
    run: str | None = None
    """A run that is about to begin, if the vehicle is still at this `boot` and `order`."""
    boot: int | None = None
    order: int | None = None


@dataclass(frozen=True)
class Execute:
    ref: int
    boot: int
    order: int
    action: str
    watchdog: float
    """The vehicle makes itself safe if it hears nothing for this many seconds during the action."""


@dataclass(frozen=True)
class Safe:
    ref: int
    boot: int
    order: int
    reason: str
    lift: int | None = None
    """The vehicle's own stop that an operator has lifted, or 0. The first release left it out, for any."""


# From the vehicle.


@dataclass(frozen=True)
class Job:
    """The latest action that the vehicle took on."""

    order: int
    action: str
    status: ActionStatus | None = None
    """None while it is under way."""
    timeout: float | None = None
    outcome: str | None = None
    reward: float = 0.0
    consumed: Mapping[str, float] = field(default_factory=dict)
    note: str | None = None


@dataclass(frozen=True)
class Report:
    ref: int
    """That of the latest message which the vehicle received before it measured."""
    boot: int
    order: int
    """The highest order that the vehicle has accepted since it booted."""
    phase: Literal["idle", "busy", "safing", "safe"]
    variables: Mapping[str, Value]
    levels: Mapping[str, float | None]
    job: Job | None = None
    reason: str | None = None
    """Why it is safing or safe."""
    fault: str | None = None
    """Why it could not measure."""
    stop: int | None = None
    """The number of its own stop that is in force, or 0. None from a vehicle that does not number them."""

    def __post_init__(self) -> None:
        if not 0 <= self.order < 2**63:
            raise SchemaError("order: out of range")


# From the ground. Only a command or a chunk can change anything on board.


@dataclass(frozen=True)
class Query:
    nonce: int


@dataclass(frozen=True)
class Fetch:
    since: int
    size: int
    """Roughly how many bytes of records to send."""


CommandName: TypeAlias = Literal[
    "pause", "resume", "abort", "start", "upload", "verify", "activate", "rollback", "return", "cancel-return"
]


@dataclass(frozen=True)
class Command:
    id: int
    name: CommandName
    session: int
    number: int
    expires: float
    """On the clock of `Status.uptime`."""
    policy: str = ""
    size: int = 0


@dataclass(frozen=True)
class Chunk:
    policy: str
    offset: int
    data: bytes


# To the ground.


@dataclass(frozen=True)
class Status:
    nonce: int
    """That of the query which it answers, or 0."""
    session: int
    uptime: float
    commands: int
    """The number of the latest command of this session."""
    accepts: Literal["signed", "any", "none"]
    stream: str
    next_record: int
    mission: str
    state: RunState
    action: str | None = None
    """The action under way."""
    measured: Snapshot | None = None
    silence: float | None = None
    """Seconds since the vehicle was last heard."""
    staged: str | None = None
    problem: str | None = None
    way_home: bool | None = None
    """Whether the active policy has one. None from the first release, which knows no `return`."""


@dataclass(frozen=True)
class Telemetry:
    stream: str
    since: int
    """Records from this number up to the first one in here, or else up to `next`, are no longer on board."""
    next: int
    records: tuple[Record, ...]


@dataclass(frozen=True)
class Ack:
    id: int
    ok: bool
    note: str


@dataclass(frozen=True)
class Received:
    policy: str
    offset: int
    """How many bytes of the upload are on board, or -1 if it is not open."""
    problem: str | None = None


Order: TypeAlias = Poll | Execute | Safe
Message: TypeAlias = Order | Report | Query | Fetch | Command | Chunk | Status | Telemetry | Ack | Received
