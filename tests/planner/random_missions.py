"""Small seeded missions that mix every feature of the format."""

import random

from solplan_planner import (
    Action,
    Condition,
    Goal,
    Mission,
    MissionError,
    Normal,
    Outcome,
    Piece,
    Range,
    Resource,
    Table,
    Uniform,
    Variable,
)
from solplan_planner.mission.validate import validate


def random_mission(seed):
    """Every third seed gives a mission shaped like a survey, which folding and the priced bound act on."""
    dice = random.Random(seed)
    while True:
        mission = _survey(dice) if seed % 3 == 2 else _tangle(dice)
        try:
            validate(mission)
        except MissionError:
            continue
        return mission


class _Numbers:
    """Resources, and amounts, ranges and rewards over them."""

    def __init__(self, dice, tame):
        self.dice, self.tame = dice, tame
        names = ["time", "energy", "store"][: dice.choice([1, 1, 2, 2, 2, 3])]
        self.top = {1: 16, 2: 10, 3: 7}[len(names)]
        # Odd decimals make a resource's axis sparse.
        self.fine = {name for name in names if dice.random() < 0.2}
        self.restored = {name for name in names[1:] if dice.random() < 0.5}
        self.falling = [name for name in names if name not in self.restored]
        self.resources = [self._resource(name) for name in dice.sample(names, len(names))]

    def _resource(self, name):
        level = self.dice.randint(self.top // 2, self.top)
        initial = self.dice.choice(
            [level, level, level - 0.37, Uniform(level - 2, level), Table(((level, 0.6), (level - 1.5, 0.4)))]
        )
        return Resource(name, initial, self.dice.choice([None, level + 2, level + 0.5]), resolution=1)

    def amount(self, name):
        size = self.dice.randint(1, 3)
        if name in self.fine:
            return self.dice.choice(
                [round(size + 1.0001, 4), size + 0.7, Table(((size + 0.7, 0.5), (3.0001, 0.5)))]
            )
        return self.dice.choice(
            [
                size,
                size,
                size + 0.5,
                Uniform(size, size + 2),
                Normal(size + 0.5, 0.3),
                Table(((size, 0.7), (5, 0.3))),
            ]
        )

    def costs(self, free=0.15):
        consumes, restores = {}, {}
        if self.dice.random() > free:
            name = self.dice.choice(self.falling)
            consumes[name] = self.amount(name)
        for resource in self.resources:
            name, roll = resource.name, self.dice.random()
            if name in self.restored and roll < 0.3:
                restores[name] = self.amount(name)
            elif consumes and name not in consumes and roll < 0.8:
                consumes[name] = self.amount(name) if roll < 0.7 else Table(((0, 0.5), (2, 0.5)))
        return {"consumes": consumes, "restores": restores}

    def threshold(self):
        return self.dice.choice(self.resources).name, self.dice.randint(1, self.top - 2) + self.dice.choice(
            [0, 0, 0.25]
        )

    def ranges(self):
        name, level = self.threshold()
        choices = (
            [Range(min=level)]
            if self.tame
            else [Range(min=level), Range(below=level), Range(level, level + 3)]
        )
        return {name: self.dice.choice(choices)}

    def reward(self):
        value, roll = self.dice.randint(1 if self.tame else -4, 12), self.dice.random()
        if roll < 0.6:
            return value
        slope = {self.dice.choice(self.resources).name: self.dice.choice([0.5, 1 if self.tame else -0.75])}
        first = Piece(value, self.ranges(), slope if roll < 0.8 else {})
        return (first,) if self.tame or roll > 0.9 else (first, Piece(self.dice.randint(0, 8)))

    def mission(self, variables, actions, goals):
        penalty = self.dice.choice([0, 0, 3, 25])
        return Mission(
            "random", tuple(self.resources), tuple(variables), tuple(actions), tuple(goals), penalty
        )


def _tangle(dice):
    numbers = _Numbers(dice, tame=dice.random() < 0.3)
    domains = [(False, True), ("a", "b", "c"), (0, 1, 2)]
    variables = [
        Variable(f"v{i}", values, values[0])
        for i in range(dice.randint(1, 4))
        for values in [dice.choice(domains)]
    ]

    def some(most):
        return dice.sample(variables, dice.randint(0, min(most, len(variables))))

    def outcomes():
        return tuple(
            Outcome(
                probability,
                set={v.name: dice.choice(v.values) for v in some(2)},
                reward=numbers.reward() if dice.random() < 0.25 else 0,
                end=dice.random() < 0.08,
                **numbers.costs(),
            )
            for probability in dice.choice([(1.0,), (1.0,), (0.7, 0.3), (0.5, 0.4, 0.1), (1.0, 0.0)])
        )

    actions = []
    for i in range(dice.randint(2, 7)):
        when = {v.name: tuple(dice.sample(v.values, dice.randint(1, len(v.values) - 1))) for v in some(2)}
        roll = dice.random()
        if roll < 0.2 and not numbers.tame:
            name, level = numbers.threshold()
            for part in (Range(min=level), Range(below=level)):
                actions.append(Action(f"a{i}", Condition(when, {name: part}), outcomes()))
        elif roll < 0.4:
            split = dice.choice(variables)
            actions += [
                Action(f"a{i}", Condition({**when, split.name: (v,)}), outcomes()) for v in split.values
            ]
        else:
            actions.append(
                Action(f"a{i}", Condition(when, numbers.ranges() if roll > 0.75 else {}), outcomes())
            )
    goals = [
        Goal(
            f"g{i}",
            {v.name: (dice.choice(v.values[1:]),) for v in some(2) or variables[:1]},
            numbers.reward(),
        )
        for i in range(dice.randint(1, 4))
    ]
    return numbers.mission(variables, actions, goals)


def _survey(dice):
    numbers = _Numbers(dice, tame=dice.random() < 0.6)
    sites, rocks = ("s0", "s1", "s2")[: dice.randint(2, 3)], [f"r{i}" for i in range(dice.randint(2, 3))]
    variables = [Variable("at", sites, "s0"), Variable("arm", ("stowed", *rocks), "stowed")]
    actions, goals = [], []
    for here in sites:
        for there in sorted(set(sites) - {here}):
            track, costs = f"{dice.choice(rocks)} track", numbers.costs(free=0)
            when, go = {"at": (here,), "arm": ("stowed",)}, {"at": there}
            risky = Outcome(0.8, set=go, **costs), Outcome(0.2, set={**go, track: "lost"}, **costs)
            safe = (Outcome(set=go, **costs),)
            actions.append(Action(f"go {there}", Condition({**when, track: ("unseen", "lost")}), safe))
            actions.append(Action(f"go {there}", Condition({**when, track: ("seen",)}), risky))
    for rock in rocks:
        track, data, costs = f"{rock} track", f"{rock} data", numbers.costs(free=0.4)
        variables.append(Variable(track, ("unseen", "seen", "lost"), dice.choice(["unseen", "seen"])))
        variables.append(Variable(data, ("due", "good", "bad"), "due"))
        again = dice.choice([("unseen",), ("unseen", "lost")])
        ready = {"at": (dice.choice(sites),), "arm": ("stowed",), track: ("seen",), data: ("due",)}
        results = (
            Outcome(0.8, set={"arm": "stowed", data: "good"}, **costs),
            Outcome(0.15, set={"arm": "stowed", data: "bad"}, **costs),
            Outcome(0.05, end=True, reward=0 if numbers.tame else dice.randint(-9, 3), **costs),
        )
        actions += [
            Action(
                f"track {rock}",
                Condition({track: again}),
                (Outcome(set={track: "seen"}, **numbers.costs(0.4)),),
            ),
            Action(f"place {rock}", Condition(ready), (Outcome(set={"arm": rock}, **numbers.costs(0.7)),)),
            Action(f"measure {rock}", Condition({"arm": (rock,)}), results),
        ]
        home = {"at": ("s0",)} if dice.random() < 0.2 else {}
        goals.append(Goal(rock, {data: ("good",), **home}, numbers.reward()))
    return numbers.mission(variables, actions, goals)
