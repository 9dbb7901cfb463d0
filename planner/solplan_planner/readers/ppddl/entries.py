"""Encoded ground actions as the mission's action entries."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from solplan_planner.mission.model import Action, Amount, Condition, Goal, Outcome
from solplan_planner.readers.ppddl.encoding import Encoding, mission_value, mission_values
from solplan_planner.readers.ppddl.outcomes import Result, results
from solplan_planner.readers.ppddl.problem import MAX_OUTCOMES, Operator, too_large
from solplan_planner.readers.ppddl.splitting import Case, TooManyError, split
from solplan_planner.readers.ppddl.stages import in_stages
from solplan_planner.readers.ppddl.syntax import Place
from solplan_planner.readers.ppddl.terms import Effect, Formula

STAGE, READY = "(stage)", "(ready)"
"""The variable that says which stage of which action comes next, and its value when none does."""

# An action goes in stages when it has more outcomes than its share of this total, kept within these bounds.
_SHARED_OUTCOMES, _LEAST_SHARE, _GREATEST_SHARE = 20_000, 100, 2000


class Entries:
    def __init__(
        self, encoding: Encoding, steps: str | None, idle_costs: Collection[str], final: Goal | None
    ) -> None:
        """`steps` is the resource that counts actions; using up `idle_costs` can never help."""
        self.first: list[Action] = []
        self.later: list[Action] = []
        self.stages = [READY]
        self._encoding = encoding
        self._steps = steps
        self._idle_costs = idle_costs
        self._final = final
        self._left = MAX_OUTCOMES

    def add(self, operators: Sequence[Operator]) -> None:
        share = min(max(_SHARED_OUTCOMES // max(len(operators), 1), _LEAST_SHARE), _GREATEST_SHARE)
        staged_schemas: set[tuple[Place, str]] = set()
        for operator in operators:
            schema = operator.place, operator.name.partition(" ")[0]
            if schema not in staged_schemas:
                try:
                    self._add_stages(operator, [operator.effect], min(share, self._left))
                    continue
                except TooManyError:
                    staged_schemas.add(schema)
            try:
                self._add_stages(operator, in_stages(operator.effect, self._encoding), self._left)
            except TooManyError:
                raise too_large(
                    operator.place, f"{MAX_OUTCOMES:,} outcomes over all ground actions"
                ) from None

    def _add_stages(self, operator: Operator, effects: Sequence[Effect], limit: int) -> None:
        """Adds nothing if a lone stage has too many outcomes."""
        cost: dict[str, Amount] = {self._steps: 1} if self._steps and not operator.bookkeeping else {}
        names = [f"{operator.name}, stage {number}" for number in range(2, len(effects) + 1)]
        self.stages += names
        for index, effect in enumerate(effects):
            cases = self._cases(True if index else operator.precondition, effect, min(limit, self._left))
            onward = {STAGE: [*names, READY][index]} if names else {}
            for case, found in cases:
                if not names and all(map(self._is_idle, found)):
                    continue
                outcomes = tuple(
                    Outcome(
                        probability=min(probability, 1.0),
                        set={**{name: mission_value(value) for name, value in result.settings}, **onward},
                        consumes={**dict(result.consumes), **({} if index else cost)},
                        restores=dict(result.restores),
                        reward=result.reward or 0,
                        end=not names and self._reaches_final_goal(case, result),
                    )
                    for result, probability in found.items()
                )
                entry = Action(operator.name, case.condition(), outcomes)
                if index:
                    self.later += at_stage(
                        [replace(entry, name=f"({operator.name}, continued)")], names[index - 1]
                    )
                else:
                    self.first.append(entry)

    def _cases(
        self, condition: Formula, effect: Effect, limit: int
    ) -> list[tuple[Case, dict[Result, float]]]:
        domains = self._encoding.domains
        cases, outcomes = [], 0
        for case, settled in split(domains, condition, effect, limit):
            found = results(case, settled, self._encoding.scales, limit)
            if (outcomes := outcomes + len(found)) > limit:
                raise TooManyError
            # A number outside its variable's values could only be reached after the last step.
            if found and all(value in domains[name] for result in found for name, value in result.settings):
                cases.append((case, found))
        self._left -= outcomes
        return cases

    def _is_idle(self, result: Result) -> bool:
        helps = result.settings or result.restores or result.reward > 0
        return not helps and all(name in self._idle_costs for name, _ in result.consumes)

    def _reaches_final_goal(self, case: Case, result: Result) -> bool:
        """Whether it does so from every state of the case."""
        if self._final is None:
            return False
        settings = dict(result.settings)
        return all(
            set(mission_values([settings[name]] if name in settings else case.allowed(name))) <= set(wanted)
            for name, wanted in self._final.when.items()
        )


def at_stage(actions: Iterable[Action], stage: str) -> list[Action]:
    return [replace(a, when=Condition({**a.when.variables, STAGE: (stage,)}, a.when.levels)) for a in actions]
