"""Missions of any size, of the kinds that the planner's targets are about."""

import math
import random
from collections.abc import Mapping
from itertools import combinations, product

from solplan_planner import (
    Action,
    Condition,
    Goal,
    Mission,
    Normal,
    Outcome,
    Range,
    Resource,
    Table,
    Uniform,
    Variable,
)
from solplan_planner.mission.model import Amount, Value


def _when(**values: Value) -> dict[str, tuple[Value, ...]]:
    return {name: (value,) for name, value in values.items()}


def survey(rocks: int, levels: Mapping[str, int], seed: int) -> Mission:
    """The paper's domain: track a rock, drive to it without losing it, place the arm and measure."""
    dice = random.Random(seed)
    sites = {
        f"s{i}": (dice.uniform(0, 14 + rocks / 2), dice.uniform(0, 14 + rocks / 2)) for i in range(rocks + 2)
    }
    names = [f"r{i}" for i in range(1, rocks + 1)]
    pairs = sorted(combinations(sites, 2), key=lambda pair: math.dist(*(sites[site] for site in pair)))
    paths, joined = pairs[: 2 * rocks], {"s0"}
    while len(joined) < len(sites):
        link = next(pair for pair in pairs if len(joined.intersection(pair)) == 1)
        joined.update(link)
        paths += [link] * (link not in paths)

    def costs(size: float, even: bool = False) -> dict[str, Amount]:
        means = {name: round(size * dice.uniform(0.7, 1.2), 1) for name in levels}
        return {
            r: Uniform(round(0.7 * m, 1), round(1.3 * m, 1)) if even else Normal(m, m / 10)
            for r, m in means.items()
        }

    actions, goals = [], []
    variables = [Variable("at", tuple(sites), "s0"), Variable("arm", ("stowed", *names), "stowed")]
    for path in paths:
        cost = costs(2 + math.dist(*(sites[site] for site in path)))
        for here, there in (path, path[::-1]):
            track, risk, go = f"{dice.choice(names)}_track", dice.choice([0.1, 0.2, 0.3]), {"at": there}
            when, name = _when(at=here, arm="stowed"), f"drive {here} {there}"
            lost = Outcome(risk, set={**go, track: "lost"}, consumes=cost)
            actions += [
                Action(
                    name, Condition({**when, track: ("unseen", "lost")}), (Outcome(set=go, consumes=cost),)
                ),
                Action(
                    name,
                    Condition({**when, track: ("tracked",)}),
                    (Outcome(1 - risk, set=go, consumes=cost), lost),
                ),
            ]
    for rock, site in zip(names, dice.sample(list(sites)[1:], rocks), strict=True):
        track, data = f"{rock}_track", f"{rock}_data"
        variables += [
            Variable(track, ("unseen", "tracked", "lost"), "unseen"),
            Variable(data, ("pending", "measured", "spoiled"), "pending"),
        ]
        views = tuple(other for path in paths if site in path for other in path if other != site)
        ready = {**_when(at=site, arm="stowed"), track: ("tracked",), data: ("pending",)}
        place, measure = costs(6.5, even=True), costs(dice.uniform(5, 10))
        miss, spoil = dice.choice([0.1, 0.2, 0.3]), dice.choice([0.05, 0.1, 0.2])
        look = Outcome(set={track: "tracked"}, consumes=costs(3, even=True))
        placing = Outcome(1 - miss, set={"arm": rock}, consumes=place), Outcome(miss, consumes=place)
        results = (
            Outcome(0.99 - spoil, set={"arm": "stowed", data: "measured"}, consumes=measure),
            Outcome(spoil, set={"arm": "stowed", data: "spoiled"}, consumes=measure),
            Outcome(0.01, consumes=measure, end=True),
        )
        actions += [
            Action(f"track {rock}", Condition({"at": views, track: ("unseen",)}), (look,)),
            Action(f"place {rock}", Condition(ready), placing),
            Action(f"measure {rock}", Condition(_when(arm=rock)), results),
        ]
        goals.append(Goal(rock, {data: ("measured",)}, dice.randint(4, 20)))
    resources = [Resource(name, level, resolution=1) for name, level in levels.items()]
    return Mission(f"survey of {rocks}", resources, variables, actions, goals)


