"""The tables of missions that are too large to solve: routes, field missions, and value against time."""

import gzip
import time
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import routing_missions as made
from benchmarks.measuring import PUBLIC, measure, print_table, reference, written
from solplan_planner import Mission, Status, load_mission, plan
from solplan_planner.mission.model import pieces, support

Rows = Iterator[Sequence[object]]
LIMITS = (3, 20)
# For each public instance, the bonus for reaching the end and the best score known beforehand.
PUBLIC_ROUTES = {
    "windows-20": (20, 8.46),
    "windows-50": (50, 5.36),
    "windows-100": (100, 19.53),
    "windows-200": (200, 9.32),
    "chance-40": (10, 11.47),
    "chance-berlin52": (100, 141.87),
    "chance-st70": (100, 189.41),
    "tour-eil51": (2550, 1594),
    "tour-st70": (3496, 2211),
    "tour-kroA100": (5051, 3138),
    "tour-kroA200": (10101, 6460),
}


def _bonus(mission: Mission) -> float:
    (reward,) = (goal.reward for goal in mission.goals if goal.name == "end")
    assert isinstance(reward, int | float)
    return reward


def _pyvrp(mission: Mission, seconds: float) -> float:
    """PyVRP's score on a tour, in which each site pays on arrival and `end` is the start again."""
    import pyvrp

    sites = [site for site in mission.variables[0].values if site != "end"]
    number = {site: i for i, site in enumerate(sites)} | {"end": 0}
    lengths = np.zeros((len(sites), len(sites)), np.int64)
    for action in mission.actions:
        (outcome,), (origin,) = action.outcomes, action.when.variables["at"]
        if number[origin] != number[outcome.set["at"]]:
            lengths[number[origin], number[outcome.set["at"]]] = int(support(outcome.consumes["time"])[0])
    prizes = {number[goal.when["at"][0]]: int(pieces(goal.reward)[0].value) for goal in mission.goals}
    budget = int(mission.resources[0].capacity)
    # It minimises distance plus the prizes missed. Of the weights tried, this one gave it the best scores.
    weight = max(round(3 * budget / sum(prizes[i] for i in range(1, len(sites)))), 1)
    data = pyvrp.ProblemData(
        [pyvrp.Location(0, 0) for _ in sites],
        [pyvrp.Client(i, prize=weight * prizes[i], required=False) for i in range(1, len(sites))],
        [pyvrp.Depot(0)],
        [pyvrp.VehicleType(1, tw_late=budget)],
        [lengths],
        [lengths],
    )
    best = pyvrp.solve(data, pyvrp.stop.MaxRuntime(seconds), collect_stats=False).best
    return float(best.prizes() / weight) if best.is_feasible() else 0.0


def _row(name: str, path: Path, bonus: float) -> list[object]:
    runs = [measure(path, "--time-limit", limit, repeats=1) for limit in LIMITS]
    last, peer = runs[-1], ""
    if name.startswith("tour") and find_spec("pyvrp"):
        peer = ", ".join(f"{_pyvrp(load_mission(path), limit):.5g}" for limit in LIMITS)
    gap = (
        "proved"
        if last["optimal"]
        else f"{(last['upper_bound'] - last['value']) / (last['value'] - bonus):.1%}"
    )
    scores = (f"{run['value'] - bonus:.5g}" for run in runs)
    seconds = ", ".join(f"{run['seconds']:.1f}" for run in runs)
    return [*scores, gap, peer, seconds, round(last["mib"])]


_COLUMNS = [*(f"score in {limit} s" for limit in LIMITS), "gap", "PyVRP", "seconds", "peak MiB"]


def generated_routes() -> None:
    missions = {
        "tour, 120 sites": made.tour(120, 1),
        "chance, 50 sites": made.chance(50, 1),
        "windows, 60 sites": made.windows(60, 1),
        "field, 60 sites": made.field(60, 1),
        "field, 60 sites on roads": made.field(60, 1, roads=3),
        "field, 40 sites with a dock": made.field(40, 1, dock=True),
        "field, 40 sites with storage": made.field(40, 1, storage=True),
    }

    def each() -> Rows:
        for name, mission in missions.items():
            with written(mission) as path:
                yield name, *_row(name, path, _bonus(mission))

    print_table("Generated routes", ["mission", *_COLUMNS], each())


def public_routes() -> None:
    def each() -> Rows:
        for name, (bonus, known) in PUBLIC_ROUTES.items():
            with TemporaryDirectory() as folder:
                path = Path(folder, f"{name}.json")
                path.write_bytes(gzip.decompress((PUBLIC / "routes" / f"{name}.json.gz").read_bytes()))
                yield f"`{name}`", f"{known:g}", *_row(name, path, bonus)

    if (PUBLIC / "routes").is_dir():
        print_table("Public routes", ["instance", "score to beat", *_COLUMNS], each())
    else:
        print("\nSkipping the public routes, which are not part of the project.")


def field_missions() -> None:
    def each() -> Rows:
        for name, limits in (
            ("farm", ()),
            ("drone", ()),
            ("mars-day", ()),
            ("fine-grid", ("--memory-limit", 500)),
        ):
            facts = measure(reference(name), "--time-limit", 10, *limits, repeats=1)
            figures = (f"{facts[key]:.5g}" for key in ("value", "upper_bound"))
            yield f"`{name}`", *figures, f"{facts['seconds']:.1f}", round(facts["mib"]), facts["policy_bytes"]

    print_table(
        "Field missions", ["mission", "value", "bound", "seconds", "peak MiB", "policy bytes"], each()
    )


def value_against_time() -> None:
    moments = (0.5, 1, 2, 5, 10, 20)

    def curve(mission: Mission) -> list[str]:
        bonus, seen = sum(_bonus(mission) for goal in mission.goals if goal.name == "end"), [(0.0, 0.0)]

        def note(status: Status) -> None:
            seen.append((time.monotonic() - began, max(status.lower_bound - bonus, 0)))

        began = time.monotonic()
        plan(mission, time_limit=moments[-1], on_progress=note)
        return [f"{max(value for at, value in seen if at <= moment):.5g}" for moment in moments]

    missions = {
        "tour, 120 sites": made.tour(120, 1),
        "field, 60 sites": made.field(60, 1),
        "`survey-20x2`": load_mission(reference("survey-20x2")),
    }
    each = ((name, *curve(mission)) for name, mission in missions.items())
    print_table("Value against time", ["mission", *(f"{moment} s" for moment in moments)], each)
