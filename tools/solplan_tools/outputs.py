"""Checking an output file before the work that fills it."""

from collections.abc import Iterable
from pathlib import Path

from solplan_tools.errors import UsageError


def check_output(output: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse now what would otherwise fail, or do harm, after a long computation."""
    if output.is_dir():
        raise UsageError(f"{output}: is a directory; name a file")
    if not output.parent.is_dir():
        raise UsageError(f"{output}: the directory {output.parent} does not exist")
    for path in inputs:
        if path and output.exists() and path.exists() and output.samefile(path):
            raise UsageError(f"{output}: this would overwrite the input {path}; choose another file")
