"""What the benchmarks of the rover side share."""

import asyncio
import re
import time
from pathlib import Path

from solplan_executive import Measurement, Result
from solplan_planner.mission.model import Mission
from solplan_sim.rover import SimulatedRover


class BenchVehicle:
    """A simulated rover that can be put back at its start, and that times the executive."""

    def __init__(self, mission: Mission) -> None:
        self.polled, self.parked = asyncio.Event(), asyncio.Event()
        self.waits: list[float] = []
        """Seconds from each result to the next action."""
        self._mission = mission
        self.reset(0)

    def reset(self, seed: int) -> None:
        self.rover = SimulatedRover(self._mission, seed=seed)
        self._finished: float | None = None
        self.parked.clear()

    async def measure(self) -> Measurement:
        self.polled.set()
        return await self.rover.measure()

    async def execute(self, action: str) -> Result:
        if self._finished is not None:
            self.waits.append(time.perf_counter() - self._finished)
        result = await self.rover.execute(action)
        self._finished = time.perf_counter()
        return result

    async def safe(self, reason: str) -> None:
        self.parked.set()


def memory_mib(pid: int, kind: str = "VmRSS") -> float:
    """Resident memory, or with "VmHWM" its peak. Linux only."""
    (kib,) = re.findall(rf"{kind}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) / 1024