def orienteering(points: int, distance: int, seed: int) -> Mission:
    """Visit the best points that leave enough distance to reach the finish."""
    dice = random.Random(seed)
    finish, *places = [(dice.uniform(0, 14), dice.uniform(0, 14)) for _ in range(points + 1)]
    actions = []
    for (i, here), (j, there) in product(enumerate(places), repeat=2):
        if j not in (0, i):
            leg = round(math.dist(here, there), 4)
            reserve = Range(min=round(leg + round(math.dist(there, finish), 4), 4))
            go = Outcome(set={"at": j}, consumes={"distance": leg})
            actions.append(Action(f"go {i} {j}", Condition(_when(at=i), {"distance": reserve}), (go,)))
    goals = [Goal(f"p{i}", _when(at=i), 5 * dice.randint(2, 10)) for i in range(1, points)]
    return Mission(
        "orienteering", [Resource("distance", distance)], [Variable("at", range(points), 0)], actions, goals
    )


def gathering(scale: int) -> Mission:
    """Barrett and Narayanan's resource gathering, with `scale` times 200 steps, 15 gold and 15 gems."""
    home, mines, enemies, due = "3,1", {"3,5": "gold", "5,4": "gem"}, ("3,4", "4,5"), range(15 * scale + 1)
    cells, step = [f"{x},{y}" for x in range(1, 6) for y in range(1, 6)], {"steps": 1}
    actions = []
    for (x, y), (name, dx, dy) in product(
        product(range(1, 6), repeat=2), [("e", 1, 0), ("w", -1, 0), ("n", 0, 1), ("s", 0, -1)]
    ):
        here, there = _when(at=f"{x},{y}"), f"{x + dx},{y + dy}"
        go: dict[str, Value] = {"at": there, **({mines[there]: True} if there in mines else {})}
        if there in enemies:
            robbed = Outcome(0.1, set={"at": home, "gold": False, "gem": False}, consumes=step)
            actions.append(Action(name, Condition(here), (Outcome(0.9, set=go, consumes=step), robbed)))
        elif there == home:
            for gold, gem in product([None, *due], repeat=2):
                when, delivered = dict(here), dict(go)
                for load, left in (("gold", gold), ("gem", gem)):
                    when[load] = (left is not None,)
                    if left is not None:
                        when[f"{load}_due"] = (left,)
                        delivered.update({load: False, f"{load}_due": max(left - 1, 0)})
                actions.append(Action(name, Condition(when), (Outcome(set=delivered, consumes=step),)))
        elif there in cells:
            actions.append(Action(name, Condition(here), (Outcome(set=go, consumes=step),)))
    variables = [
        Variable("at", cells, home),
        *(Variable(load, (False, True), False) for load in mines.values()),
    ]
    variables += [Variable(f"{load}_due", due, due[-1]) for load in mines.values()]
    goal = Goal("delivered", _when(gold_due=0, gem_due=0), 1)
    return Mission("gathering", [Resource("steps", 200 * scale)], variables, actions, [goal])


def task_rover(scale: int) -> Mission:
    """The rover of Hartmanns, Junges, Katoen and Quatmann, with `scale` times its budgets and its target."""
    tasks = [(10, (3, 5), 0.5, 10), (5, (5, 7), 0.6, 10), (5, (3, 5), 0.8, 2), (10, (7,), 0.2, 30)]
    target, actions = 100 * scale, []
    for science, (number, (time, energies, odds, gain)) in product(range(0, target, 2), enumerate(tasks)):
        cost: dict[str, Amount] = {
            "time": time,
            "energy": Table(tuple((e, 1 / len(energies)) for e in energies)),
        }
        success = Outcome(odds, set={"science": min(science + gain, target)}, consumes=cost)
        actions.append(
            Action(
                f"task {number}",
                Condition(_when(science=science)),
                (success, Outcome(1 - odds, consumes=cost)),
            )
        )
    resources = [Resource("time", 180 * scale), Resource("energy", 100 * scale)]
    variables = [Variable("science", range(0, target + 1, 2), 0)]
    return Mission("task rover", resources, variables, actions, [Goal("enough", _when(science=target), 1)])
