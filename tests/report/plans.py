"""Small planned missions, and logs of flying them."""

from dataclasses import replace
from functools import cache
from random import Random

from solplan_planner import plan
from solplan_planner.mission.model import (
    Action,
    Condition,
    Goal,
    Layout,
    Mission,
    Outcome,
    Piece,
    Range,
    Resource,
    Table,
    Uniform,
    Variable,
)
from solplan_sim.dynamics import Dynamics
from solplan_tools.telemetry_log import Record, Snapshot

HOSTILE = "</script><img src=x onerror=alert(1)>&amp;\"'$title<!--\u2028é"


@cache
def fork(resources=2, layout=True, prefix=""):
    """A drive that may need repeating, and then the far goal if there is time or else the near one."""
    time, at, home, pass_, near, far = (prefix + n for n in ("time", "at", "home", "pass", "near", "far"))
    others = [prefix + name for name in ("energy", "memory", "film")[: resources - 1]]

    def drive(start, end, minutes, slip=0.0):
        costs = {time: minutes} | {name: Table([(1, 0.5), (2, 0.5)]) for name in others}
        outcomes = [Outcome(1 - slip, prefix + "arrived", {at: end}, costs)]
        outcomes += [Outcome(slip, prefix + "slipped", consumes={time: 3})] if slip else []
        return Action(f"{prefix}to {end}", Condition({at: [start]}), outcomes)

    far_drive = replace(drive(pass_, far, 10), when=Condition({at: [pass_]}, {time: Range(10)}))
    mission = Mission(
        prefix + "fork",
        [Resource(time, 20, unit=prefix + "min", resolution=1), *(Resource(name, 6) for name in others)],
        [Variable(at, (home, pass_, near, far), home)],
        [drive(home, pass_, Uniform(4, 14), 0.25), drive(pass_, near, Uniform(2, 5)), far_drive],
        [Goal(near, {at: [near]}, [Piece(3, per={time: 0.1})]), Goal(far, {at: [far]}, 10)],
        overrun_penalty=1,
        layout=Layout(at, {home: (0, 0), pass_: (5, 0), near: (7, 2), far: (12, -3)}) if layout else None,
    )
    return mission, plan(mission).policy


def flown(mission, policy, seed):
    """The telemetry of one run."""
    dynamics, random, records, total = Dynamics(mission), Random(seed), [], 0.0

    def snapshot():
        levels = {name: float(level) for name, level in state.levels.items()}
        return Snapshot(state.variables, tuple(sorted(state.achieved)), levels)

    def record(kind, **fields):
        steps = len(records) - (kind == "end")
        fields |= {"steps": steps, "total": total, "after": snapshot()}
        records.append(
            Record("log", 1000 * seed + len(records) + 1, f"{mission.name} {seed}", kind, **fields)
        )

    state, status = dynamics.start(random), "ok"
    record("start")
    while status == "ok" and (action := policy.decide(state.variables, state.achieved, state.levels)):
        before, step = snapshot(), dynamics.step(state, action, random)
        state, total = step.state, total + step.reward
        status = "overrun" if step.overrun else "ended" if step.ended else "ok"
        record(
            "step", before=before, action=action, status=status, outcome=step.outcome.name, reward=step.reward
        )
    record("end", ended="complete" if status == "ok" else status)
    return records
