import random
from fractions import Fraction

import pytest

from solplan_planner.mission.digest import digest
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
    Variable,
)
from solplan_planner.readers.load import load_mission
from solplan_planner.readers.write import mission_text
from tests.planner.readers.files import SAMPLES, load

AWKWARD = [
    "no",
    "null",
    "1e3",
    "1/3",
    "<<",
    "a: b",
    " x ",
    "#",
    "e\u0301",
    "\u2028",
    "\x85",
    "\0",
    '"\\',
    "é" * 1000,
]


def named(word, number):
    """A mission that uses the word and the number everywhere that it can."""
    resource = "r" + word[:900]
    outcomes = (
        Outcome(0.5, word, {word: word}, {resource: Table(((number, 1.0),))}, end=True),
        Outcome(
            0.5, None, {word: word}, reward=(Piece(number, {resource: Range(number)}, {resource: number}),)
        ),
    )
    return Mission(
        word,
        (Resource(resource, number, unit=word),),
        (Variable(word, (word, 7), 7),),
        (Action(word, Condition({word: (7,)}, {resource: Range(None, number)}), outcomes),),
        (Goal(word, {word: (word,)}, number),),
        number,
        (word,),
        Layout(word, {word: (0.5, -1.0)}, {word: word}),
    )


def check_round_trip(folder, mission):
    for name in ("m.yaml", "m.json"):
        again = load(folder, mission_text(mission, name == "m.json"), name)
        assert (digest(again), again.name, again.layout) == (digest(mission), mission.name, mission.layout)


@pytest.mark.parametrize("word", AWKWARD, ids=lambda word: ascii(word[:5]))
def test_awkward_names_survive(tmp_path, word):
    check_round_trip(tmp_path, named(word, Fraction(1, 3)))


def test_random_names_and_numbers_survive(tmp_path):
    chance = random.Random(1)
    letters = [*map(chr, range(0x250)), *"aA1 .-:,e" * 60, *"\u0301\u2029\ufeff\uffff\u4e2d\U0001f680" * 20]
    for _ in range(150):
        word = "".join(chance.choices(letters, k=chance.randint(1, 4)))
        number = chance.choice((chance.random() * 10 ** chance.randint(-20, 14), Fraction(chance.random())))
        check_round_trip(tmp_path, named(word, number))


@pytest.mark.parametrize("sample", ["version-1.yaml", "version-1-map.yaml"])
def test_the_samples_survive(tmp_path, sample):
    check_round_trip(tmp_path, load_mission(SAMPLES / sample))
