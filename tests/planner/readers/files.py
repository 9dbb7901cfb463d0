"""Loading missions that a test writes."""

from pathlib import Path

import pytest

from solplan_planner.mission.errors import MissionError
from solplan_planner.readers.load import load_mission

SAMPLES = Path(__file__).with_name("samples")


def load(folder, text, name="m.yaml"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_mission(path)


def complaint(folder, text, name="m.yaml"):
    """The message that the file is refused with, without its folder."""
    with pytest.raises(MissionError) as caught:
        load(folder, text, name)
    return str(caught.value).replace(f"{folder}/", "")


def edited(text, old, new):
    assert old in text
    return text.replace(old, new, 1)
