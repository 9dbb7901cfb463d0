"""Deciding some of the levels between two of the model's as the higher one.

The model never has those levels, so its figures stay as they are. A true vehicle nearly always does, and
deciding them as the lower one makes it act as if it had half a step less.
"""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from solplan_planner.mission.model import exact
from solplan_planner.task.axis import Axis
from solplan_planner.task.model import Task
from solplan_policies.contents import Contents, Resource

_LEAST_SHARE = 0.2
"""Unround numbers put levels between the resolution's. Much closer ones leave nothing worth rounding."""


def worth_rounding_up(task: Task, resolutions: Mapping[str, float]) -> list[str]:
    widest = {axis.resource: max(_widths(axis)) for axis in task.axes}
    return [name for name, step in resolutions.items() if widest[name] >= _LEAST_SHARE * step]


def rounding_up(
    task: Task, contents: Contents, resolutions: Mapping[str, float], shares: Mapping[str, float]
) -> Contents:
    """For some resources, this upper share of each step is rounded up. It must be below 1."""
    numbers = {axis.resource: number for number, axis in enumerate(task.axes)}

    def moved(resource: Resource) -> Resource:
        axis, cuts = task.axes[number := numbers[resource.name]], []
        thresholds, widths = {end for rule in task.rules for end in rule.box[number]}, _widths(axis)
        for cut in resource.cuts:
            # As a float, the cut may lie a little below the level that it stands for.
            index = axis.floor(exact(cut) - exact(resource.reserve) + min(widths) / 2)
            step = min(float(widths[(index - 1) % len(widths)]), resolutions[resource.name])
            # An action's own threshold stays, or the action would be chosen where it does not apply.
            cuts.append(cut if index in thresholds else cut - shares[resource.name] * step)
        return replace(resource, cuts=cuts)

    return replace(contents, resources=[moved(r) if r.name in shares else r for r in contents.resources])


def _widths(axis: Axis) -> list[Fraction]:
    return [high - low for low, high in pairwise([*axis.phases, axis.unit])]
