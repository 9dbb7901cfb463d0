"""Correcting a policy whose flight on the true distributions falls short of what the model promised."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from solplan_planner.extract.look_ups import rounding_up, worth_rounding_up
from solplan_planner.guarantees.constrained import Constrained
from solplan_planner.guarantees.demands import OVERRUN, Demand, noise, percent
from solplan_planner.guarantees.flight import Earning, aims, falling_short
from solplan_planner.guarantees.frontier import misses
from solplan_planner.guarantees.unconstrained import Unconstrained
from solplan_planner.mission.errors import UnmetDemand
from solplan_planner.result import Flight, Result
from solplan_planner.search.found import Found
from solplan_planner.search.limits import Stopped
from solplan_planner.writing import Writer, Written
from solplan_policies import Policy

_MOST_TIGHTENINGS, _MOST_WHEN_LATE = 5, 2
_SEEN = 0.2
"""If the model sees less than this share of the true misses, only a safety margin will avoid the rest."""
_SHORTFALL = 0.01
"""A flight that clearly earns this share less than planned is worth correcting."""
_HALF, _NEARLY_ALL = 0.5, 0.875
"""The shares of a step to round up: first of all the resources, then of each in turn."""
_SECONDS_FOR_A_FLIGHT = 0.35
_MORE_STEPS = 1, 1, 2
"""The safety margins to try, each on top of the last."""


def holding_in_flight(search: Constrained, writer: Writer) -> Written:
    """The search's answer, made safer for as long as its flight falls short of a required goal."""
    found: Found | None = search.run()
    demands, answers, steps, late = writer.prepared.demands, list[tuple[Flight, Written]](), 0, 0
    while found is not None:
        answer, planned = writer.write(found), misses(demands, found.solution.worth)
        flight = answer.result.simulated
        if flight is None or not (short := falling_short(demands, flight, planned)):
            return answer
        answers.append((flight, answer))
        late += search.overdue
        if len(answers) > _MOST_TIGHTENINGS or late > _MOST_WHEN_LATE:
            break
        found = None
        if not steps and not late and all(planned[n] > _SEEN * missed for n, missed in short.items()):
            found = search.tightened(aims(demands, planned, short))
        if found is None:
            # Where there is no time for many tries, each adds a larger margin.
            more = max(steps, 1) * (late + 1)
            steps += more
            found = search.with_safety_margin(_margin(writer, more))
    flight, answer = min(reversed(answers), key=lambda each: sum(falling_short(demands, each[0]).values()))
    if falling_short(demands, flight):
        raise _refusal(demands, flight)
    return answer


def earning_in_flight(search: Constrained | Unconstrained, writer: Writer, first: Written) -> Written:
    """The answer, made bolder or more careful if its flight earns too little and that earns more."""
    if writer.settings.cover or not writer.prepared.resolutions or not _is_short(first.result):
        return first
    bolder = _bolder(writer, first)
    return _more_careful(search, writer, first) if bolder is first else bolder


def _bolder(writer: Writer, first: Written) -> Written:
    """The same policy with ever more levels rounded up, for as long as it is as safe as was promised."""
    task, best, demands = writer.cover.task(), first, writer.prepared.demands
    contents, resolutions = first.result.policy.contents, first.result.resolutions
    shares = dict.fromkeys(worth_rounding_up(task, resolutions), _HALF)
    if not shares or any(demand.goal == OVERRUN for demand in demands):
        return first
    for more in ({}, *({name: _NEARLY_ALL} for name in shares)):
        if writer.limits.left < _SECONDS_FOR_A_FLIGHT or not _is_short(best.result):
            break
        policy = Policy(rounding_up(task, contents, resolutions, shares | more))
        trial = writer.fly(first.found, replace(first.result, policy=policy))
        if _is_safe(trial.result, demands) and _earns_more(trial.result, best.result):
            shares, best = shares | more, trial
        elif best is first:
            break
    return best


def _more_careful(search: Constrained | Unconstrained, writer: Writer, first: Written) -> Written:
    """A proof of optimality, or of the epsilon that was asked for, is not given up for a safety margin."""
    best, least = first, first.result.upper_bound - writer.settings.epsilon
    demands = writer.prepared.demands
    least = least if first.result.value >= least else -math.inf
    with suppress(Stopped):
        for more in () if first.result.optimal else _MORE_STEPS:
            writer.limits.for_polishing().check()
            found = search.with_safety_margin(_margin(writer, more))
            if found is None or found.solution.worth.value < least:
                break
            flight = (trial := writer.write(found)).result.simulated
            if flight is None or falling_short(demands, flight, misses(demands, found.solution.worth)):
                break
            best = trial if _earns_more(trial.result, best.result) else best
            if not _is_short(trial.result):
                break
    return best


def _margin(writer: Writer, steps: int) -> dict[str, Fraction]:
    return {name: steps * step for name, step in writer.prepared.resolutions.items()}


def _is_short(result: Result) -> bool:
    flight, least = result.simulated, result.value - _SHORTFALL * abs(result.value)
    return isinstance(flight, Earning) and flight.mean + 2 * flight.stderr < least


def _earns_more(new: Result, old: Result) -> bool:
    flight, before = new.simulated, old.simulated
    return (
        isinstance(flight, Earning)
        and isinstance(before, Earning)
        and flight.mean > before.mean + before.stderr
    )


def _is_safe(result: Result, demands: Sequence[Demand]) -> bool:
    """Whether the flight meets the required goals, or without any, overruns no more often than planned."""
    flight, planned = result.simulated, result.overrun_probability
    if not isinstance(flight, Earning):
        return False
    if demands:
        return all(1 - flight.goal_rates[demand.name] <= demand.allowed for demand in demands)
    return flight.overrun_rate <= planned + noise(planned, flight.runs)


def _refusal(demands: Sequence[Demand], flight: Flight) -> UnmetDemand:
    short = [demands[number] for number in falling_short(demands, flight)]
    chances = {demand.name: flight.goal_rates[demand.name] for demand in short}
    found = " and ".join(map(percent, chances.values()))
    return UnmetDemand(
        f"no policy was found that {' and '.join(map(str, short))} on the true distributions, although one "
        f"does in the discretised model; the best chance found is {found}, in {flight.runs:,} simulated "
        "runs; a finer resolution brings the model closer",
        chances,
        proved=False,
    )
