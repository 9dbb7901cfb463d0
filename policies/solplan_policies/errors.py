"""The errors that reading or consulting a policy can raise."""


class PolicyError(Exception):
    """The policy is damaged, or cannot answer."""


class UnknownStateError(PolicyError):
    """The policy has no node for this discrete state."""


def malformed(cause: str) -> PolicyError:
    """The error for a policy whose checksum is right and whose structure is not."""
    return PolicyError(f"the policy is malformed: {cause}")
