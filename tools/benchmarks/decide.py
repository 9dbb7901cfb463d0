"""The size of reference policies, and the processor time to load them and to decide.

Usage: python tools/benchmarks/decide.py [MISSION...]. Decisions are timed on the states of simulated runs.
"""

import time
import timeit
from pathlib import Path
from random import Random

from benchmarks.measuring import chosen_missions
from solplan_planner import load_mission, plan
from solplan_planner.mission.model import Mission
from solplan_policies import Policy
from solplan_sim.dynamics import Dynamics, State

MISSIONS = ("survey-5.json", "survey-5x2.json", "survey-20x2.json")
PLANNING_SECONDS = 20


def visited(mission: Mission, policy: Policy, count: int) -> list[State]:
    dynamics, random, states = Dynamics(mission), Random(0), list[State]()
    while len(states) < count:
        states.append(state := dynamics.start(random))
        while action := policy.decide(state.variables, state.achieved, state.levels):
            if (step := dynamics.step(state, action, random)).ended:
                break
            states.append(state := step.state)
    return states


def measure(path: Path) -> str:
    mission = load_mission(path)
    data = plan(mission, time_limit=PLANNING_SECONDS).policy.to_bytes()
    began = time.process_time()
    policy = Policy.from_bytes(data)
    loading = time.process_time() - began
    questions = [
        (s.variables, s.achieved, {name: float(level) for name, level in s.levels.items()})
        for s in visited(mission, policy, 5000)
    ]
    timer = timeit.Timer(lambda: [policy.decide(*asked) for asked in questions], timer=time.process_time)
    best = min(timer.repeat(repeat=9, number=1))
    return (
        f"| `{path.stem}` | {policy.contents.node_count:,} | {len(data):,} | {1e3 * loading:.0f} ms "
        f"| {1e6 * best / len(questions):.1f} µs |"
    )


def main() -> None:
    print("| mission | nodes | bytes | load | `decide` |\n| --- | --- | --- | --- | --- |")
    for path in chosen_missions(MISSIONS):
        print(measure(path) if path.exists() else f"skipped: {path} is absent", flush=True)


if __name__ == "__main__":
    main()
