"""The baseline: a mission's PRISM export, built and solved by Storm. Needs `pip install stormpy`."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from solplan_planner.mission.model import Mission
from solplan_planner.prism import PROPERTY, prism_text


class StormResult(NamedTuple):
    value: float
    states: int
    build_seconds: float
    """Parsing the export and building its state space. Writing the export is not counted."""
    solve_seconds: float


def solve_with_storm(mission: Mission) -> StormResult:
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mission.prism"
        path.write_text(prism_text(mission), encoding="ascii")
        started = time.perf_counter()
        program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties(PROPERTY, program)
    model = stormpy.build_model(program, properties)
    built = time.perf_counter()
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    value = result.get_value(model.initial_states[0])
    return StormResult(value, model.nr_states, built - started, time.perf_counter() - built)
