"""The patrol example's vehicle, with noisy sensors and a bumper."""

from dataclasses import dataclass, replace
from random import Random

from solplan_executive.messages import Execute, Order, Poll, Report, Safe
from solplan_executive.orders import Orders
from solplan_executive.schema import changed

FULL_ENERGY, FULL_TIME = 20.0, 60.0


@dataclass(frozen=True)
class Build:
    first_release: bool
    """It neither numbers its stops nor hears of runs, and any `safe` ends its stop."""
    counts: bool
    """Its state is kept in memory and not measured, so a reset puts it back to the start."""
    has_clock: bool
    jitter: float
    """The most that a reading of the energy is off by."""


class Vehicle:
    def __init__(self, build: Build, random: Random) -> None:
        self.build, self._random = build, random
        self.orders = Orders(1)
        self.heard = 0.0
        self.refill()

    def refill(self) -> None:
        self.at, self.energy, self.time = "dock", FULL_ENERGY, FULL_TIME

    def reset(self) -> None:
        self.orders = Orders(self.orders.boot + 1)
        if self.build.counts:
            self.refill()

    def receive(self, message: Order, now: float) -> bool:
        """Whether it accepts the message."""
        self.heard = now
        if self.build.first_release and not isinstance(message, Execute):
            message = replace(message, lift=None) if isinstance(message, Safe) else Poll(message.ref)
        return self.orders.accept(message)

    def work(self) -> None:
        """Finish the action or the safe sequence."""
        job = self.orders.job
        if self.orders.phase == "safing":
            self.orders.come_to_rest()
        elif job:
            self.at = job.action.removeprefix("to_")
            self.energy -= 2 + 8 * self._random.random()
            self.energy, self.time = max(self.energy, 0.0), max(self.time - 5, 0.0)
            self.orders.finish(replace(job, status="ok"))

    def report(self) -> Report:
        build = self.build
        levels = {"energy": max(self.energy + build.jitter * (2 * self._random.random() - 1), 0.0)}
        if build.has_clock:
            levels["time"] = self.time
        report = self.orders.report({} if self.orders.phase == "busy" else {"at": self.at}, levels)
        return changed(report, stop=None) if build.first_release else report
