"""When planning must stop short."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

MEBIBYTE = 1 << 20
# What Python, numpy and the compiled kernels take before any search, with a small mission.
_BASE_MEMORY, _SMALL_MISSION = 250 * MEBIBYTE, 60 * MEBIBYTE
# Searches count their own arrays. The rest goes to heuristics' tables and to temporaries.
_COUNTED_SHARE = 0.7
_PREPARATION_NOT_COUNTED, _OVERTIME = 0.6, 1.45
"""In seconds. With finishing, each must fit in the two by which a plan may pass its time limit."""
_MEMORY_WITH_TIME_LIMIT = 3500 * MEBIBYTE


class Stopped(Exception):
    """The time is up, or the caller has asked to stop. The message is the reason."""


class OutOfMemory(Exception):
    """One search has outgrown the memory limit."""


class Limits:
    def __init__(self, seconds: float | None, mebibytes: float | None, cancelled: Callable[[], bool]) -> None:
        self._began = time.monotonic()
        self._overtime = 0.0 if seconds is None else seconds / 10 + _OVERTIME
        self._soon = self._began + (math.inf if seconds is None else seconds / 3)
        self.deadline = self._began + (math.inf if seconds is None else seconds)
        if mebibytes is None:
            # A search that will be cut short anyway gains little from more.
            memory = min(_physical_memory() * 2 // 3, _MEMORY_WITH_TIME_LIMIT if seconds else 1 << 62)
        else:
            memory = int(mebibytes * MEBIBYTE)
        self._limit = self.memory = memory
        self.set_aside(0)
        self._cancelled = cancelled
        self._claims: WeakKeyDictionary[object, float] = WeakKeyDictionary()
        self.halt = np.zeros(1, np.bool_)
        """Set at the deadline, for kernels that would otherwise run long past it. Call `check` after them."""
        self._alarm: threading.Timer | None = None

    def __enter__(self) -> "Limits":
        """Start the search. On a short limit, a long preparation would otherwise leave it no time at all."""
        not_counted = min(self.elapsed, _PREPARATION_NOT_COUNTED)
        self.deadline, self._overtime = self.deadline + not_counted, self._overtime - not_counted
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
        """Allow a little longer, for a first policy that is under way."""
        extra = max(self._overtime, 0.0)
        self.deadline += extra
        self.extend(0.0)
        try:
            yield
        finally:
            self.deadline -= extra
            self.extend(0.0)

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


def _physical_memory() -> int:
    if not hasattr(os, "sysconf"):
        return 8 << 30
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    container = Path("/sys/fs/cgroup/memory.max")
    if os.access(container, os.R_OK) and (text := container.read_text().strip()).isdigit():
        sizes.append(int(text))
    return min(sizes)
