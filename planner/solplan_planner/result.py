"""What planning reports, on the way and at the end."""

from collections.abc import Mapping
from dataclasses import dataclass

from solplan_policies import Policy


@dataclass(frozen=True)
class Status:
    """How far planning has come. The optimal value lies between the two bounds."""

    lower_bound: float
    upper_bound: float
    nodes_created: int
    nodes_expanded: int
    compiling: bool = False
    """Whether it is waiting for kernels to compile, as it does once after installation."""


@dataclass(frozen=True)
class Result:
    policy: Policy
    value: float
    """What the policy earns in the discretised model."""
    upper_bound: float
    """No policy earns more."""
    optimal: bool
    overrun_probability: float
    seconds: float
    nodes_created: int
    nodes_expanded: int
    ended: str
    """Why the search ended: "solved", "epsilon", "time limit", "memory limit" or "interrupt"."""
    resolutions: Mapping[str, float]
    """The resolution of each resource that had something to discretise."""
