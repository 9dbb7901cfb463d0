"""Which orders a vehicle accepts: the rules of docs/protocol.md, with no I/O and no clock."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from solplan_executive.messages import Execute, Job, Order, Poll, Report, Safe
from solplan_policies.contents import Value


class Orders:
    """Each is one boot of the vehicle."""

    def __init__(self, boot: int) -> None:
        self.boot, self.order, self.ref = boot, 0, 0
        self.phase: Literal["idle", "busy", "safing", "safe"] = "idle"
        self.job: Job | None = None
        self.reason: str | None = None
        self.run: str | None = None
        self.watchdog = math.inf
        self.stop = 0
        """The number of its own stop that is in force, or 0."""
        self._stops = 0

    def accept(self, message: Order) -> bool:
        """Whether the vehicle must now begin the run, the action or the safe sequence. Report in any case."""
        self.ref = message.ref
        if message.boot != self.boot:
            return False
        if isinstance(message, Poll):
            return self._accept_run(message)
        if isinstance(message, Execute):
            return self._accept_action(message)
        return self._accept_safe(message)

    def stop_itself(self, reason: str) -> None:
        self._stops += 1
        self.stop, self.reason, self.phase = self._stops, reason, "safing"

    def finish(self, job: Job) -> None:
        # An action that ignored its cancellation may finish long after it was reported as aborted.
        if self.job and self.job.order == job.order and self.job.status is None:
            self.job = job
            if self.phase == "busy":
                self.phase = "idle"

    def come_to_rest(self) -> None:
        if self.job and self.job.status is None:
            self.job = replace(self.job, status="aborted")
        self.phase = "safe"

    def report(self, variables: Mapping[str, Value], levels: Mapping[str, float | None]) -> Report:
        return Report(
            self.ref,
            self.boot,
            self.order,
            self.phase,
            variables,
            levels,
            self.job,
            self.reason,
            None,
            self.stop,
        )

    def _accept_run(self, poll: Poll) -> bool:
        if poll.run in (None, self.run) or poll.order != self.order or self.phase == "busy":
            return False
        self.run = poll.run
        return True

    def _accept_action(self, execute: Execute) -> bool:
        if execute.order != self.order + 1 or self.phase not in ("idle", "safe") or self.stop:
            return False
        self.order, self.watchdog = execute.order, execute.watchdog
        self.job, self.phase, self.reason = Job(execute.order, execute.action), "busy", None
        return True

    def _accept_safe(self, safe: Safe) -> bool:
        if not self.order < safe.order < 2**63:
            return False
        self.order = safe.order
        if self.stop and safe.lift not in (None, self.stop):
            return False
        self.stop, self.reason, self.phase = 0, safe.reason, "safing"
        return True
