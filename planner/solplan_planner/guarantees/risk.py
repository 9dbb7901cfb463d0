"""The best policy that can be found whose overrun probability is within a bound.

A plan with a surcharge s on the overrun penalty maximises value - s * risk. So it lies on the upper hull of
all policies' (risk, value), and none within the bound earns more than its optimum + s * bound. The slope
between the two known policies on either side of the bound is the surcharge that finds a hull point between
them, if there is one. Policies under the hull are then looked for with margins.
"""

import warnings
from bisect import bisect_left, bisect_right
from dataclasses import replace
from typing import NamedTuple, Unpack

from solplan_planner.guarantees.cover import covering
from solplan_planner.guarantees.series import Series, relabelled
from solplan_planner.mission.discretise import resolutions
from solplan_planner.mission.errors import MissionError, MissionWarning
from solplan_planner.mission.margins import Margins
from solplan_planner.mission.model import Mission
from solplan_planner.mission.overrides import override
from solplan_planner.mission.validate import validate
from solplan_planner.planning import OPTIMAL_WITHIN, plan_once
from solplan_planner.result import Result, with_warnings
from solplan_planner.settings import Options, Settings

# Effort is counted in plain plans, by nodes and not by seconds, so that one mission always gives one policy.
_MOST_EFFORT = 9
_EFFORT_KEPT_FOR_MARGINS = 3
_NODES_WORTH_OF_SETTING_UP = 1000
# A gap of less than this share of the value is left to the surcharges.
_WORTH_MARGINS = 0.003
# Steps whose chance of an overrun is less than this share of the bound are always allowed.
_NEGLIGIBLE = 0.02
_SHARE_OF_TIME, _RISKLESS_SHARE_OF_TIME = 0.5, 0.7
_MOST_SURCHARGE = 1e12
_ROUNDING = 1 + 1e-12


class _Point(NamedTuple):
    risk: float
    value: float
    surcharge: float


def check_max_risk(max_risk: float) -> None:
    if not 0 <= max_risk <= 1:
        raise MissionError(f"the risk bound is a probability from 0 to 1, such as 0.01, not {max_risk:g}")


def plan_within_risk(mission: Mission, max_risk: float, **options: Unpack[Options]) -> Result:
    """Plan for the most reward with an overrun probability of at most `max_risk` in the discretised model.

    The options are those of `plan`, and its limits hold for the whole search. No policy within the bound
    earns more than the result's `upper_bound`.
    """
    check_max_risk(max_risk)
    return with_warnings(within_risk(mission, max_risk, Settings(**options)))


def within_risk(mission: Mission, max_risk: float, settings: Settings) -> Result:
    if max_risk == 1:
        return plan_once(mission, settings)
    series = Series(settings)
    validate(mission)
    if series.cover and max_risk > 0:
        warnings.warn(
            "a risk bound above 0 holds from the mission's own initial levels; from other covered levels the "
            "risk can be higher",
            MissionWarning,
            stacklevel=3,
        )
    # Margins can drop entries, which must not change the resolutions that the planner chooses.
    pinned = override(mission, resolution=resolutions(covering(mission, series.cover)[0]))
    margins = Margins(pinned)
    if max_risk == 0:
        # Never overrunning is the same as never starting what the worst case cannot finish.
        return relabelled(plan_once(margins.within(0), settings), mission)
    return series.total(relabelled(_Search(pinned, margins, max_risk, series).run(), mission))


