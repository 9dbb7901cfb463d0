"""What a risk bound and a required end cost, in time against a plain plan and in value.

Usage: python tools/benchmarks/risk.py [MISSION...]
"""

import time
from pathlib import Path

from benchmarks.measuring import chosen_missions
from solplan_planner import Mission, Result, load_mission, plan_within_risk
from solplan_tools import examples
from solplan_tools.promises import flying

MISSIONS = ("ridge.yaml", "survey-5.json", "survey-5x2.json")
BOUNDS = (0.01, 0.001, 0.0)
MAPS, CHANCES = ("starter-map.yaml", "crater.yaml"), (0.99, 0.999)
REPEATS = 3


def timed(mission: Mission, bound: float, require: dict[str, float] | None = None) -> tuple[float, Result]:
    """The least processor time of a few plans, each with its flight."""
    times = []
    for _ in range(REPEATS):
        began = time.process_time()
        result = plan_within_risk(mission, bound, require=require, fly=flying(mission))
        times.append(time.process_time() - began)
    return min(times), result


def measure(path: Path) -> None:
    mission = load_mission(path)
    if path.name in MAPS:
        rows = {f"`--require end={p:g}`": timed(mission, 1, {"end": p}) for p in (0, *CHANCES)}
    else:
        rows = {f"`--max-risk {p:g}`" if p < 1 else "none": timed(mission, p) for p in (1, *BOUNDS)}
    plain = next(iter(rows.values()))
    for demand, (seconds, result) in rows.items():
        print(
            f"| `{path.stem}` | {demand} | {result.overrun_probability:.2g} "
            f"| {result.value:.3f} | {result.upper_bound:.3f} | {seconds / plain[0]:.1f} |",
            flush=True,
        )


def main() -> None:
    print("| mission | demand | overrun probability | value | upper bound | time, in plain plans |")
    print("| --- | --- | --- | --- | --- | --- |")
    for path in [*chosen_missions(MISSIONS), *(Path(examples.__file__).with_name(name) for name in MAPS)]:
        if path.exists():
            measure(path)
        else:
            print(f"skipped: {path} is absent")


if __name__ == "__main__":
    main()
