"""A driver for patrol.yaml. Put your robot's calls where it pretends."""

import asyncio
import time

from solplan_executive import Measurement, Result


class Patrol:
    def __init__(self) -> None:
        self.at, self.energy, self.driving = "dock", 20.0, False
        self.deadline = time.monotonic() + 60

    async def measure(self) -> Measurement:
        time_left = max(self.deadline - time.monotonic(), 0)
        return Measurement({"at": self.at}, {"time": time_left, "energy": self.energy})

    async def execute(self, action: str) -> Result:
        self.driving = True
        await asyncio.sleep(0.05)  # An abort cancels this, and then calls `safe`.
        self.at, self.driving = action.removeprefix("to_"), False
        self.energy -= 2
        return Result(outcome="arrived", reward=1 if self.at == "dock" else 0)

    async def safe(self, reason: str) -> None:
        self.driving = False
