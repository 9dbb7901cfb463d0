"""The best policy within the demands in one small graph, which is cheap to solve again and again.

Weights only find the policies on the hull of (misses, value), and the demands usually fall between two of
them. Both are optimal at the weights between them, and so is any policy that takes some cells' choices from
one and the rest from the other. Making such a policy is called *splicing*. A *gamble* is a rule that carries
much of the difference in risk, so that splicing cannot divide it. The graph is then solved again, once with
the gamble forced and once with it forbidden.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solplan_planner.extract.candidate import Candidate
from solplan_planner.extract.evaluation import reached
from solplan_planner.extract.solution import Solution
from solplan_planner.guarantees.frontier import Frontier, Point
from solplan_planner.guarantees.hull import Hull, best_mixture
from solplan_planner.guarantees.pricing import Favours
from solplan_planner.kernels.jit import Floats, Ints
from solplan_planner.task.model import START

_MOST_SOLVES, _LEAST_SOLVES, _MOST_SPLICES, _MOST_GAMBLES = 16, 3, 24, 8
# The hull is known well enough once it could rise by only this share of its lead over the best policy.
SHARE_OF_THE_LEAD = 0.1
# A lead of less than these shares of the value is not worth splicing, or looking for a gamble.
_WORTH_SPLICING, _WORTH_BRANCHING = 1e-4, 2e-3
# Until some mixture meets the demands, weights grow by at most this factor at a time.
_ESCALATION = 1000
# A gamble is found by sampling enough runs to see so many losses, and is big if it has this share of them.
_LOSSES_TO_SEE, _RUNS, _BIG_GAMBLE = 30, (500, 10_000), 0.15
_FORBIDDEN = -1e3
_TIE = 1e-9


class Weighing:
    """Adds what it finds to the frontier. It ends once the frontier's work reaches `until`."""

    def __init__(self, frontier: Frontier, highest: Floats, until: float, epsilon: float = 0.0) -> None:
        self._frontier, self._highest, self._until, self._epsilon = frontier, highest, until, epsilon

    def hull(self, points: Sequence[Point]) -> Hull:
        excesses = np.array([self._frontier.excess(point) for point in points])
        return best_mixture(np.array([point.value for point in points]), excesses, self._highest)

    def under_the_hull(self, graph: Candidate) -> None:
        """Splice the neighbours on the hull and branch on their gamble, the most promising branch first."""
        frontier = self._frontier
        branches = [(frontier.points, dict[int, float]())]
        for _ in range(_MOST_GAMBLES):
            points, favours = max(branches, key=lambda branch: self.hull(branch[0]).value)
            branches.remove((points, favours))
            hull = self.hull(points)
            mixed = [point for point, share in zip(points, hull.shares, strict=True) if share > 0]
            bolder = [point for point in mixed if not frontier.allows(point)]
            if not (hull.fits and bolder and self._worth(hull, _WORTH_SPLICING)):
                return
            bold = max(bolder, key=lambda point: point.value)
            safe = min(mixed, key=lambda point: (not frontier.allows(point), point.value))
            self._splice(self._in(graph, favours, safe), self._in(graph, favours, bold), hull)
            if self._worth(hull, _WORTH_BRANCHING) and (gamble := self._gamble(safe, bold, favours)):
                rule, refund = gamble
                for more in ({**favours, rule: _FORBIDDEN}, {**favours, rule: refund}):
                    if not self._affordable():
                        return
                    first = frontier.solve(graph, hull.weights, more)
                    bound = first.value - hull.weights @ frontier.excess(first)
                    if not frontier.best or bound > frontier.best.value:
                        branches.append((self.along_the_hull(graph, more, [first]), more))
            if not branches:
                return

    def along_the_hull(self, graph: Candidate, favours: Favours, known: Sequence[Point]) -> list[Point]:
        """The known policies, and those of the graph that improve their best mixture."""
        frontier, points = self._frontier, list(known)
        for solves in range(_MOST_SOLVES):
            hull = self.hull(points)
            if (favours or solves >= _LEAST_SOLVES) and frontier.best and not self._affordable():
                break
            weights = hull.weights
            if not hull.fits:
                tried = max(point.weights.max() for point in points)
                if favours and solves:
                    break  # The gambles that are forced leave no room.
                weights = weights * min(_ESCALATION * tried / weights.max() or 1, 1)
            if solves and (weights == points[-1].weights).all():
                break
            points.append(found := frontier.solve(graph, weights, favours))
            gain = found.value - weights @ frontier.excess(found) - hull.value
            enough = SHARE_OF_THE_LEAD * max(self._lead(hull), 0) if frontier.best else 0
            if (weights == hull.weights).all() and gain <= enough + _TIE * abs(hull.value):
                break
        return points

    def _lead(self, hull: Hull) -> float:
        best = self._frontier.best
        return hull.value - best.value if best else math.inf

    def _affordable(self) -> bool:
        self._frontier.limits.check()
        return self._frontier.work < self._until

    def _worth(self, hull: Hull, share: float) -> bool:
        return self._lead(hull) > max(share * abs(hull.value), self._epsilon) and self._affordable()

    def _in(self, graph: Candidate, favours: Favours, point: Point) -> Point:
        """The policy itself, or if it was found in another graph, this one's at the same weights."""
        own = point.solution.graph.edges is graph.graph.edges
        return point if own else self._frontier.solve(graph, point.weights, favours)

    def _splice(self, safe: Point, bold: Point, hull: Hull) -> None:
        """Give the safe policy as many of the bold one's choices as fit, halving each lot that does not."""
        if not _alike(safe.solution, bold.solution):
            return
        differ = safe.solution.values.choices != bold.solution.values.choices
        frontier = self._frontier
        lots = _halves(np.flatnonzero(differ & reached(frontier.pricing.task, bold.solution, START)))
        for _ in range(_MOST_SPLICES):
            if not lots or not self._worth(hull, _WORTH_SPLICING):
                return
            cells = lots.pop()
            trial = frontier.evaluated(_spliced(safe.solution, bold.solution, cells), hull.weights)
            if self._is_better(trial, safe):
                safe = frontier.add(trial)
            else:
                lots += _halves(cells)

    def _is_better(self, trial: Point, old: Point) -> bool:
        """Meeting the demands comes first. With several, neither neighbour on the hull need meet them all."""
        new_excess, old_excess = (self._frontier.excess(point).clip(0).sum() for point in (trial, old))
        return bool((-new_excess, trial.value) >= (-old_excess, old.value))

    def _gamble(self, safe: Point, bold: Point, favours: Favours) -> tuple[int, float] | None:
        """The rule behind most of the bold policy's extra losses, and a favour that outweighs them."""
        extra = float((bold.misses - safe.misses).max())
        runs = int(np.clip(_LOSSES_TO_SEE / max(extra, _TIE), *_RUNS))
        (uses, losses), (_, safe_losses) = (self._uses(point.solution, runs) for point in (bold, safe))
        blamed = losses - safe_losses
        blamed[list(favours)] = 0
        rule = int(blamed.argmax())
        if blamed[rule] <= _BIG_GAMBLE * extra or losses[rule] >= uses[rule]:
            return None
        return rule, 2 * losses[rule] / (uses[rule] - losses[rule])

    def _uses(self, solution: Solution, runs: int) -> Floats:
        task = self._frontier.pricing.task
        uses = np.zeros((2, len(task.rules)))
        self._frontier.sample(solution, runs, uses)
        return uses


def _alike(one: Solution, other: Solution) -> bool:
    """Whether their choices mean the same, cell for cell."""
    return one.graph.edges is other.graph.edges and one.grid == other.grid


def _spliced(base: Solution, donor: Solution, cells: Ints) -> Solution:
    choices = base.values.choices.copy()
    choices[cells] = donor.values.choices[cells]
    return replace(base, values=base.values._replace(choices=choices))


def _halves(cells: Ints) -> list[Ints]:
    """The earlier one last, so that it is tried first: it mostly decides which of the rest are reached."""
    return np.array_split(cells, 2)[::-1] if len(cells) > 1 else []
