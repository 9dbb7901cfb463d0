"""The time of `solplan simulate` for a million runs, from the command's start to its end.

Usage: python tools/benchmarks/simulate.py [MISSION...]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import chosen_missions
from solplan_planner import load_mission, plan

MISSIONS = ("ridge.yaml", "bresina.yaml", "survey-5.json", "survey-5x2.json")
RUNS = 1_000_000


def measure(path: Path) -> str:
    result = plan(load_mission(path))
    with tempfile.TemporaryDirectory() as folder:
        result.policy.save(policy := Path(folder, "plan.policy"))
        command = ["simulate", str(path), str(policy), "--runs", str(RUNS), "--json", "--no-baseline"]
        began, used = time.perf_counter(), _childrens_seconds()
        found = json.loads(subprocess.check_output([sys.executable, "-m", "solplan_tools", *command]))
        seconds, used = time.perf_counter() - began, _childrens_seconds() - used
    return (
        f"| `{path.stem}` | {seconds:.1f} s | {used:.1f} s | {found['mean'] / result.value:.1%} "
        f"| {result.overrun_probability:.2%} | {found['overrun_rate']:.2%} |"
    )


def _childrens_seconds() -> float:
    return os.times().children_user + os.times().children_system


def main() -> None:
    print("| mission | elapsed | processor | planned value kept | overrun, planned | overrun, simulated |")
    print("| --- | --- | --- | --- | --- | --- |")
    for path in chosen_missions(MISSIONS):
        print(measure(path) if path.exists() else f"skipped: {path} is absent", flush=True)


if __name__ == "__main__":
    main()
