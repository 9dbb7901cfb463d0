"""The vehicle's side of the protocol, for a vehicle written in Python. Firmware does the same."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

from solplan_executive import codec
from solplan_executive.keys import random_id
from solplan_executive.links.link import Link
from solplan_executive.messages import Execute, Job, Poll, Report, Safe
from solplan_executive.schema import from_plain, to_plain
from solplan_executive.tasks import run_until_first
from solplan_executive.vehicle import Result, Vehicle

_CANCEL_SECONDS = 1.0
log = logging.getLogger("solplan")


class Endpoint:
    """Each endpoint is one boot of the vehicle."""

    def __init__(self, vehicle: Vehicle, link: Link) -> None:
        self.phase: Literal["idle", "busy", "safing", "safe"] = "idle"
        self._vehicle, self._link = vehicle, link
        self._boot, self._order, self._ref = random_id(), 0, 0
        self._job: Job | None = None
        self._reason: str | None = None
        self._latched = False
        """Whether it made itself safe, and the executive has not yet taken note."""
        self._work: asyncio.Task[None] | None = None
        self._report_due = asyncio.Event()
        self._heard, self._watchdog = time.monotonic(), math.inf

    async def run(self) -> None:
        """Serve until cancelled, and leave no action running."""
        try:
            await run_until_first(self._link.run(), self._listen(), self._report(), self._watch())
        finally:
            if self.phase == "busy":
                self._go_safe("endpoint-closed")
            if self._work:
                await asyncio.wait([self._work], timeout=5 * _CANCEL_SECONDS)
                self._work.cancel()

    async def _listen(self) -> None:
        while True:
            message = await self._link.receive_trusted()
            if not isinstance(message, Poll | Execute | Safe):
                continue
            self._ref, self._heard = message.ref, time.monotonic()
            if isinstance(message, Execute) and message.boot == self._boot:
                if message.order == self._order + 1 and self.phase in ("idle", "safe") and not self._latched:
                    self._order, self._watchdog = message.order, message.watchdog
                    self.phase, self._reason = "busy", None
                    self._job = Job(message.order, message.action)
                    self._work = asyncio.create_task(self._execute(self._job))
            elif (
                isinstance(message, Safe)
                and message.boot == self._boot
                and self._order < message.order < 2**63
            ):
                self._order, self._latched = message.order, False
                self._go_safe(message.reason)
            self._report_due.set()

    async def _execute(self, job: Job) -> None:
        try:
            timeout = getattr(self._vehicle, "timeout", lambda _: None)(job.action)
            self._job = replace(job, timeout=None if timeout is None else float(timeout))
            result = await self._vehicle.execute(job.action) or Result()
            numbers = {"reward": float(result.reward), "consumed": _floats(result.consumed)}
            job = from_plain(Job, to_plain(job) | to_plain(result) | numbers)
            codec.encode(Report(0, 0, 0, "idle", {}, {}, job))
        except (Exception, asyncio.CancelledError) as error:
            if self.phase != "busy":
                return
            job = Job(job.order, job.action, "failed", note=_words(error))
        # An action that ignored its cancellation may finish long after it was reported as aborted.
        if self._job and self._job.order == job.order and self._job.status is None:
            self._job = job
            if self.phase == "busy":
                self.phase = "idle"
            self._report_due.set()

    def _go_safe(self, reason: str) -> None:
        self._reason = reason
        if self.phase != "safing":
            self.phase = "safing"
            self._work = asyncio.create_task(self._make_safe(self._work, reason))

    async def _make_safe(self, action: asyncio.Task[None] | None, reason: str) -> None:
        if action and action.cancel():
            await asyncio.wait([action], timeout=_CANCEL_SECONDS)
        while True:
            try:
                await self._vehicle.safe(reason)
                break
            except Exception as error:
                log.error("the vehicle could not be made safe: %s", _words(error))
                await asyncio.sleep(1)
        if self._job and self._job.status is None:
            self._job = replace(self._job, status="aborted")
        self.phase = "safe"
        self._report_due.set()

    async def _report(self) -> None:
        while True:
            await self._report_due.wait()
            self._report_due.clear()
            # Taken before measuring, so that a result never comes with levels older than itself.
            report = Report(self._ref, self._boot, self._order, self.phase, {}, {}, self._job, self._reason)
            try:
                measured = await self._vehicle.measure()
                variables = {name: _plain(value) for name, value in measured.variables.items()}
                whole = replace(report, variables=variables, levels=_floats(measured.levels))
                self._link.send(from_plain(Report, to_plain(whole)))
            except Exception as error:
                self._link.send(replace(report, fault=_words(error)))

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(0.1)
            if self.phase == "busy" and time.monotonic() - self._heard > self._watchdog:
                self._latched = True
                self._go_safe("watchdog")


def _floats(levels: Any) -> dict[str, float]:
    floats = dict.fromkeys(levels, math.nan)
    for name, level in levels.items():
        with suppress(TypeError, ValueError, OverflowError):
            floats[name] = float(level)
    return floats


def _plain(value: Any) -> Any:
    """The Python value of a numpy scalar or a member of an enumeration."""
    return value.item() if hasattr(value, "item") else getattr(value, "value", value)


def _words(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:500].encode(errors="replace").decode()
