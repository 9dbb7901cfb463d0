"""Showing a plan's progress, and letting Ctrl-C end it with the best policy so far."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from solplan_planner import Status

_REDRAW_SECONDS = 0.1


@contextmanager
def progress_line() -> Iterator[Callable[[Status], None]]:
    """A function to pass as `on_progress`. It keeps one line up to date, on a terminal only."""
    began = drawn = time.monotonic()
    terminal, announced = sys.stderr.isatty(), False

    def erase() -> None:
        if terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def show(status: Status) -> None:
        nonlocal drawn, announced
        if status.compiling:
            if not announced:
                erase()
                print(
                    "solplan: compiling the planner for this machine, once (under a minute)", file=sys.stderr
                )
            announced = True
        elif terminal and time.monotonic() - drawn >= _REDRAW_SECONDS:
            drawn = time.monotonic()
            erase()
            bounds = f"{status.lower_bound:.6g} <= value <= {status.upper_bound:.6g}"
            nodes = f"{status.nodes_expanded:,} of {status.nodes_created:,} nodes expanded"
            print(f"{drawn - began:5.1f} s  {bounds}  {nodes}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        erase()


@contextmanager
def gentle_interrupt() -> Iterator[Callable[[], bool]]:
    """A function to pass as `cancelled`: true after one Ctrl-C. A second one interrupts as usual."""
    asked = threading.Event()

    def ask(*_: object) -> None:
        asked.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    if threading.current_thread() is not threading.main_thread():
        yield asked.is_set
        return
    usual = signal.signal(signal.SIGINT, ask)
    try:
        yield asked.is_set
    finally:
        signal.signal(signal.SIGINT, usual)
