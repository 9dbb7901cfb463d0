"""Fixtures for testing a vehicle in the loop. See docs/rig.md."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pytest

from solplan_sim.broker import LocalBroker
from solplan_sim.cable import Cable
from solplan_tools.rig import Rig


@pytest.fixture
def solplan_rig(tmp_path: Path) -> Iterator[Rig]:
    """Starts solplan's processes and links, and ends them after the test."""
    with closing(Rig(tmp_path / "rig")) as rig:
        yield rig


@pytest.fixture(params=["serial", "mqtt"])
def solplan_wire(request: pytest.FixtureRequest, solplan_rig: Rig) -> Cable | LocalBroker:
    """Runs the test once over pseudo-terminals and once over a broker."""
    return solplan_rig.wire(request.param)
