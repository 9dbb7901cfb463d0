"""The time to read and ground PPDDL models of the competitions' sizes.

Usage: python tools/benchmarks/ppddl.py
"""

import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

from solplan_planner import load_mission

STEPS = 20


def listed(parts: Iterable[str]) -> str:
    return " ".join(parts)


def crates(count: int) -> str:
    """Restacking: actions in the cube of the number of objects."""
    pile = listed(f"(on c{i} c{i + 1})" for i in range(count - 2))
    return f"""(define (domain crates) (:predicates (on ?a ?b) (floor ?a) (top ?a))
      (:action shift :parameters (?a ?from ?to)
        :precondition (and (top ?a) (on ?a ?from) (top ?to) (not (= ?a ?to)) (not (= ?from ?to)))
        :effect (and (not (on ?a ?from)) (top ?from)
                     (probabilistic 0.9 (and (on ?a ?to) (not (top ?to))) 0.1 (floor ?a))))
      (:action lift :parameters (?a ?to) :precondition (and (top ?a) (floor ?a) (top ?to) (not (= ?a ?to)))
        :effect (probabilistic 0.9 (and (not (floor ?a)) (on ?a ?to) (not (top ?to))))))
    (define (problem p) (:objects {listed(f"c{i}" for i in range(count))})
      (:init (top c0) {pile} (floor c{count - 2}) (top c{count - 1}) (floor c{count - 1}))
      (:goal (and {listed(f"(on c{i + 1} c{i})" for i in range(count - 1))})))"""


def terrain(side: int) -> str:
    """Driving on a grid: few of the combinations of objects are actions."""
    cells = [(x, y) for x in range(side) for y in range(side)]
    tracks = (
        f"(track s{x}-{y} s{u}-{v}) (= (slope s{x}-{y} s{u}-{v}) {1 + (x * v + y) % 5})"
        for x, y in cells
        for u, v in ((x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1))
        if 0 <= u < side and 0 <= v < side
    )
    return f"""(define (domain terrain) (:predicates (at ?s) (track ?a ?b))
      (:functions (energy) (slope ?a ?b))
      (:action drive :parameters (?a ?b) :precondition (and (at ?a) (track ?a ?b) (>= (energy) (slope ?a ?b)))
        :effect (and (decrease (energy) (slope ?a ?b)) (probabilistic 0.8 (and (not (at ?a)) (at ?b))))))
    (define (problem p) (:objects {listed(f"s{x}-{y}" for x, y in cells)})
      (:init (at s0-0) (= (energy) 100) {listed(tracks)}) (:goal (at s5-5)))"""


def relays(count: int) -> str:
    """A ring in which every part can fail at every step: outcomes in two to the number of objects."""
    return f"""(define (domain relays) (:predicates (live ?r) (feeds ?a ?b))
      (:action reset :parameters (?r)
        :effect (and (live ?r) (forall (?a ?b)
          (when (and (feeds ?a ?b) (not (live ?a))) (probabilistic 0.3 (not (live ?b))))))))
    (define (problem p) (:objects {listed(f"r{i}" for i in range(count))})
      (:init {listed(f"(feeds r{i} r{(i + 1) % count})" for i in range(count))})
      (:goal (forall (?r) (live ?r))))"""


def main() -> None:
    print("| model | entries | variables | seconds |\n| --- | --- | --- | --- |")
    models = {"20 crates": crates(20), "50 by 50 terrain": terrain(50), "40 relays": relays(40)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.pddl"
        for name, text in models.items():
            path.write_text(text)
            started = time.process_time()
            mission = load_mission(path, steps=STEPS)
            seconds = time.process_time() - started
            print(f"| {name} | {len(mission.actions):,} | {len(mission.variables):,} | {seconds:.1f} |")


if __name__ == "__main__":
    main()
