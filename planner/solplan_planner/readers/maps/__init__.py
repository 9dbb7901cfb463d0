"""Rover maps (docs/maps.md): file -> `Chart` -> mission."""

from pathlib import Path
from typing import Any

from solplan_planner.mission.model import Mission
from solplan_planner.mission.validate import validate
from solplan_planner.readers.maps.expand import expand
from solplan_planner.readers.maps.read import read_chart

__all__ = ["read_map"]


def read_map(data: dict[str, Any], folder: Path, default_name: str) -> Mission:
    """The valid mission that a map describes. The CSV files that it names are looked for in `folder`."""
    mission = expand(read_chart(data, folder, default_name))
    validate(mission)
    return mission
