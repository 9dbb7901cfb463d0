"""The work at a site: a program, a MAVLink command, or just the time that the map allows for it."""

import asyncio
import os
import signal
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from solplan_executive.errors import SetupError
from solplan_executive.mavlink.autopilot import Autopilot
from solplan_executive.mavlink.channel import mav
from solplan_executive.mavlink.commands import Command, Failure
from solplan_executive.mavlink.control import Control
from solplan_executive.mavlink.memory import Memory
from solplan_executive.mavlink.settings import Program, Settings, read_work
from solplan_policies.geography import KINDS

WORK_KINDS = tuple(kind for kind in KINDS if kind not in ("drive", "park", "wait"))
_FORBIDDEN = (
    *("NAV_", "MISSION_", "PREFLIGHT_", "OVERRIDE_GOTO", "COMPONENT_ARM_DISARM", "DO_SET_MODE"),
    *("DO_SET_STANDARD_MODE", "DO_REPOSITION", "DO_FLIGHTTERMINATION", "DO_PARACHUTE", "DO_MOTOR_TEST"),
    *("DO_LAND_START", "DO_RALLY_LAND", "DO_GO_AROUND", "DO_RETURN_PATH_START", "DO_PAUSE_CONTINUE"),
    *("DO_ORBIT", "DO_FIGURE_EIGHT", "DO_FOLLOW", "DO_CHANGE_ALTITUDE", "CONDITION_CHANGE_ALT"),
    *("DO_VTOL_TRANSITION", "DO_ENGINE_CONTROL", "DO_AUTOTUNE_ENABLE", "SET_GUIDED_SUBMODE", "ACTUATOR_TEST"),
    *("GUIDED_CHANGE_", "DO_INVERTED_FLIGHT", "DO_SET_SAFETY_SWITCH_STATE", "INJECT_FAILURE"),
)
_STDERR = 2


def read_works(settings: Settings) -> dict[str, Program | Command]:
    """Raises SetupError."""
    works: dict[str, Program | Command] = {}
    for kind, text in settings.on.items():
        try:
            if kind not in WORK_KINDS:
                raise ValueError(f"expected one of {', '.join(WORK_KINDS)} before the =")
            work = read_work(text)
            if isinstance(work, Program):
                works[kind] = work
                continue
            numbers = {entry.name: number for number, entry in mav.enums["MAV_CMD"].items()}
            if work.name not in numbers:
                raise ValueError(f"MAVLink's common set has no {work.name}")
            if work.name.removeprefix("MAV_CMD_").startswith(_FORBIDDEN):
                raise ValueError(f"{work.name} would move, arm or stop the vehicle")
            works[kind] = Command(numbers[work.name], work.parameters, component=work.component)
        except ValueError as error:
            raise SetupError(f"--on {kind}: {error}") from None
    return works


class Payload:
    def __init__(self, autopilot: Autopilot, control: Control, memory: Memory, settings: Settings) -> None:
        self._autopilot, self._control, self._memory = autopilot, control, memory
        self._works, self._patience = read_works(settings), settings.patience

    async def work(self, kind: str, seconds: float, facts: Mapping[str, str]) -> int:
        """Returns a program's exit status, or else 0. Raises Failure or Lost."""
        work, memory, clock = self._works.get(kind), self._memory, self._autopilot.clock
        begun = "work" in memory.known.run.steps
        if not begun:
            memory.note_step("work", clock.now)
        if work and "status" not in memory.known.run.steps:
            if begun:
                raise Failure("the daemon restarted during its command, which is not repeated")
            if memory.problem:
                raise Failure(memory.problem)
            status = await (
                self._run(work, seconds, facts) if isinstance(work, Program) else self._send(work)
            )
            memory.note_step("status", status)
        steps = memory.known.run.steps
        if not isinstance(work, Program):
            await self._control.until(lambda: clock.now >= steps["work"] + seconds)
        return int(steps.get("status", 0))

    async def _send(self, command: Command) -> int:
        if command.number == mav.MAV_CMD_IMAGE_START_CAPTURE and command.parameters[2:] in ((1,), (1, 0)):
            # A camera tells a repeat from a new picture by this number.
            command = replace(command, parameters=(*command.parameters[:3], self._memory.known.ledger.order))
        await self._control.send(command)
        return 0

    async def _run(self, program: Program, seconds: float, facts: Mapping[str, str]) -> int:
        process = await asyncio.create_subprocess_exec(
            *program.words,
            stdin=subprocess.DEVNULL,
            stdout=_STDERR,
            env={**os.environ, **facts},
            start_new_session=True,
        )
        limit = 3 * seconds + self._patience
        try:
            async with asyncio.timeout(limit):
                return await process.wait()
        except TimeoutError:
            raise Failure(f"{program.words[0]} has taken more than {limit:.4g} s") from None
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
                await process.wait()
