"""The daemon, the simulated rover and the ground station as processes on local links. See docs/rig.md."""

import json
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Literal

from solplan_executive import Record
from solplan_executive.journal import stored_records
from solplan_executive.keys import new_key_text
from solplan_policies.files import write_atomically
from solplan_sim.broker import LocalBroker, find_mosquitto
from solplan_sim.cable import Cable

__all__ = ["Flight", "Process", "Rig"]


@dataclass(frozen=True)
class Flight:
    reward: float
    steps: int
    ended: str
    records: list[Record]

    @property
    def actions(self) -> list[str]:
        return [record.action for record in self.records if record.action is not None]


class Process:
    """A solplan command whose output goes to files."""

    def __init__(self, arguments: list[str], stem: Path) -> None:
        self._output, self._errors = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._output.open("wb") as output, self._errors.open("wb") as errors:
            command = [sys.executable, "-m", "solplan_tools", *arguments]
            self.popen = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=errors)

    @property
    def output(self) -> str:
        return self._output.read_text(errors="replace")

    @property
    def errors(self) -> str:
        return self._errors.read_text(errors="replace")

    def wait(self, timeout: float = 120) -> int:
        try:
            return self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            raise TimeoutError(
                f"{self._output.stem} is still running after {timeout:g} s: {self.errors}"
            ) from None

    def json(self, timeout: float = 120) -> Any:
        """Wait for a command that was given --json, and return what it printed."""
        status = self.wait(timeout)
        if not self.output:
            raise ChildProcessError(f"{self._output.stem} exited with status {status}: {self.errors}")
        return json.loads(self.output)

    def stop(self) -> int:
        """SIGTERM."""
        self.popen.terminate()
        return self.wait()

    def kill(self) -> None:
        """SIGKILL."""
        self.popen.kill()
        self.popen.wait()


class Rig:
    """Keeps its files in `directory`. `close` ends every process and link that it made."""

    def __init__(self, directory: Path) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.state_dir, self.key = directory / "state", directory / "ground.key"
        write_atomically(self.key, new_key_text().encode(), mode=0o600)
        self._directory, self._numbers, self._cleanup = directory, count(1), ExitStack()

    def close(self) -> None:
        self._cleanup.close()

    def wire(self, kind: Literal["serial", "mqtt", "embedded-mqtt"]) -> Cable | LocalBroker:
        """A link with the ends `near` and `far`, which can `unplug` and `plug`. "mqtt" prefers mosquitto."""
        directory = self._directory / f"wire-{next(self._numbers)}"
        if kind not in ("serial", "mqtt", "embedded-mqtt"):
            raise ValueError(f"expected serial, mqtt or embedded-mqtt, not {kind!r}")
        mosquitto = find_mosquitto() if kind == "mqtt" else None
        wire = Cable(directory) if kind == "serial" else LocalBroker(directory, mosquitto)
        self._cleanup.callback(wire.unplug)
        return wire

    def start(self, *arguments: object) -> Process:
        """Any solplan command."""
        stem = self._directory / f"{arguments[0]}-{next(self._numbers)}"
        process = Process([str(argument) for argument in arguments], stem)
        self._cleanup.callback(process.kill)
        return process

    def sim(self, mission: object, link: str, *options: object) -> Process:
        return self.start("sim", mission, "--link", link, "--speed", 0, "--json", *options)

    def daemon(self, policy: object, *options: object) -> Process:
        """`solplan run` with the rig's state directory and key. The options name the vehicle."""
        return self.start("run", policy, "--state-dir", self.state_dir, "--key", self.key, "--json", *options)

    def ground(self, link: str, *arguments: object) -> Any:
        """Carry out a `solplan ground` action and return its JSON."""
        return self.start("ground", "--link", link, "--key", self.key, "--json", *arguments).json()

    def fly(self, policy: object, *options: object, timeout: float = 120) -> Flight:
        """Fly a new run to its end."""
        outcome = self.daemon(policy, "--once", "--new-run", *options).json(timeout)
        records = [record for record in self.records() if record.run == outcome["run"]]
        return Flight(outcome["reward"], outcome["steps"], outcome["ended"], records)

    def records(self) -> list[Record]:
        """The telemetry on board so far."""
        return stored_records(self.state_dir) if (self.state_dir / "journal").exists() else []
