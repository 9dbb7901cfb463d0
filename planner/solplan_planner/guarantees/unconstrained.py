"""The best policy that can be found when nothing is demanded of it."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from solplan_planner.candidates.finders import FINDERS
from solplan_planner.extract.solution import Solution
from solplan_planner.extract.solver import Solver
from solplan_planner.guarantees.cover import Cover
from solplan_planner.guarantees.retreat import price_of_retreating, retreating
from solplan_planner.guarantees.safety_margin import with_safety_margin
from solplan_planner.result import OPTIMAL_WITHIN
from solplan_planner.search.anytime import Anytime
from solplan_planner.search.effort import Effort
from solplan_planner.search.finishing import finish, polished
from solplan_planner.search.found import Found
from solplan_planner.search.limits import Limits
from solplan_planner.settings import Settings
from solplan_planner.task.model import START
from solplan_planner.task.packed import pack


class Unconstrained:
    def __init__(self, cover: Cover, settings: Settings, limits: Limits) -> None:
        self._cover, self._settings, self._limits = cover, settings, limits

    def run(self) -> Found:
        """A range to cover may take several rounds, each with more initial levels."""
        cover, settings, efforts = self._cover, self._settings, list[Effort]()
        while True:
            task = cover.task()
            efforts.append(effort := Effort(task, pack(task), settings.guides, self._limits))
            search = Anytime(effort, settings.method, FINDERS, settings.eager)
            ended = search.run(settings.epsilon * cover.share_of_epsilon(task), settings.on_progress)
            cut_short = ended not in ("solved", "epsilon")
            if cut_short and len(efforts) > 1:
                break  # The last round's policy is at least optimal from the mission's own start.
            solution = finish(effort, cut_short, settings.time_limit, settings.policy_version == 1)
            self._task, self._budget = task, effort.candidate_budget
            if ended != "solved" or not cover.refine(task, solution):
                break

        upper_bound, limits = min(effort.upper_bound for effort in efforts), self._limits.for_polishing()
        # The flag of a search whose time ran out would cut every later pass short.
        solution = replace(solution, values=solution.values._replace(halt=limits.halt))
        price = price_of_retreating(solution.worth.value, upper_bound, settings.epsilon)
        if settings.cover:
            price = 0.0  # The value from its own start does not show what other starts would lose.
        solution = retreating(self._task, solution, [], price, limits, self._evaluated)
        solution = polished(self._task, solution, settings.time_limit, limits)

        worth = solution.worth
        # A policy that had to keep to version 1 of the file may earn less than the one that was proved.
        closed = upper_bound - worth.value <= OPTIMAL_WITHIN * abs(upper_bound)
        proved = closed and not worth.doubt and (ended == "solved" or not settings.cover)
        optimal = efforts[0].guide.admissible and (proved or (search.proof.solved and task.home is None))
        created = sum(effort.status().nodes_created for effort in efforts)
        expanded = sum(effort.status().nodes_expanded for effort in efforts)
        bound = worth.value if optimal else max(worth.value, upper_bound)
        self._found = Found(solution, bound, optimal, ended, created, expanded)
        return self._found

    def with_safety_margin(self, amounts: Mapping[str, Fraction]) -> Found:
        """The last answer with these amounts as a safety margin."""
        solution = self._evaluated(with_safety_margin(self._task, self._found.solution, amounts))
        self._found = self._found._replace(solution=solution, optimal=False)
        return self._found

    def _evaluated(self, solution: Solution) -> Solution:
        solver = Solver(self._task, solution.packed, self._limits.for_polishing())
        return replace(solution, worth=solver.evaluate(solution, START, self._budget))