class _Search:
    def __init__(self, mission: Mission, margins: Margins, max_risk: float, series: Series) -> None:
        self._mission, self._margins, self._max_risk, self._series = mission, margins, max_risk, series
        self._best: Result | None = None
        self._nodes: list[int] = []

    def run(self) -> Result:
        # The riskless plan comes first, so that there is a good answer whenever the search is stopped.
        safe, _ = self._try(self._margins.within(0), 0, _RISKLESS_SHARE_OF_TIME)
        risky, plain = self._try(self._mission, 0)
        if self._allows(risky) and plain.ended == "time limit" and not self._series.stopped:
            risky, plain = self._try(self._mission, 0, share=1)
        if not self._allows(risky):
            self._search_margins(self._search_surcharges(safe, risky))
        elif plain.optimal:
            return replace(plain, overrun_probability=min(risky.risk, self._max_risk))
        return self._answer()

    def _search_surcharges(self, safe: _Point, risky: _Point) -> _Point:
        """Close in on the bound along the hull, and return the nearest point beyond it."""
        while risky.value > safe.value and self._goes_on(_EFFORT_KEPT_FOR_MARGINS * self._gap_is_wide()):
            slope = min((risky.value - safe.value) / (risky.risk - safe.risk), _MOST_SURCHARGE)
            found, _ = self._try(self._mission, slope)
            gain = found.value - safe.value - slope * (found.risk - safe.risk)
            if gain <= OPTIMAL_WITHIN * risky.value or not safe.risk < found.risk < risky.risk:
                break
            safe, risky = (found, risky) if self._allows(found) else (safe, found)
        return risky

    def _search_margins(self, risky: _Point) -> None:
        """Trim the riskiest steps off a policy that is beyond the bound, by bisection over their chances."""
        chances = self._margins.chances()
        low, high = bisect_right(chances, self._max_risk * _NEGLIGIBLE) - 1, bisect_left(chances, 1)
        middle = max(bisect_right(chances, self._max_risk) - 1, low + 1)
        while low < middle < high and self._goes_on():
            found, _ = self._try(self._margins.within(chances[middle]), risky.surcharge)
            low, high = (middle, high) if self._allows(found) else (low, middle)
            middle = (low + high) // 2

    def _try(
        self, mission: Mission, surcharge: float, share: float = _SHARE_OF_TIME
    ) -> tuple[_Point, Result]:
        series = self._series

        def planner(settings: Settings) -> Result:
            # Half of epsilon is left for the gap between the hull and the policy.
            settings = replace(settings, epsilon=series.epsilon / 2)
            penalty = mission.overrun_penalty + surcharge if surcharge else mission.overrun_penalty
            return plan_once(replace(mission, overrun_penalty=penalty), settings)

        result = series.run(planner, share)
        risk = result.overrun_probability
        point = _Point(risk, result.value + surcharge * risk, surcharge)
        self._nodes.append(result.nodes_created + _NODES_WORTH_OF_SETTING_UP)
        if mission is self._mission:
            series.upper_bound = min(series.upper_bound, result.upper_bound + surcharge * self._max_risk)
        if self._allows(point) and (self._best is None or point.value > self._best.value):
            self._best = replace(result, value=point.value, overrun_probability=min(risk, self._max_risk))
            series.lower_bound = point.value
        return point, result

    def _allows(self, point: _Point) -> bool:
        return point.risk <= self._max_risk * _ROUNDING

    def _gap(self) -> float:
        return self._series.upper_bound - self._series.lower_bound

    def _gap_is_wide(self) -> bool:
        return self._gap() > _WORTH_MARGINS * self._series.upper_bound

    def _goes_on(self, reserve: float = 0) -> bool:
        series, plain = self._series, self._nodes[1]
        efforts = [max(nodes / plain, 1) for nodes in self._nodes]
        affordable = sum(efforts) + efforts[-1] + reserve < _MOST_EFFORT + 0.5
        return affordable and not (series.stopped or series.closed or self._gap() <= series.epsilon)

    def _answer(self) -> Result:
        series = self._series
        assert self._best is not None
        if series.closed or self._gap() <= series.epsilon:
            ended = "solved" if series.closed else "epsilon"
        else:
            ended = series.cut_short or "solved"
        # The bounds are for the mission's own start, and prove nothing about other covered levels.
        optimal = series.closed and not series.cover
        bound = self._best.value if series.closed else series.upper_bound
        return replace(self._best, upper_bound=bound, optimal=optimal, ended=ended)
