"""The ground's side of the protocol. It asks until it is answered, at a pace that it learns from the link."""

import asyncio
import time
import warnings
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from solplan_executive.errors import RefusedError
from solplan_executive.keys import random_id
from solplan_executive.links.link import MAX_MESSAGE_BYTES, Link
from solplan_executive.links.transport import Transport
from solplan_executive.messages import (
    Ack,
    Chunk,
    Command,
    CommandName,
    Fetch,
    Message,
    Query,
    Received,
    Status,
    Telemetry,
)
from solplan_executive.slots import policy_name
from solplan_executive.telemetry import Record

M = TypeVar("M", bound=Message)
DEFAULT_TIMEOUT = 20.0


@dataclass
class _Pace:
    """How long to wait for one kind of answer, and how many bytes to ask for or send at a time."""

    patience: float = 1.5
    size: int = 512
    misses: int = 0
    timed: bool = False

    def guess(self, status_seconds: float) -> None:
        """Until an answer of this kind has been timed, go by how long a status took."""
        if not self.timed:
            self.patience = min(self.patience, 6 * status_seconds + 0.2)

    def answered(self, seconds: float) -> None:
        # After a miss, the answer may be to an earlier copy, so its time says nothing.
        if not self.misses:
            self.patience, self.timed = 2.5 * seconds + 0.1, True
            self.size = min(2 * self.size, 8192) if seconds < 0.4 else self.size
        self.misses = 0

    def missed(self) -> None:
        self.misses += 1
        self.patience = min(1.5 * self.patience, max(self.patience, 5.0))
        self.size = max(self.size // 2, 128) if self.misses > 1 else self.size


class Station:
    """Each call raises TimeoutError after `timeout` seconds without progress. Make one call at a time."""

    def __init__(self, link: Link, timeout: float) -> None:
        self.last_status: Status | None = None
        """The latest to arrive, asked for or not. It may be a broker's retained copy."""
        self._link, self._timeout = link, timeout
        self._paces = {kind: _Pace() for kind in (Query, Fetch, Command, Chunk)}
        self._wanted: dict[str, int] = {}
        self._stream = ""

    async def status(self, deadline: float | None = None) -> Status:
        asked, deadline = dict[int, float](), deadline or self._deadline()
        while True:
            query = Query(random_id())  # a new one each try, so that any answer can be timed
            asked[query.nonce] = time.monotonic()
            if status := await self._ask(query, Status, lambda s: s.nonce in asked, deadline):
                for pace in self._paces.values():
                    pace.guess(time.monotonic() - asked[status.nonce])
                return status

    async def command(self, name: CommandName, policy: str = "", size: int = 0) -> str:
        """Have the command carried out once, and return the rover's words. Raises RefusedError."""
        identity, deadline, sent = random_id(), self._deadline(), False
        try:
            while True:
                status = await self.status(deadline)
                if status.accepts == "none":
                    raise RefusedError("the daemon takes no commands: it was started without --key")
                if status.accepts == "signed" and self._link.key is None:
                    raise RefusedError("the daemon takes only signed commands: give --key")
                if name in ("return", "cancel-return") and status.way_home is None:
                    raise RefusedError(
                        "the daemon is of a release that has no `return`; `abort` stops the rover"
                    )
                # It expires when we give up, so that it cannot take effect behind the operator's back.
                expires, sent = status.uptime + deadline - time.monotonic(), True
                command = Command(identity, name, status.session, status.commands + 1, expires, policy, size)
                if ack := await self._ask(command, Ack, lambda ack: ack.id == identity, deadline):
                    break
        except TimeoutError as error:
            fate = "may or may not have been carried out; see `status`" if sent else "was not sent"
            raise TimeoutError(f"{error}: {name} {fate}") from None
        if not ack.ok:
            raise RefusedError(ack.note)
        return ack.note

    async def upload(self, data: bytes, progress: Callable[[int], object] = lambda _: None) -> str:
        """Put a policy in the inactive slot, sending only what the rover lacks. Returns its name."""
        name, held, deadline = policy_name(data), -1, self._deadline()
        while held < len(data):
            if held < 0:
                await self.command("upload", name, len(data))
                held, piece = 0, b""  # An empty chunk asks how much is there.
            else:
                piece = data[held : held + self._paces[Chunk].size]

            chunk = Chunk(name, held, piece)
            if answer := await self._ask(chunk, Received, partial(_is_news, chunk), deadline):
                if answer.problem:
                    raise RefusedError(answer.problem)
                if answer.offset > held:
                    deadline = self._deadline()
                    progress(answer.offset)
                held = answer.offset
        await self.command("verify", name)
        return name

    def skip(self, stream: str, number: int) -> None:
        """Fetch no record of this stream up to this number."""
        self._stream, self._wanted[stream] = stream, max(self._wanted.get(stream, 1), number + 1)

    async def fetch(self) -> list[Record]:
        """The next records, each once and in order; none when the rover has no more."""
        deadline = self._deadline()
        while True:
            request = Fetch(self._wanted.get(self._stream, 1), 2 * self._paces[Fetch].size)
            answer = await self._ask(request, Telemetry, self._is_useful, deadline)
            if answer and ((records := self._take(answer)) or answer.next <= answer.since == self._next()):
                return records

    async def listen(self, seconds: float) -> list[Record]:
        """Wait for the rover to send the next record unasked. Only `fetch` finds what was missed."""
        answer = await self._await(Telemetry, lambda _: True, seconds)
        return self._take(answer) if answer else []

    async def confirm(self) -> None:
        """Tell the rover what we hold, so that a daemon about to exit need not wait."""
        self._link.send(Fetch(self._next(), 0))
        await asyncio.sleep(0.05)

    def _next(self) -> int:
        return self._wanted.get(self._stream, 1)

    def _is_useful(self, answer: Telemetry) -> bool:
        wanted = self._wanted.get(answer.stream, 1)
        return answer.stream != self._stream or answer.since == wanted

    def _take(self, answer: Telemetry) -> list[Record]:
        self._stream = answer.stream
        wanted = self._next()
        if answer.since != wanted:
            return []
        first = answer.records[0].number if answer.records else answer.next
        if first > wanted:
            warnings.warn(f"records {wanted} to {first - 1} are no longer on board", stacklevel=2)
        elif first < wanted:
            warnings.warn(f"the rover's journal has lost records {first} to {wanted - 1}", stacklevel=2)
        self._wanted[answer.stream] = max(first + len(answer.records), wanted)
        return list(answer.records)

    def _deadline(self) -> float:
        return time.monotonic() + self._timeout

    async def _ask(
        self,
        request: Query | Fetch | Command | Chunk,
        kind: type[M],
        fits: Callable[[M], bool],
        deadline: float,
    ) -> M | None:
        """One try."""
        pace, start = self._paces[type(request)], time.monotonic()
        if start >= deadline:
            raise TimeoutError(f"no answer from the rover in {self._timeout:g} s")
        self._link.send(request)
        answer = await self._await(kind, fits, min(pace.patience, deadline - start))
        if answer is None:
            pace.missed()
        elif not isinstance(request, Chunk) or request.data:
            pace.answered(time.monotonic() - start)
        return answer

    async def _await(self, kind: type[M], fits: Callable[[M], bool], seconds: float) -> M | None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while True:
                    message, signed = await self._link.receive()
                    trusted = signed or self._link.key is None
                    if trusted and isinstance(message, Status):
                        self.last_status = message
                    if isinstance(message, kind) and fits(message):
                        if trusted:
                            return message
                        if isinstance(message, Status):
                            has = "another key" if message.accepts == "signed" else "no key"
                            raise RefusedError(
                                f"the answer is not signed with this key: the daemon has {has}"
                            )
        return None


def _is_news(chunk: Chunk, answer: Received) -> bool:
    # A late answer to the chunk before must not make us send this one twice.
    return answer.policy == chunk.policy and (answer.offset != chunk.offset or not chunk.data)


@asynccontextmanager
async def open_station(
    transport: Transport, key: bytes | None = None, patience: float = DEFAULT_TIMEOUT
) -> AsyncIterator[Station]:
    # A record holds two states, each of which may be as large as a report.
    link, connected = Link(transport, key, 8 * MAX_MESSAGE_BYTES), asyncio.Event()
    carrier = asyncio.create_task(link.run(connected.set))
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(1):
                await connected.wait()
        yield Station(link, patience)
    finally:
        carrier.cancel()
        await asyncio.wait([carrier])
