"""The dispatcher: reports, ticks and commands in; a state, records and a message out. No I/O and no clock.

After each event the shell takes the `effects`, stores the state and records, and only then sends the message.

An action is carried out at most once because
- each order has a number, and a vehicle accepts only the next number, addressed to its current boot;
- an order is stored before it is sent, and is repeated only under the same number;
- `safe` takes a higher number than any action, which shuts out an action that arrives after it;
- if the vehicle reboots with an action pending, nobody knows what happened, and the run ends.

Every end of a run, good or bad, goes through the vehicle's safe state.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from solplan_executive import assessment
from solplan_executive import state as why
from solplan_executive.errors import RefusedError
from solplan_executive.limits import DEFAULT_ACTION_TIMEOUT, Limits
from solplan_executive.messages import Execute, Job, Order, Poll, Report, Safe
from solplan_executive.state import Pending, RunState
from solplan_executive.telemetry import Record, Snapshot
from solplan_policies import Policy, PolicyError


@dataclass(frozen=True)
class Effects:
    state: RunState
    records: list[Record]
    """Without their stream, number and time, which the journal gives them."""
    message: Order | None


class Dispatcher:
    def __init__(
        self, state: RunState, policies: Mapping[str, Policy], limits: Limits, first_ref: int, now: float
    ) -> None:
        """`first_ref` must be far from any used before, so that no earlier report passes for an answer."""
        self.state = state
        self.measured: Snapshot | None = state.latest
        self.heard: float | None = None
        self._policies, self._limits = policies, limits
        self._records: list[Record] = []
        self._speak = True
        self._next_ref = self._oldest_ref = first_ref
        self._answered_ref = first_ref - 1
        self._now = self._born = self._ordered = now
        self._taken: float | None = None
        """When the vehicle was first seen at work on the pending action."""
        self._overdue = False
        """Whether it has been asked about that action since the vehicle's own time-out passed."""
        self._reconciled = False
        self._stop_by: float | None = None
        self._afterwards: RunState | Literal["reopen"] | None = None

    @property
    def policy(self) -> Policy:
        return self._policies[self.state.policy]

    @property
    def goes_on(self) -> bool:
        """Whether flying will follow once the vehicle is safe."""
        return self._afterwards is not None

    def effects(self) -> Effects:
        records, self._records = self._records, []
        message = self._message() if self._speak else None
        self._speak = False
        return Effects(self.state, records, message)

    # Events

    def tick(self, now: float) -> None:
        """Call when it is time to speak again: about once a heartbeat."""
        self._now, self._speak = now, True
        pending, limits = self.state.pending, self._limits
        if self.state.phase != "running" or not self.state.started:
            return
        if now - (self._born if self.heard is None else self.heard) > limits.link_timeout:
            self.halt(why.LINK_LOST, f"the vehicle has been silent for {limits.link_timeout:g} s")
        elif self._stop_by is not None and now >= self._stop_by:
            self.halt(why.SHUTDOWN, "the daemon was told to stop")
        elif pending and self._has_taken(timeout := limits.timeout_of(pending.action)):
            self.halt(why.TIMEOUT, f"{pending.action!r} has taken more than {timeout:.4g} s")

    def report(self, report: Report, now: float) -> None:
        if not self._oldest_ref <= report.ref < self._next_ref:
            return
        self._now, self._oldest_ref = now, report.ref
        if report.ref > self._answered_ref:  # Otherwise the vehicle talks, but may not hear.
            self._answered_ref, self.heard = report.ref, now
        self._reconcile(report)
        self.measured = assessment.snapshot(self.policy, report, self.state.achieved)
        job, pending = report.job, self.state.pending
        if pending and job and job.order == pending.order and job.status is not None:
            self._record_step(pending, report, job)
        if self.state.phase == "running":
            self._fly(report)
        elif self.state.phase == "safing":
            self._await_safety(report)
        self._reconciled = True

    def halt(self, reason: str, note: str) -> None:
        """End the run by way of the vehicle's safe state. The first reason stands, unless it was passing."""
        state = self.state
        graver = state.ended in why.INTERRUPTIONS and reason not in why.INTERRUPTIONS
        if state.phase != "running" and reason != why.ABORTED and not graver:
            return
        if reason == why.ABORTED or self._afterwards == "reopen":
            self._afterwards = None
        self._set(phase="safing", ended=reason, note=note, order=state.order + 1)
        self._ask_afresh()
        if reason not in why.FORESEEN:
            self.note(f"making the vehicle safe: {note}")

    def shut_down(self, now: float) -> None:
        """Dispatch nothing more, and give a pending action its grace."""
        self._stop_by, self._afterwards = now + self._limits.stop_grace, None
        if self.state.started and not self.state.pending:
            self.halt(why.SHUTDOWN, "the daemon was told to stop")

    def note(self, text: str) -> None:
        self._record("event", note=text)

    # Commands

    def pause(self) -> None:
        self._set(paused=True)
        self.note("paused")

    def resume(self) -> None:
        self._set(paused=False)
        self.reopen()
        self.note("resumed")

    def reopen(self) -> None:
        """Go on with a run that has ended, as soon as the vehicle has been made safe."""
        if self.state.phase == "safing":
            self._afterwards = "reopen"
        else:
            self._set(phase="running", ended=None, note=None)
            self._ask_afresh()

    def start(self, run: RunState) -> None:
        """Begin a new run, after ending the present one."""
        if self.state.phase == "running" and self.state.started:
            self.halt(why.ABORTED, "a new run was asked for")
        if self.state.phase == "safing":
            self._afterwards = run
        else:
            self.state = replace(run, boot=self.state.boot, order=self.state.order)
            self._ask_afresh()

    def activate(self, name: str) -> None:
        """Change policy now, or when the pending action has ended. Raises RefusedError."""
        if self.state.pending:
            self.check_names(name)
            self._set(incoming=None if name == self.state.policy else name)
        else:
            self._switch(name)

    # What follows from a report

    def _reconcile(self, report: Report) -> None:
        """Square our count of orders with the vehicle's."""
        state, job = self.state, report.job
        if report.boot != state.boot:
            self._set(boot=report.boot, order=report.order, pending=None)
            if state.pending:
                doubt = f"the vehicle restarted; nobody knows whether it carried out {state.pending.action!r}"
                if state.phase != "running":
                    self.note(doubt)
                self.halt(why.VEHICLE_RESTARTED, doubt)
        elif report.order > state.order:
            self._set(order=report.order)
            if state.phase != "running" or not state.started:
                return
            if self._reconciled:
                return self.halt(why.VEHICLE_FAULT, "the vehicle is taking orders from someone else")
            if job and job.order > state.order and state.latest:
                self._adopt(job, state.latest)
            # A foreseen end that the journal lacks follows again from this report.
            made_safe = job is None or job.order < report.order
            if made_safe and report.reason not in (*why.INTERRUPTIONS, *why.FORESEEN):
                self.halt(why.VEHICLE_FAULT, f"the vehicle was made safe: {report.reason}")

    def _adopt(self, job: Job, latest: Snapshot) -> None:
        """Take the vehicle's word for an order that was flushed, and that the disk has lost all the same."""
        self.note(f"the journal lacks its end; the vehicle says that it began {job.action!r}")
        if lost := self.state.pending:
            self._set(steps=self.state.steps + job.order - lost.order)
            self.note(f"{lost.action!r} was carried out, but its result is lost")
        self._set(pending=Pending(job.order, job.action, latest))

    def _record_step(self, pending: Pending, report: Report, job: Job) -> None:
        status, after, consumed, reward = assessment.score(self.policy, pending.before, report, job)
        self.measured = after
        steps, total = self.state.steps + 1, self.state.total + reward
        self._set(pending=None, achieved=after.achieved, latest=after, steps=steps, total=total)
        result = {"status": status, "outcome": job.outcome, "consumed": consumed, "reward": reward}
        self._record("step", before=pending.before, action=job.action, note=job.note, **result)
        if status == "overrun":
            self.halt(why.OVERRUN, f"a resource ran out during {job.action!r}")
        elif status == "ended":
            self.halt(why.ENDED, f"the outcome of {job.action!r} ends the run")
        elif status == "failed":
            self.halt(why.ACTION_FAILED, f"{job.action!r} failed: {job.note or 'no cause was given'}")
        elif status == "aborted" and report.reason not in why.INTERRUPTIONS:
            self.halt(why.VEHICLE_FAULT, f"the vehicle gave up {job.action!r}: {report.reason}")
        elif breach := self._limits.breach(pending.before.levels, after.levels):
            self.halt(why.FLOOR, breach)
        self._switch_if_due()

    def _fly(self, report: Report) -> None:
        pending, job = self.state.pending, report.job
        unbidden = report.phase in ("safing", "safe") and job is not None and job.order == report.order
        if objection := assessment.objection(self.policy, report, self.state.started):
            self.halt(*objection)
        elif unbidden and self.state.started:
            self.halt(why.VEHICLE_FAULT, f"the vehicle made itself safe: {report.reason}")
        elif pending and job and job.order == pending.order:
            self._supervise(pending, job)
        elif pending and self._reconciled:
            if self._now - self._ordered > self._limits.link_timeout:
                self.halt(why.VEHICLE_FAULT, f"the vehicle answers but does not begin {pending.action!r}")
        elif report.phase in ("busy", "safing"):
            return
        elif self._stop_by is not None:
            if self.state.started:
                self.halt(why.SHUTDOWN, "the daemon was told to stop")
        else:
            self._decide(report)

    def _supervise(self, pending: Pending, job: Job) -> None:
        assert self.measured is not None
        if self._taken is None:
            self._taken = self._now
        if breach := self._limits.breach(pending.before.levels, self.measured.levels):
            self.halt(why.FLOOR, breach)
        elif min(self.measured.levels.values()) < 0:
            self.halt(why.OVERRUN, f"a resource ran out during {pending.action!r}")
        elif self._limits.timeout_of(pending.action) is None:
            timeout = job.timeout if job.timeout is not None and job.timeout > 0 else DEFAULT_ACTION_TIMEOUT
            if self._overdue:
                self.halt(why.TIMEOUT, f"{pending.action!r} has taken more than {timeout:.4g} s")
            elif self._has_taken(timeout):
                # The vehicle's figure makes no allowance for outages, and this report may have sat one out.
                self._overdue = True
                self._ask_afresh()

    def _has_taken(self, seconds: float | None) -> bool:
        return seconds is not None and self._taken is not None and self._now - self._taken > seconds

    def _decide(self, report: Report) -> None:
        """Choose on this report. A stored order that never arrived is chosen anew, under its number."""
        unsent = self.state.pending
        if self.state.paused and self.state.started and not unsent:
            return
        # Goals that hold without any action of ours count as achieved, and pay nothing.
        goals = assessment.new_goals(self.policy, report.variables, self.state.achieved)
        achieved = self.state.achieved + tuple(goal.name for goal in goals)
        self.measured = here = assessment.snapshot(self.policy, report, achieved)
        if negative := [name for name, level in here.levels.items() if level < 0]:
            return self.halt(why.BAD_MEASUREMENT, f"the level of {negative[0]!r} is below zero")
        self._set(achieved=achieved, latest=here)
        if not self.state.started:
            self._set(started=True)
            self._record("start", note=self.policy.contents.mission)
        if self.state.paused and not unsent:
            return
        try:
            action = assessment.decide(self.policy, here)
        except PolicyError as error:
            return self.halt(why.UNKNOWN_STATE, str(error))
        if action is None:
            return self.halt(why.COMPLETE, "the policy stops here")
        self._set(order=report.order + 1, pending=Pending(report.order + 1, action, here))
        self._ordered, self._taken, self._overdue = self._now, None, False
        self._ask_afresh()

    def _await_safety(self, report: Report) -> None:
        if report.order < self.state.order or report.phase == "safing":
            return
        if report.phase != "safe":
            self._set(order=report.order + 1)
            return self._ask_afresh()
        self._set(phase="ended", pending=None, latest=self.measured)
        self._record("end", ended=self.state.ended, note=self.state.note)
        self._switch_if_due()
        afterwards, self._afterwards = self._afterwards, None
        if isinstance(afterwards, RunState):
            self.start(afterwards)
        elif afterwards:
            self.reopen()

    # Changing policy

    def _switch_if_due(self) -> None:
        if name := self.state.incoming:
            self._set(incoming=None)
            try:
                self._switch(name)
            except RefusedError as error:
                self.note(f"keeping policy {self.state.policy}: {error}")

    def _switch(self, name: str) -> None:
        self.check_names(name)
        # After a run's end the vehicle may be anywhere; the policy may be meant for the next run.
        if self.measured and self.state.started and self.state.phase == "running":
            try:
                assessment.decide(self._policies[name], self.measured)
            except PolicyError as error:
                raise RefusedError(f"policy {name} cannot take over: {error}") from None
        if name != self.state.policy:
            self._set(policy=name, previous=self.state.policy)
            self.note(f"activated policy {name}")

    def check_names(self, name: str) -> None:
        # A run starts only on a vehicle that has its policy's names; until then, any policy may be right.
        known = self.state.started and self.state.ended != why.MISMATCH
        if known and assessment.names(self._policies[name]) != assessment.names(self.policy):
            raise RefusedError(f"the variables or resources of policy {name} are not the vehicle's")

    # Effects

    def _message(self) -> Order:
        state, ref = self.state, self._next_ref
        self._next_ref += 1
        if state.boot is not None and state.phase == "safing":
            return Safe(ref, state.boot, state.order, state.ended or "")
        if state.boot is not None and state.pending and self._reconciled and self._taken is None:
            watchdog = 2 * self._limits.link_timeout
            return Execute(ref, state.boot, state.pending.order, state.pending.action, watchdog)
        return Poll(ref)

    def _ask_afresh(self) -> None:
        """Speak now, and heed no report that was measured before."""
        self._oldest_ref, self._speak = self._next_ref, True

    def _set(self, **changes: Any) -> None:
        self.state = replace(self.state, **changes)

    def _record(self, kind: Literal["start", "step", "event", "end"], **details: Any) -> None:
        state = self.state
        details |= {
            "policy": state.policy,
            "steps": state.steps,
            "total": state.total,
            "after": self.measured,
        }
        self._records.append(Record("", 0, state.run, kind, **details))
