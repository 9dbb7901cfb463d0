"""What a risk bound costs, in time against a plain plan and in value.

Usage: python tools/benchmarks/risk.py [MISSION...]
"""

import time
from pathlib import Path

from benchmarks.measuring import chosen_missions
from solplan_planner import Mission, Result, load_mission, plan_within_risk

MISSIONS = ("ridge.yaml", "survey-5.json", "survey-5x2.json")
BOUNDS = (0.01, 0.001, 0.0)
REPEATS = 3


def timed(mission: Mission, bound: float) -> tuple[float, Result]:
    """The least processor time of a few plans."""
    times = []
    for _ in range(REPEATS):
        began = time.process_time()
        result = plan_within_risk(mission, bound)
        times.append(time.process_time() - began)
    return min(times), result


def measure(path: Path) -> None:
    mission = load_mission(path)
    plain = timed(mission, 1)
    for bound in (1, *BOUNDS):
        seconds, result = plain if bound == 1 else timed(mission, bound)
        print(
            f"| `{path.stem}` | {'none' if bound == 1 else f'{bound:g}'} | {result.overrun_probability:.2g} "
            f"| {result.value:.3f} | {result.upper_bound:.3f} | {seconds / plain[0]:.1f} |",
            flush=True,
        )


def main() -> None:
    print("| mission | `--max-risk` | overrun probability | value | upper bound | time, in plain plans |")
    print("| --- | --- | --- | --- | --- | --- |")
    for path in chosen_missions(MISSIONS):
        if path.exists():
            measure(path)
        else:
            print(f"skipped: {path} is absent")


if __name__ == "__main__":
    main()
