"""The entry point, apart from the rest so that easy missions never load or compile this folder's kernels."""

from collections.abc import Iterator

from solplan_planner.search.effort import Effort


def distant_goals(effort: Effort) -> Iterator[None]:
    from solplan_planner.candidates.distant.attempts import attempts

    yield from attempts(effort)
