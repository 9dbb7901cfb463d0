"""Testing a condition a piece at a time, when it would take too many disjoint entries to test it at once.

`(exists (?x) (and (p ?x) (q ?x)))` over n objects takes 2^n entries. Instead, free actions lead from stage to
stage, in series for `and` and side by side for `or`, so the last stage can be reached just where the
condition holds. They change nothing else, and a wrong turn is no better than stopping.
"""

from itertools import pairwise

from solplan_planner.mission.model import Action, Condition, Outcome
from solplan_planner.readers.ppddl.encode.splitting import Domains, TooManyError, split
from solplan_planner.readers.ppddl.parse.syntax import Place
from solplan_planner.readers.ppddl.problem import MAX_OUTCOMES, too_large
from solplan_planner.readers.ppddl.terms import NOTHING, Formula, Junction, all_of, conjuncts

STAGE, READY = "(stage)", "(ready)"
"""The variable that says how far a check or an action in stages has come, and its value between them."""
MAX_CHECKS = 50_000


def at_stage(condition: Condition, stage: str) -> Condition:
    return Condition({**condition.variables, STAGE: (stage,)}, condition.levels)


class Checks:
    def __init__(self, domains: Domains) -> None:
        self.stages = [READY]
        self.actions: list[Action] = []
        self._domains = domains

    def gate(self, condition: Formula, title: str, place: Place) -> str:
        """The stage that stands for "the condition holds"."""
        passed = f"{title}, checked"
        self.stages.append(passed)
        try:
            self._connect(READY, condition, passed)
        except TooManyError:
            raise too_large(place, f"{MAX_CHECKS:,} parts of large conditions") from None
        return passed

    def _connect(self, start: str, condition: Formula, end: str) -> None:
        if isinstance(condition, Junction) and not condition.every:
            for alternative in condition.parts:
                self._connect(start, alternative, end)
            return
        choices = [part for part in conjuncts(condition) if isinstance(part, Junction)]
        plain = all_of(*(part for part in conjuncts(condition) if not isinstance(part, Junction)))
        if not choices:
            name = f"(check {len(self.actions) + 1})"
            for case, _ in split(self._domains, plain, NOTHING, MAX_OUTCOMES):
                self.actions.append(
                    Action(name, at_stage(case.condition(), start), (Outcome(set={STAGE: end}),))
                )
                if len(self.actions) > MAX_CHECKS:
                    raise TooManyError
            return
        series = choices if plain is True else [plain, *choices]
        between = [f"(checking {len(self.stages) + offset})" for offset in range(len(series) - 1)]
        self.stages += between
        for part, (before, after) in zip(series, pairwise([start, *between, end]), strict=True):
            self._connect(before, part, after)
