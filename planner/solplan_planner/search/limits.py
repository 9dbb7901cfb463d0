"""When planning must stop short."""

import math
import mmap
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from solplan_planner.mission.bulk import checking

MEBIBYTE = 1 << 20
# What Python, numpy and the compiled kernels take before any search, with a small mission.
_BASE_MEMORY, _SMALL_MISSION = 250 * MEBIBYTE, 60 * MEBIBYTE
# Searches count their own arrays. The rest goes to heuristics' tables and to temporaries.
_COUNTED_SHARE = 0.7
_SLACK = 2.0
"""A plan may pass its time limit by a tenth and so many seconds."""
_PREPARATION_NOT_COUNTED, _FINISHING = 0.6, 0.55
"""The seconds of that slack which go to preparation in any case, and those that are kept for finishing."""
_WRITING = 0.35
"""Further seconds that optional work after the search leaves free, in case the machine is busy."""
# An interrupt lets so short a preparation finish, since that gives a better bound.
_SHORT_PREPARATION = 1.0
_BETWEEN_CHECKS = 0.02
# For each outcome: what a loaded mission holds at most, and what packing its task will take.
_BYTES_LOADED, _BYTES_PACKED = 2_500, 700
_MEMORY_WITH_TIME_LIMIT = 3500 * MEBIBYTE


class Stopped(Exception):
    """The time is up, or the caller has asked to stop. The message is the reason."""


class OutOfMemory(Exception):
    """One search has outgrown the memory limit."""


class Limits:
    def __init__(self, seconds: float | None, mebibytes: float | None, cancelled: Callable[[], bool]) -> None:
        self._began = time.monotonic()
        self._allowed = math.inf if seconds is None else 1.1 * seconds + _SLACK
        self._overtime = self._kept = 0.0
        self._soon = self._began + (math.inf if seconds is None else seconds / 3)
        self.deadline = self._began + (math.inf if seconds is None else seconds)
        memory = default_memory(seconds) if mebibytes is None else int(mebibytes * MEBIBYTE)
        self._limit = self.memory = memory
        self.set_aside(0)
        self._cancelled = cancelled
        self._claims: WeakKeyDictionary[object, float] = WeakKeyDictionary()
        self.halt = np.zeros(1, np.bool_)
        """Set at the deadline, for kernels that would otherwise run long past it. Call `check` after them."""
        self._alarm: threading.Timer | None = None

    def __enter__(self) -> "Limits":
        """Start the search. On a short limit, a long preparation would otherwise leave it no time at all."""
        self.deadline = min(self.deadline + min(self.elapsed, _PREPARATION_NOT_COUNTED), self._latest)
        self._overtime = self._latest - self.deadline if self.deadline < math.inf else 0.0
        self.extend(0.0)
        return self

    def __exit__(self, *_: object) -> None:
        if self._alarm:
            self._alarm.cancel()

    @classmethod
    def none(cls) -> "Limits":
        return cls(None, 1 << 42, lambda: False)

    def without_a_deadline(self) -> "Limits":
        limits = Limits.none()
        limits.memory = self.memory
        return limits

    def for_polishing(self) -> "Limits":
        """For work after the search that is worth doing only if the policy will still be in time."""
        limits = self.without_a_deadline()
        limits.deadline = self._latest - _WRITING
        return limits

    @contextmanager
    def preparing(self, outcomes: int, seconds_after: float) -> Iterator[None]:
        """Have long loops raise Stopped once a mission of this size cannot be made ready within the limits.

        `seconds_after` is what the steps that follow will take, which cannot be cut short.
        """
        before, due = _resident_memory(), 0.0
        # A program that calls the planner may hold much else, which does not count.
        held = min(before, _BASE_MEMORY + _BYTES_LOADED * outcomes)

        def check() -> None:
            nonlocal due
            if (now := time.monotonic()) < due:
                return
            due = now + _BETWEEN_CHECKS
            if self.elapsed > _SHORT_PREPARATION and self._cancelled():
                raise Stopped("interrupt")
            if self.left < seconds_after + _FINISHING:
                raise Stopped("time limit")
            more = _resident_memory() - before + _BYTES_PACKED * outcomes
            if more > _SMALL_MISSION and held + more > self._limit:
                raise Stopped("memory limit")

        with checking(check):
            yield

    def keep(self, seconds: float) -> None:
        """End the search early enough to leave so much more for finishing. Call it before the search."""
        self._kept = seconds

    @property
    def left(self) -> float:
        """The seconds until the finished policy is due."""
        return self._allowed - self.elapsed

    @property
    def _latest(self) -> float:
        return self._began + self._allowed - _FINISHING - self._kept

    def set_aside(self, size: float) -> None:
        """Leave room for a mission and its task, which take about so many bytes."""
        free = self._limit - _BASE_MEMORY - max(size - _SMALL_MISSION, 0)
        self.memory = min(self.memory, max(int(_COUNTED_SHARE * free), self._limit // 10))

    def claim(self, owner: object, size: float, share: float = math.inf) -> None:
        """Record the bytes that a search holds. It may have a share of the limit, if others leave that."""
        self._claims[owner] = size
        if share < math.inf and (size > share * self.memory or sum(self._claims.values()) > self.memory):
            raise OutOfMemory

    def check(self) -> None:
        if self._cancelled():
            raise Stopped("interrupt")
        if self.halt[0] or time.monotonic() > self.deadline:
            raise Stopped("time limit")

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """Allow a little longer, for a first policy that is under way. Long loops check the limits."""
        extra = self._overtime
        self.deadline += extra
        self.extend(0.0)
        try:
            with checking(self.check):
                yield
        finally:
            self.deadline -= extra
            self.extend(0.0)

    def end_overtime(self) -> None:
        """Call it once there is a policy worth having, so that later searches stop on time."""
        self._overtime = 0.0

    def hurried(self) -> bool:
        """Whether optional preparation should give way to the search."""
        return self._cancelled() or time.monotonic() > self._soon

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def extend(self, seconds: float) -> None:
        """Leave out so many seconds, which went to compiling."""
        self._began += seconds
        self._move_the_deadline(seconds)

    @contextmanager
    def part(self, share: float) -> Iterator[None]:
        """Bring the deadline forward for a while, to this share of the time that is left."""
        held = (1 - share) * max(self.deadline - time.monotonic(), 0) if self.deadline < math.inf else 0.0
        self._move_the_deadline(-held)
        try:
            yield
        finally:
            self._move_the_deadline(held)

    def _move_the_deadline(self, seconds: float) -> None:
        self.__exit__()
        self.deadline += seconds
        self.halt[0] = False
        if (left := self.deadline - time.monotonic()) < threading.TIMEOUT_MAX:
            self._alarm = threading.Timer(left, self.halt.fill, [True])
            self._alarm.daemon = True
            self._alarm.start()


def default_memory(seconds: float | None, plans: int = 1) -> int:
    """In bytes, for each of so many plans that run on this machine at once with this time limit."""
    # A search that will be cut short anyway gains little from more.
    return min(_physical_memory() * 2 // 3 // plans, _MEMORY_WITH_TIME_LIMIT if seconds else 1 << 62)


def _resident_memory() -> int:
    """0 where the system does not say."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0


def _physical_memory() -> int:
    if not hasattr(os, "sysconf"):
        return 8 << 30
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    container = Path("/sys/fs/cgroup/memory.max")
    if os.access(container, os.R_OK) and (text := container.read_text().strip()).isdigit():
        sizes.append(int(text))
    return min(sizes)
