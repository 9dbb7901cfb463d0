"""Models with one goal far away, in the shapes of the planning competitions' domains.

Usage: python tools/benchmarks/distant_goals.py [NAME...]
"""

import random
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, permutations
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measuring import measure, print_table

SECONDS = 10


def _each(pattern: str, items: Iterable[object]) -> str:
    return " ".join(pattern.format(*(item if isinstance(item, tuple) else (item,))) for item in items)


def _model(domain: str, objects: str, start: str, goal: str) -> str:
    return f"""(define (domain d) {domain})
      (define (problem p) (:domain d) (:objects {objects}) (:init {start}) (:goal (and {goal})))"""


def _maybe(chance: float, effect: str, otherwise: str = "(and)") -> str:
    return effect if chance == 1 else f"(probabilistic {chance} {effect} {1 - chance:.4f} {otherwise})"


def _network(count: int, extra: int, chance: random.Random) -> list[tuple[int, int]]:
    """Two-way links that join all the places: a tree and a few more."""
    links = {(chance.randrange(max(0, i - 3), i), i) for i in range(1, count)}
    links |= {(a, b) for a, b in (chance.sample(range(count), 2) for _ in range(extra))}
    return sorted(links | {(b, a) for a, b in links})


def panels(count: int, success: float) -> str:
    return _model(
        f"""(:predicates (open ?p))
        (:action unfold :parameters (?p) :precondition (not (open ?p))
          :effect {_maybe(success, "(open ?p)")})""",
        _each("p{}", range(count)),
        "",
        _each("(open p{})", range(count)),
    )


