"""What the commands that use links share. It is part of the rover's bundle, so it imports no planner."""

import argparse
import asyncio
import logging
import math
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from solplan_executive.errors import SetupError
from solplan_executive.keys import read_key
from solplan_tools.errors import UsageError

LINK_HELP = "a device path, serial:///dev/ttyUSB0?baud=115200, mqtt://host:1883/prefix or mqtts://..."
KEY_HELP = "the key from `solplan keygen` (default: the file that SOLPLAN_KEY_FILE names)"


def number(low: float, high: float = 1e9) -> Callable[[str], float]:
    """An argument type."""

    def read(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"expected a number from {low:g} to {high:g}, not {text!r}")
        return value

    return read


def ground_key(path: str | None) -> bytes | None:
    if path is None:
        path = os.environ.get("SOLPLAN_KEY_FILE") or None
    return None if path is None else read_key(path)


@contextmanager
def using_links() -> Iterator[None]:
    """Show what the links have to say, and treat a bad link, key or directory as bad usage."""
    clear_line = "\r\x1b[K" if sys.stderr.isatty() else ""  # of a progress bar or a status line
    logging.basicConfig(format=clear_line + "solplan: %(message)s", level=logging.WARNING)
    try:
        yield
    except SetupError as error:
        raise UsageError(str(error)) from None


def on_termination(stop: Callable[[], None]) -> None:
    for kind in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if kind != signal.SIGHUP or signal.getsignal(kind) != signal.SIG_IGN:  # as nohup leaves it
            asyncio.get_running_loop().add_signal_handler(kind, stop)
