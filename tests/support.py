"""Helpers for tests of every package."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SOLPLAN = [sys.executable, "-m", "solplan_tools"]


def shared(name):
    """A reference file from the folder beside the project; skips the test where that is absent."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference file ../shared/{name} is absent")
    return path


def solplan(*arguments, **options):
    """Run the command in a process of its own, to its end."""
    command = [*SOLPLAN, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
