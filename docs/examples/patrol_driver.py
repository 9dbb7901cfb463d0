"""A driver for patrol.yaml. Put your robot's calls where it pretends."""

import asyncio

from solplan_executive import Measurement, Result


class Patrol:
    def __init__(self) -> None:
        self.at, self.energy, self.driving = "dock", 20.0, False

    async def measure(self) -> Measurement:
        # It reports no `time`, so the daemon keeps the clock.
        return Measurement({"at": self.at}, {"energy": self.energy})

    async def execute(self, action: str) -> Result:
        self.driving = True
        await asyncio.sleep(0.05)  # An abort cancels this, and then calls `safe`.
        self.at, self.driving = action.removeprefix("to_"), False
        self.energy -= 2
        return Result(outcome="arrived", reward=1 if self.at == "dock" else 0)

    async def safe(self, reason: str) -> None:
        self.driving = False
