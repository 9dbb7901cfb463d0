"""When planning must stop short."""

import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from weakref import WeakKeyDictionary

MEBIBYTE = 1 << 20
# What Python, numpy and the compiled kernels take before any search.
_BASE_MEMORY = 250 * MEBIBYTE
# Searches count their own arrays. The rest goes to heuristics' tables and to temporaries.
_COUNTED_SHARE = 0.7
_MEMORY_WITH_TIME_LIMIT = 3500 * MEBIBYTE


class Stopped(Exception):
    """The time is up, or the caller has asked to stop. The message is the reason."""


class OutOfMemory(Exception):
    """One search has outgrown the memory limit."""


class Limits:
    def __init__(self, seconds: float | None, memory: int | None, cancelled: Callable[[], bool]) -> None:
        self._soon = time.monotonic() + (math.inf if seconds is None else seconds / 3)
        self.deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        if memory is None:
            # A search that will be cut short anyway gains little from more.
            memory = min(_physical_memory() * 2 // 3, _MEMORY_WITH_TIME_LIMIT if seconds else 1 << 62)
        self.memory = max(int(_COUNTED_SHARE * (memory - _BASE_MEMORY)), memory // 10)
        self._cancelled = cancelled
        self._claims: WeakKeyDictionary[object, float] = WeakKeyDictionary()

    @classmethod
    def none(cls) -> "Limits":
        return cls(None, 1 << 62, lambda: False)

    def claim(self, owner: object, size: float, share: float = math.inf) -> None:
        """Record the bytes that a search holds. It may have a share of the limit, if others leave that."""
        self._claims[owner] = size
        if share < math.inf and (size > share * self.memory or sum(self._claims.values()) > self.memory):
            raise OutOfMemory

    def check(self) -> None:
        if self._cancelled():
            raise Stopped("interrupt")
        if time.monotonic() > self.deadline:
            raise Stopped("time limit")

    def hurried(self) -> bool:
        """Whether optional preparation should give way to the search."""
        return self._cancelled() or time.monotonic() > self._soon

    def extend(self, seconds: float) -> None:
        self.deadline += seconds


def _physical_memory() -> int:
    if not hasattr(os, "sysconf"):
        return 8 << 30
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    container = Path("/sys/fs/cgroup/memory.max")
    if os.access(container, os.R_OK) and (text := container.read_text().strip()).isdigit():
        sizes.append(int(text))
    return min(sizes)
