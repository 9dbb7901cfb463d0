"""What the benchmarks share: the reference missions, one measured `solplan plan`, and tables."""

import json
import os
import platform
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from solplan_planner import Mission
from solplan_planner.readers.write import mission_text

OWN = Path(__file__).resolve().parent / "missions"
PUBLIC = Path(__file__).resolve().parents[3] / "shared"
"""Published benchmarks, which are not ours to ship. What needs them is skipped where they are absent."""
# A process inherits its parent's peak memory, so a small one starts the command and measures it.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def available(names: Iterable[str]) -> dict[str, Path]:
    found = {path.stem: path for folder in (PUBLIC / "missions", OWN) for path in folder.glob("*")}
    return {name: found[name] for name in names if name in found}


def reference(name: str) -> Path:
    return available([name])[name]


@contextmanager
def written(mission: Mission) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        path = Path(folder, "mission.json")
        path.write_text(mission_text(mission, as_json=True))
        yield path


def chosen_missions(defaults: Iterable[str]) -> list[Path]:
    """The missions named on the command line, or else these reference missions."""
    return [*map(Path, sys.argv[1:])] or [*available(Path(name).stem for name in defaults).values()]


def measure(mission: Path, *options: object, repeats: int = 3, **environment: str) -> dict[str, Any]:
    """`solplan plan --json` in a fresh process, with `wall` seconds and peak `mib` added: the median run."""
    runs = []
    for _ in range(repeats):
        with TemporaryDirectory() as folder:
            command = [
                sys.executable,
                "-m",
                "solplan_tools",
                "plan",
                mission,
                "-o",
                f"{folder}/p",
                "--json",
                *options,
            ]
            launch = [sys.executable, "-c", _LAUNCHER, *map(str, command)]
            facts, cost = subprocess.check_output(launch, env=os.environ | environment).splitlines()
        wall, kibibytes = map(float, cost.split())
        runs.append(json.loads(facts) | {"wall": wall, "mib": kibibytes / 1024})
    return dict(sorted(runs, key=lambda facts: facts["seconds"])[repeats // 2])


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(headings)} |\n|{' --- |' * len(headings)}", flush=True)
    for row in rows:
        print(
            f"| {' | '.join(f'{cell:,}' if isinstance(cell, int) else str(cell) for cell in row)} |",
            flush=True,
        )


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next(
        (line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    return f"{os.cpu_count()} cores of {model}, {platform.system()}, Python {platform.python_version()}"
