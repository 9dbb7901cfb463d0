"""Loading a vehicle written in Python."""

import importlib
import inspect
import sys
from pathlib import Path

from solplan_executive.errors import SetupError
from solplan_executive.vehicle import Vehicle


def load_driver(name: str) -> Vehicle:
    """Call the class that `module:Class` or `path/to/file.py:Class` names, with no arguments."""
    module, _, attribute = name.rpartition(":")
    if not module or not attribute:
        raise SetupError(f"driver {name!r}: expected module:Class or file.py:Class")
    if module.endswith(".py"):
        path = Path(module).resolve(strict=True)
        sys.path.insert(0, str(path.parent))
        module = path.stem
    else:
        sys.path.append(str(Path.cwd()))
    try:
        vehicle: Vehicle = getattr(importlib.import_module(module), attribute)()
    except Exception as error:
        raise SetupError(f"driver {name!r}: {type(error).__name__}: {error}") from None
    for method in ("measure", "execute", "safe"):
        if not inspect.iscoroutinefunction(getattr(vehicle, method, None)):
            raise SetupError(f"driver {name!r}: it needs an `async def {method}`")
    return vehicle