def _towers(count: int, chance: random.Random) -> tuple[str, str]:
    """A random arrangement of blocks, and which of them are clear."""
    blocks = chance.sample(range(count), count)
    cuts = [0, *sorted(chance.sample(range(1, count), count // 4)), count]
    towers = [blocks[first:end] for first, end in pairwise(cuts)]
    stacked = _each("(on b{} b{})", (pair for tower in towers for pair in pairwise(tower)))
    return f"{stacked} {_each('(down b{})', (t[-1] for t in towers))}", _each(
        "(clear b{})", (t[0] for t in towers)
    )


def blocks(count: int, seed: int, grip: float = 1, blast: float = 0) -> str:
    """A block can slip to the table, or go off once and wreck what it is put on."""
    chance = random.Random(seed)
    start, clear = _towers(count, chance)

    def goes_off(odds: float, wrecked: str) -> str:
        return (
            f"(when (live ?a) (probabilistic {odds} (and (not (live ?a)) (not {wrecked}))))" if blast else ""
        )

    held, dropped = "(and (held ?a) (not (free)) (not (clear ?a)))", "(down ?a)"
    return _model(
        f"""(:predicates (on ?a ?b) (down ?a) (clear ?a) (held ?a) (free) (live ?a) (whole ?a) (table))
        (:action take :parameters (?a ?b) :precondition (and (free) (clear ?a) (on ?a ?b) (whole ?a))
          :effect (and (not (on ?a ?b)) (clear ?b) {_maybe(grip, held, dropped)}))
        (:action lift :parameters (?a) :precondition (and (free) (clear ?a) (down ?a) (whole ?a))
          :effect {_maybe(grip, f"(and {held} (not (down ?a)))")})
        (:action stack :parameters (?a ?b) :precondition (and (held ?a) (clear ?b) (whole ?b))
          :effect (and (not (held ?a)) (free) (clear ?a) {goes_off(blast / 4, "(whole ?b)")}
                       {_maybe(grip, "(and (on ?a ?b) (not (clear ?b)))", dropped)}))
        (:action drop :parameters (?a) :precondition (and (held ?a) (table))
          :effect (and (not (held ?a)) (free) (clear ?a) (down ?a) {goes_off(blast, "(table)")}))""",
        _each("b{}", range(count)),
        f"(free) (table) {start} {clear} {_each('(live b{0}) (whole b{0})', range(count))}",
        " ".join(
            f"({fact})"
            for fact in _towers(count, chance)[0][1:-1].split(") (")[: count // 2 if blast else count]
        ),
    )


def logistics(cities: int, parcels: int, seed: int, success: float = 1) -> str:
    """Each city has a van, a depot and an airport."""
    chance = random.Random(seed)
    places = [f"{kind}{city}" for city in range(cities) for kind in ("depot", "port")]
    trips = [(parcel, *chance.sample(places, 2)) for parcel in range(parcels)]
    return _model(
        f"""(:types parcel carrier place)
        (:predicates (at ?p - parcel ?l - place) (in ?p - parcel ?c - carrier)
                     (parked ?c - carrier ?l - place) (serves ?c - carrier ?l - place))
        (:action load :parameters (?p - parcel ?c - carrier ?l - place)
          :precondition (and (at ?p ?l) (parked ?c ?l))
          :effect {_maybe(success, "(and (not (at ?p ?l)) (in ?p ?c))")})
        (:action unload :parameters (?p - parcel ?c - carrier ?l - place)
          :precondition (and (in ?p ?c) (parked ?c ?l)) :effect (and (not (in ?p ?c)) (at ?p ?l)))
        (:action go :parameters (?c - carrier ?a ?b - place)
          :precondition (and (parked ?c ?a) (serves ?c ?b))
          :effect (and (not (parked ?c ?a)) (parked ?c ?b)))""",
        f"{_each('p{}', range(parcels))} - parcel plane {_each('van{}', range(cities))} - carrier "
        f"{' '.join(places)} - place",
        _each("(serves van{0} depot{0}) (serves van{0} port{0}) (serves plane port{0})", range(cities))
        + f" (parked plane port0) {_each('(parked van{0} depot{0})', range(cities))} "
        + _each("(at p{} {})", trips),
        _each("(at p{0} {2})", trips),
    )


def boxes(cities: int, count: int, seed: int) -> str:
    """One drive in five ends in the wrong city."""
    chance = random.Random(seed)
    roads = _network(cities, cities, chance)
    trips = [(box, *chance.sample(range(cities), 2)) for box in range(count)]
    astray = [(a, *chance.choices([y for x, y in roads if x == a], k=2)) for a in range(cities)]
    return _model(
        """(:types box truck city)
        (:predicates (at ?b - box ?c - city) (in ?b - box ?t - truck) (parked ?t - truck ?c - city)
                     (road ?a ?b - city) (astray ?a ?x ?y - city))
        (:action load :parameters (?b - box ?t - truck ?c - city)
          :precondition (and (at ?b ?c) (parked ?t ?c))
          :effect (and (not (at ?b ?c)) (in ?b ?t)))
        (:action unload :parameters (?b - box ?t - truck ?c - city)
          :precondition (and (in ?b ?t) (parked ?t ?c))
          :effect (and (not (in ?b ?t)) (at ?b ?c)))
        (:action drive :parameters (?t - truck ?a ?b ?x ?y - city)
          :precondition (and (parked ?t ?a) (road ?a ?b) (astray ?a ?x ?y))
          :effect (and (not (parked ?t ?a))
                       (probabilistic 0.8 (parked ?t ?b) 0.13 (parked ?t ?x) 0.07 (parked ?t ?y))))""",
        f"{_each('b{}', range(count))} - box t0 t1 t2 - truck {_each('c{}', range(cities))} - city",
        f"{_each('(parked t{0} c{0})', range(3))} {_each('(road c{} c{})', roads)} "
        f"{_each('(astray c{} c{} c{})', astray)} {_each('(at b{} c{})', trips)}",
        _each("(at b{0} c{2})", trips),
    )


def tyres(size: int) -> str:
    """A triangle of roads. The short side has no spare tyres, and the way round the other two is safe."""
    side = 2 * size
    places = [(x, y) for y in range(side + 1) for x in range(side + 1 - y)]
    roads = [(x, y, x + 1, y) for x, y in places if y % 2 == 0 and x + y < side]
    roads += [(x, y, x, y + 1) for x, y in places if x + y < side and (y % 2 == 0 or x % 2 == 0)]
    roads += [(x, y, x + 1, y - 1) for x, y in places if y % 2 == 1 or (y and x % 2 == 0)]
    spares = [(x, y) for x, y in places if y % 2 == 1 or (y and (x == 0 or x + y == side))]
    return _model(
        """(:predicates (at ?l) (road ?a ?b) (spare ?l) (sound) (carried))
        (:action drive :parameters (?a ?b) :precondition (and (at ?a) (road ?a ?b) (sound))
          :effect (and (not (at ?a)) (at ?b) (probabilistic 0.5 (not (sound)))))
        (:action fetch :parameters (?l) :precondition (and (at ?l) (spare ?l))
          :effect (and (not (spare ?l)) (carried)))
        (:action fit :precondition (carried) :effect (and (not (carried)) (sound)))""",
        _each("l{}-{}", places),
        f"(at l0-0) (sound) {_each('(road l{}-{} l{}-{})', roads)} {_each('(spare l{}-{})', spares)}",
        f"(at l{side}-0)",
    )


def lifts(floors: int, width: int, coins: int, seed: int) -> str:
    """Coins to collect in a building. Walking out of a gate can drop the walker to the entrance."""
    chance = random.Random(seed)
    spots = [(floor, x) for floor in range(floors) for x in range(width)]
    shafts = list(enumerate(chance.sample(range(width), 2)))
    return _model(
        """(:types floor spot lift coin) (:constants f0 - floor x0 - spot)
        (:predicates (at ?f - floor ?x - spot) (inside ?l - lift) (level ?l - lift ?f - floor)
                     (shaft ?l - lift ?x - spot) (lies ?c - coin ?f - floor ?x - spot) (has ?c - coin)
                     (gate ?f - floor ?x - spot) (over ?f ?g - floor) (beside ?x ?y - spot))
        (:action ride :parameters (?l - lift ?f ?g - floor)
          :precondition (and (level ?l ?f) (or (over ?f ?g) (over ?g ?f)))
          :effect (and (not (level ?l ?f)) (level ?l ?g)))
        (:action enter :parameters (?l - lift ?f - floor ?x - spot)
          :precondition (and (at ?f ?x) (level ?l ?f) (shaft ?l ?x))
          :effect (and (not (at ?f ?x)) (inside ?l)))
        (:action leave :parameters (?l - lift ?f - floor ?x - spot)
          :precondition (and (inside ?l) (level ?l ?f) (shaft ?l ?x))
          :effect (and (at ?f ?x) (not (inside ?l))))
        (:action walk :parameters (?f - floor ?x ?y - spot)
          :precondition (and (at ?f ?x) (or (beside ?x ?y) (beside ?y ?x)))
          :effect (and (not (at ?f ?x)) (when (not (gate ?f ?x)) (at ?f ?y))
                       (when (gate ?f ?x) (probabilistic 0.5 (at ?f ?y) 0.5 (at f0 x0)))))
        (:action collect :parameters (?c - coin ?f - floor ?x - spot)
          :precondition (and (at ?f ?x) (lies ?c ?f ?x)) :effect (and (has ?c) (not (lies ?c ?f ?x))))""",
        f"{_each('f{}', range(1, floors))} - floor {_each('x{}', range(1, width))} - spot "
        f"l0 l1 - lift {_each('c{}', range(coins))} - coin",
        f"(at f0 x0) {_each('(level l{0} f0) (shaft l{0} x{1})', shafts)} "
        f"{_each('(over f{} f{})', pairwise(range(floors)))} "
        f"{_each('(beside x{} x{})', pairwise(range(width)))} "
        f"{_each('(gate f{} x{})', chance.sample(spots[width:], len(spots) // 6))} "
        + _each("(lies c{} f{} x{})", ((coin, *chance.choice(spots)) for coin in range(coins))),
        _each("(has c{})", range(coins)),
    )


def rovers(count: int, sites: int, seed: int, traction: float = 1, drive: float = 8) -> str:
    """Each rover has its own battery, which it can charge at the sunny sites, and room for one sample."""
    chance = random.Random(seed)
    sunny = chance.sample(range(sites), 1 + sites // 5)
    return _model(
        f"""(:types rover site) (:functions (charge ?r - rover))
        (:predicates (at ?r - rover ?s - site) (track ?a ?b - site) (sunny ?s - site) (relay ?s - site)
                     (empty ?r - rover) (knows ?r - rover ?s - site) (sent ?s - site))
        (:action drive :parameters (?r - rover ?a ?b - site)
          :precondition (and (at ?r ?a) (track ?a ?b) (>= (charge ?r) {drive}))
          :effect (and (decrease (charge ?r) {drive})
                       {_maybe(traction, "(and (not (at ?r ?a)) (at ?r ?b))")}))
        (:action bask :parameters (?r - rover ?s - site)
          :precondition (and (at ?r ?s) (sunny ?s) (<= (charge ?r) 60)) :effect (increase (charge ?r) 20))
        (:action sample :parameters (?r - rover ?s - site)
          :precondition (and (at ?r ?s) (empty ?r) (>= (charge ?r) 3))
          :effect (and (knows ?r ?s) (not (empty ?r)) (decrease (charge ?r) 3)))
        (:action dump :parameters (?r - rover) :effect (empty ?r))
        (:action send :parameters (?r - rover ?s ?x - site)
          :precondition (and (knows ?r ?s) (at ?r ?x) (relay ?x) (>= (charge ?r) 4))
          :effect (and (sent ?s) (decrease (charge ?r) 4)))""",
        f"{_each('r{}', range(count))} - rover {_each('s{}', range(sites))} - site",
        f"{_each('(track s{} s{})', _network(sites, sites // 3, chance))} "
        f"{_each('(sunny s{})', sunny)} "
        f"{_each('(relay s{})', chance.sample(range(sites), 2))} "
        + _each(
            "(at r{0} s{1}) (empty r{0}) (= (charge r{0}) 35)",
            ((r, chance.choice(sunny)) for r in range(count)),
        ),
        _each("(sent s{})", chance.sample(range(sites), 2 * sites // 3)),
    )


def flights(cities: int, people: int, seed: int) -> str:
    """Everything is begun, and then takes a random time to finish. A tank holds three flights."""
    chance = random.Random(seed)
    trips = [(person, *chance.sample(range(cities), 2)) for person in range(people)]
    return _model(
        """(:types person plane city tank)
        (:predicates (at ?p - person ?c - city) (boarding ?p - person ?a - plane) (in ?p - person ?a - plane)
                     (parked ?a - plane ?c - city) (bound ?a - plane ?c - city) (idle ?a - plane)
                     (fuel ?a - plane ?t - tank) (next ?t ?u - tank) (route ?c ?d - city))
        (:action call :parameters (?p - person ?a - plane ?c - city)
          :precondition (and (at ?p ?c) (parked ?a ?c) (idle ?a))
          :effect (and (not (at ?p ?c)) (boarding ?p ?a) (not (idle ?a))))
        (:action board :parameters (?p - person ?a - plane) :precondition (boarding ?p ?a)
          :effect (probabilistic 1/2 (and (not (boarding ?p ?a)) (in ?p ?a) (idle ?a))))
        (:action alight :parameters (?p - person ?a - plane ?c - city)
          :precondition (and (in ?p ?a) (parked ?a ?c))
          :effect (probabilistic 1/3 (and (not (in ?p ?a)) (at ?p ?c))))
        (:action depart :parameters (?a - plane ?c ?d - city ?t ?u - tank)
          :precondition (and (parked ?a ?c) (route ?c ?d) (idle ?a) (fuel ?a ?u) (next ?t ?u))
          :effect (and (not (parked ?a ?c)) (bound ?a ?d) (not (fuel ?a ?u)) (fuel ?a ?t)))
        (:action land :parameters (?a - plane ?c - city) :precondition (bound ?a ?c)
          :effect (probabilistic 1/15 (and (not (bound ?a ?c)) (parked ?a ?c))))
        (:action refuel :parameters (?a - plane ?c - city ?t ?u - tank)
          :precondition (and (parked ?a ?c) (fuel ?a ?t) (next ?t ?u))
          :effect (probabilistic 1/7 (and (not (fuel ?a ?t)) (fuel ?a ?u))))""",
        f"{_each('p{}', range(people))} - person a0 a1 - plane "
        f"{_each('c{}', range(cities))} - city t0 t1 t2 t3 - tank",
        f"{_each('(parked a{0} c{0}) (idle a{0}) (fuel a{0} t1)', range(2))} "
        f"{_each('(at p{} c{})', trips)} "
        f"{_each('(next t{} t{})', pairwise(range(4)))} "
        f"{_each('(route c{} c{})', permutations(range(cities), 2))}",
        _each("(at p{0} c{2})", trips),
    )


def courier(places: int, count: int, seed: int, hours: float, litres: float) -> str:
    """Two resources that only fall. A fast drive saves time, and a jam costs both time and fuel."""
    chance = random.Random(seed)
    trips = [(parcel, *chance.sample(range(places), 2)) for parcel in range(count)]

    def drive(name: str, time: float, fuel: float) -> str:
        clear = f"(and (decrease (time) {time}) (decrease (fuel) {fuel}))"
        jam = f"(and (decrease (time) {time + 1.5}) (decrease (fuel) {fuel + 0.6:.1f}))"
        return f"""(:action {name} :parameters (?a ?b - place) :precondition (and (van ?a) (road ?a ?b))
          :effect (and (not (van ?a)) (van ?b) {_maybe(0.78, clear, jam)}))"""

    return _model(
        f"""(:types parcel place) (:functions (time) (fuel))
        (:predicates (at ?p - parcel ?l - place) (aboard ?p - parcel) (van ?l - place) (road ?a ?b - place))
        {drive("cruise", 2.5, 1.2)} {drive("speed", 1.5, 2.2)}
        (:action load :parameters (?p - parcel ?l - place) :precondition (and (at ?p ?l) (van ?l))
          :effect (and (not (at ?p ?l)) (aboard ?p) (decrease (time) 0.5)))
        (:action unload :parameters (?p - parcel ?l - place) :precondition (and (aboard ?p) (van ?l))
          :effect (and (not (aboard ?p)) (at ?p ?l) (decrease (time) 0.5)))""",
        f"{_each('p{}', range(count))} - parcel {_each('l{}', range(places))} - place",
        f"(van l0) (= (time) {hours}) (= (fuel) {litres}) {_each('(at p{} l{})', trips)} "
        + _each("(road l{} l{})", _network(places, places // 2, chance)),
        _each("(at p{0} l{2})", trips),
    )


MODELS: dict[str, tuple[str, Sequence[int | None]]] = {
    "panels-30": (panels(30, 0.9), (40,)),
    "logistics-12": (logistics(4, 12, 1), (56, 200)),
    "logistics-10-slips": (logistics(4, 10, 2, 0.83), (70,)),
    "blocks-14": (blocks(14, 1), (32, 200)),
    "blocks-10-slips": (blocks(10, 2, grip=0.75), (50, 200)),
    "blocks-9-explode": (blocks(9, 3, blast=0.4), (60,)),
    "boxes-10": (boxes(10, 10, 1), (45, 150)),
    "tyres-10": (tyres(10), (200,)),
    "lifts-9": (lifts(5, 8, 9, 1), (80, 200)),
    "rovers-2": (rovers(2, 12, 1), (80,)),
    "rovers-2-slips": (rovers(2, 9, 2, 0.87, 7.3), (70,)),
    "flights-7": (flights(6, 7, 1), (200, 1000)),
    "courier-10": (courier(12, 10, 1, 60, 40), (None,)),
}


def distant_goals(names: Iterable[str] = MODELS) -> None:
    def each() -> Iterator[Sequence[object]]:
        for name in names:
            text, budgets = MODELS[name]
            with TemporaryDirectory() as folder:
                path = Path(folder, "model.pddl")
                path.write_text(text)
                for steps in budgets:
                    limit = ("--steps", steps) if steps else ()
                    facts = measure(path, *limit, "--time-limit", SECONDS, repeats=1)
                    figures = (f"{facts[key]:.4g}" for key in ("value", "upper_bound", "seconds"))
                    yield f"`{name}`", steps or "", *figures, round(facts["mib"])

    print_table(
        f"Distant goals, limit {SECONDS} s",
        ["model", "steps", "value", "bound", "seconds", "peak MiB"],
        each(),
    )


if __name__ == "__main__":
    distant_goals(sys.argv[1:] or MODELS)
