"""From a pruned ground problem to the mission."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from solplan_planner.mission.model import Mission, Resource, Variable
from solplan_planner.readers.ppddl.encode.checks import READY, STAGE, Checks, at_stage
from solplan_planner.readers.ppddl.encode.counters import declare_counters
from solplan_planner.readers.ppddl.encode.encoding import Encoding, mission_value, mission_values
from solplan_planner.readers.ppddl.encode.entries import Entries
from solplan_planner.readers.ppddl.encode.goals import translate_goals
from solplan_planner.readers.ppddl.encode.scales import choose_scales
from solplan_planner.readers.ppddl.ground.groups import find_groups
from solplan_planner.readers.ppddl.ground.usage import survey
from solplan_planner.readers.ppddl.problem import Operator, Problem
from solplan_planner.readers.ppddl.terms import Fluent, all_of


def assemble(problem: Problem, budgets: Mapping[Fluent, Fraction], steps: int | None) -> Mission:
    usages = survey(problem)
    scales = choose_scales(problem, usages, budgets, steps)
    encoding = Encoding(problem, find_groups(problem), scales)
    operators = [
        Operator(
            o.name, encoding.formula(o.precondition), encoding.effect(o.effect), o.place, (), o.bookkeeping
        )
        for o in problem.operators
    ]
    counters = dict.fromkeys(fluent for fluent in usages if fluent not in scales)
    declare_counters(encoding, counters, operators, steps)
    checks = Checks(encoding.domains)
    goals = translate_goals(problem, encoding, checks)
    if goals.permit is not True:
        operators = [replace(o, precondition=all_of(o.precondition, goals.permit)) for o in operators]

    resources = [scale.resource for scale in scales.values()]
    counting = None
    if steps is not None:
        taken = {*encoding.domains, *(resource.name for resource in resources)}
        counting = "(steps)" if "steps" in taken else "steps"
        # Caps and counters' values may rest on the number of steps, and then --initial must not raise it.
        relied_on = counters or any(
            scales[f].sign > 0 and usage.rises for f, usage in usages.items() if f in scales
        )
        resources.append(Resource(counting, steps, steps if relied_on else None))

    # An overrun escapes a penalty. Without penalties, a budget that nothing reads is never worth wasting.
    harmless = all(goal.fixed_sum is not None for goal in problem.objectives) and all(
        isinstance(amount, Fraction) and amount >= 0 for amount in problem.action_rewards()
    )
    unread = [str(fluent) for fluent in budgets if fluent in usages and not usages[fluent].thresholds]
    entries = Entries(encoding, checks, counting, unread if harmless else (), goals.final)
    entries.add(operators)

    variables = [
        Variable(name, mission_values(values), mission_value(encoding.initial[name]))
        for name, values in encoding.domains.items()
    ]
    actions, paying = [*entries.actions, *goals.claims, *checks.actions], goals.goals
    if checks.stages != [READY]:
        variables.append(Variable(STAGE, tuple(checks.stages), READY))
        actions = [
            a if STAGE in a.when.variables else replace(a, when=at_stage(a.when, READY)) for a in actions
        ]
        paying = [replace(goal, when={**goal.when, STAGE: (READY,)}) for goal in paying]
    return Mission(
        name=problem.name,
        resources=tuple(resources) or (Resource("(none)", 0),),
        variables=tuple(variables),
        actions=tuple(actions),
        goals=tuple(paying),
    )
