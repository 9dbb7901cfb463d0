"""Policy files: reading, writing and looking up actions."""

from solplan_policies.errors import PolicyError, UnknownStateError
from solplan_policies.policy import Policy

__all__ = ["Policy", "PolicyError", "UnknownStateError"]
