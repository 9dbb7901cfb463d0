"""The rover's answers to the ground.

A command takes effect only if it is signed, names this session of the daemon, has a higher number than any
before it and has not expired. A recorded, retained or delayed copy fails one of these. A station that lost
the answer asks again under the same id, and gets the answer that was journalled with the effect.

A command is confirmed only once the journal holds it. If that fails, it is taken back, unless it restrains
the vehicle: then it stays in force, and the answer says that a restart may undo it.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from solplan_executive import state as why
from solplan_executive.core import Core, new_run_id
from solplan_executive.errors import RefusedError
from solplan_executive.keys import random_id
from solplan_executive.messages import Ack, Chunk, Command, Fetch, Message, Query, Received, Status, Telemetry
from solplan_executive.state import NewRun, RunState
from solplan_executive.stops import describe_stop

REMEMBERED_COMMANDS = 16
MAX_FETCH_BYTES = 16 * 1024
_RESTRAINING = ("pause", "abort")


class Uplink:
    def __init__(
        self,
        core: Core,
        accepts: Literal["signed", "any", "none"],
        link_problem: Callable[[], str | None] = lambda: None,
    ) -> None:
        self.fetched = 0
        """A ground station holds every record below this number."""
        self._core, self._accepts, self._link_problem = core, accepts, link_problem
        self._session, self._born, self._commands = random_id(), core.clocks.monotonic(), 0

    def answer(self, message: Message, signed: bool) -> Message | None:
        """The answer, to be sent once the core has committed."""
        trusted = self._accepts == "any" or (self._accepts == "signed" and signed)
        try:
            if isinstance(message, Query):
                return self.status(message.nonce)
            if isinstance(message, Fetch):
                return self._telemetry(message)
            if isinstance(message, Command) and trusted:
                return self._command(message)
            if isinstance(message, Chunk) and trusted:
                held = self._core.slots.add_chunk(message.policy, message.offset, message.data)
                return Received(message.policy, held)
        except OSError as error:
            logging.getLogger("solplan").error("cannot answer the ground: %s", error)
            if isinstance(message, Chunk):
                return Received(message.policy, -1, f"the rover's disk failed: {error.strerror}")
        return None

    def status(self, nonce: int = 0) -> Status:
        core, dispatcher, now = self._core, self._core.dispatcher, self._core.clocks.monotonic()
        stop = dispatcher.state.stop
        problems = core.problem, describe_stop(stop) if stop else None, self._link_problem()
        return Status(
            nonce=nonce,
            session=self._session,
            uptime=now - self._born,
            commands=self._commands,
            accepts=self._accepts,
            mission=dispatcher.policy.contents.mission,
            # The measurement says as much, and a slow link is spared two more copies.
            state=replace(dispatcher.state, latest=None, pending=None, clock=None, peaks=None),
            action=dispatcher.state.pending.action if dispatcher.state.pending else None,
            measured=dispatcher.appraised(),
            silence=None if dispatcher.heard is None else now - dispatcher.heard,
            staged=core.saved.staged,
            stream=core.saved.stream,
            next_record=core.journal.next,
            problem="; ".join(filter(None, problems)) or None,
            way_home=dispatcher.policy.home is not None,
        )

    def _telemetry(self, fetch: Fetch) -> Telemetry:
        journal = self._core.journal
        records = journal.records(fetch.since, min(max(fetch.size, 1), MAX_FETCH_BYTES))
        if fetch.since <= journal.next:
            self.fetched = max(self.fetched, fetch.since)
        return Telemetry(self._core.saved.stream, fetch.since, journal.next, tuple(records))

    def _command(self, command: Command) -> Ack | None:
        core = self._core
        for ack in core.saved.acks:
            if ack.id == command.id:
                return ack
        current = command.session == self._session and command.number > self._commands
        if not (current and core.clocks.monotonic() - self._born <= command.expires):
            return None
        self._commands = command.number
        take_back, earlier = core.checkpoint(), core.saved.acks[1 - REMEMBERED_COMMANDS :]
        ack = self._attempt(command)
        core.saved = replace(core.saved, acks=(*earlier, ack))
        if ack.ok and (problem := core.store()):
            if command.name in _RESTRAINING:
                problem += f"; the {command.name} is in force, but a restart may undo it"
            else:
                take_back()
            ack = Ack(command.id, False, problem)
            core.saved = replace(core.saved, acks=(*earlier, ack))
        return ack

    def _attempt(self, command: Command) -> Ack:
        try:
            if self._core.problem and command.name not in _RESTRAINING:
                raise RefusedError(self._core.problem)
            return Ack(command.id, True, self._carry_out(command))
        except RefusedError as error:
            return Ack(command.id, False, str(error)[:300])
        except OSError as error:
            return Ack(command.id, False, f"the rover's disk failed: {error.strerror}")

    def _carry_out(self, command: Command) -> str:
        core, dispatcher = self._core, self._core.dispatcher
        state = dispatcher.state
        match command.name:
            case "pause":
                dispatcher.pause()
                return f"pausing after {state.pending.action}" if state.pending else "paused"
            case "resume":
                if state.phase == "safing":
                    raise RefusedError("the vehicle has not yet confirmed that it is safe")
                dispatcher.resume()
                return "resumed" + ", on the way home" * state.returning + _overruled(state)
            case "abort":
                dispatcher.halt(why.ABORTED, "the operator aborted the run")
                return "making the vehicle safe"
            case "start":
                if state.phase != "ended":
                    raise RefusedError("the run has not ended; abort it first")
                dispatcher.lift()
                dispatcher.start(NewRun(new_run_id(), state.policy, state.previous))
                return f"started run {dispatcher.state.run}" + (_overruled(state) if state.stop else "")
            case "return":
                dispatcher.call_home()
                return _returning(state)
            case "cancel-return":
                dispatcher.cancel_return()
                return "cancelled the return: the plan decides again"
            case "upload":
                core.slots.begin_upload(command.policy, command.size)
                return "ready"
            case "verify":
                mission = core.slots.finish_upload(command.policy).contents.mission
                dispatcher.check_names(command.policy)
                core.saved = replace(core.saved, staged=command.policy)
                dispatcher.note(f"staged policy {command.policy} ({mission:.80})")
                return f"staged policy {command.policy}"
            case "activate":
                if core.saved.staged is None or command.policy not in ("", core.saved.staged):
                    raise RefusedError(
                        f"policy {command.policy:.16} is not staged"
                        if command.policy
                        else "no policy is staged"
                    )
                return self._activate(core.saved.staged)
            case "rollback":
                if state.incoming:
                    return self._activate(state.policy)
                if state.previous is None:
                    raise RefusedError("there is no earlier policy")
                return self._activate(state.previous)

    def _activate(self, name: str) -> str:
        dispatcher = self._core.dispatcher
        self._core.slots.load(name)
        dispatcher.activate(name)
        if dispatcher.state.incoming:
            return f"policy {name} takes over when the action ends, if it knows the state then"
        return f"policy {name} is active"


def _returning(state: RunState) -> str:
    """The operator may believe that the rover is now on its way, so this says what still holds it."""
    if state.stop:
        return f"it will return after `resume`, but {describe_stop(state.stop)}"
    if state.phase != "running" or state.paused:
        held = "is paused" if state.phase == "running" else f"has ended ({state.ended})"
        return f"it will return after `resume`: the run {held}"
    return f"returning after {state.pending.action}" if state.pending else "returning"


def _overruled(state: RunState) -> str:
    """The operator may have meant to lift a pause, and not know what has happened since."""
    if state.stop:
        return f", although {describe_stop(state.stop)}"
    return f", although {state.note}" if state.ended == why.VEHICLE_RESTARTED else ""
