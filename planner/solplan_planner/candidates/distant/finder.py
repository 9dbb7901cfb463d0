"""The entry point, apart from the rest so that easy missions never load or compile this folder's kernels."""

from collections.abc import Iterator

from solplan_planner.search.effort import Effort

_GOOD_ROUTE = 0.6
"""If a route earns this share of the bound, the mission is not about distant goals."""


def distant_goals(effort: Effort) -> Iterator[None]:
    if (
        effort.solution
        and effort.solution.ignored is not None
        and effort.value > _GOOD_ROUTE * effort.upper_bound
    ):
        return
    from solplan_planner.candidates.distant.attempts import attempts

    for _ in attempts(effort):
        # While a goal is mostly out of reach, the other searches are even less likely to find the way.
        effort.promising = effort.value < _GOOD_ROUTE * effort.upper_bound
        yield
