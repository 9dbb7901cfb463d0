"""The dispatcher tied to its state directory: nothing is sent that the journal does not already hold."""

import logging
import os
import time
from dataclasses import replace
from pathlib import Path

from solplan_executive import state as why
from solplan_executive.dispatcher import Dispatcher
from solplan_executive.errors import RefusedError, SetupError
from solplan_executive.journal import DEFAULT_LIMIT_BYTES, Journal, Saved
from solplan_executive.keys import random_id
from solplan_executive.limits import Limits
from solplan_executive.messages import Execute, Order
from solplan_executive.slots import Slots, policy_name
from solplan_executive.state import RunState
from solplan_executive.telemetry import Record
from solplan_policies import Policy

log = logging.getLogger("solplan")


class Core:
    dispatcher: Dispatcher
    saved: Saved
    """What the journal is to hold after the next commit."""
    slots: Slots

    def __init__(
        self,
        policy: Policy,
        directory: Path,
        limits: Limits,
        *,
        telemetry_limit: int = DEFAULT_LIMIT_BYTES,
        new_run: bool = False,
        resume: bool = False,
        paused: bool = False,
        achieved: tuple[str, ...] = (),
    ) -> None:
        """Go on with the run that the directory holds, or begin one. `achieved` is for a run that begins."""
        self.limits = limits
        self.problem: str | None = None
        """Why the journal cannot be written, while that lasts."""
        self._unsaved: list[Record] = []
        self._kept: tuple[str | None, ...] = ()
        self.journal = Journal(directory, telemetry_limit)
        try:
            self._recover(policy, directory, new_run, resume, paused, achieved)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.journal.close()

    def commit(self) -> tuple[list[Record], Order | None]:
        """Store what has changed. Returns the records now stored, and the message that may now be sent."""
        effects = self.dispatcher.effects()
        self._unsaved += effects.records
        self.saved = replace(self.saved, run=effects.state)
        if self.saved == self.journal.saved and not self._unsaved:
            return [], effects.message
        try:
            records = self._append()
        except OSError as error:
            return [], self._fail(error, effects.message)
        self._unsaved, self.problem = [], None
        self._tidy()
        return records, effects.message

    def _append(self) -> list[Record]:
        try:
            return self.journal.append(self.saved, self._unsaved)
        except OSError:
            # An upload can be sent again, and must never be what stops a run.
            if not self.slots.discard_upload():
                raise
        return self.journal.append(self.saved, self._unsaved)

    def _fail(self, error: OSError, message: Order | None) -> Order | None:
        """Keep everything in memory for the next try, and let no action out."""
        if self.problem is None:
            self.problem = f"the journal cannot be written: {error.strerror}"
            log.error("%s", self.problem)
        self.dispatcher.halt(why.JOURNAL, self.problem)
        effects = self.dispatcher.effects()
        self._unsaved += effects.records
        return effects.message or (None if isinstance(message, Execute) else message)

    def _tidy(self) -> None:
        run = self.saved.run
        kept = run.policy, run.incoming, self.saved.given, run.previous, self.saved.staged
        if kept != self._kept or self.slots.loaded.keys() - set(kept[:3]):
            self._kept = kept
            self.slots.keep_only(stored=kept, loaded=kept[:3])

    def _recover(
        self,
        policy: Policy,
        directory: Path,
        new_run: bool,
        resume: bool,
        paused: bool,
        achieved: tuple[str, ...],
    ) -> None:
        given, found = policy_name(policy.to_bytes()), self.journal.saved
        if found and found.given != given and given != found.run.policy:
            over = found.run.phase == "ended" and found.run.ended not in why.INTERRUPTIONS
            if found.run.started and not (over or new_run):
                raise SetupError(
                    f"{directory}: holds an unfinished run of another policy; give that policy to go on, "
                    "or --new-run to abandon the run"
                )
            new_run = new_run or not resume
        self.slots = Slots(directory)
        self.slots.add(policy)
        fresh = new_run_state(given, paused=paused, achieved=achieved)
        self.saved = replace(found, given=given) if found else Saved(os.urandom(6).hex(), fresh, given)
        run, damage = self.saved.run, None
        if found and found.given != given and resume:
            run = replace(run, policy=given)
        try:
            for name in filter(None, (run.policy, run.incoming)):
                self.slots.load(name)
        except RefusedError as error:
            run, damage = replace(run, policy=given, incoming=None, paused=True), error
        self.dispatcher = Dispatcher(run, self.slots.loaded, self.limits, random_id(), time.monotonic())
        if self.journal.torn:
            self.dispatcher.note("skipped a torn entry at the end of the journal")
        if found is None:
            return
        if damage:
            self.dispatcher.note(f"{damage}; paused, with policy {given}")
        if new_run:
            self.dispatcher.start(fresh)
        elif resume:
            self.dispatcher.resume()
        elif run.ended in why.INTERRUPTIONS or (not run.started and run.ended not in (None, why.ABORTED)):
            self.dispatcher.reopen()
        if paused and not self.dispatcher.state.paused:
            self.dispatcher.pause()


def new_run_state(
    policy: str, previous: str | None = None, paused: bool = False, achieved: tuple[str, ...] = ()
) -> RunState:
    return RunState(os.urandom(4).hex(), policy, previous, paused=paused, achieved=achieved)
