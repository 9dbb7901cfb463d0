"""What the planner says about a mission that it cannot take, or takes with a doubt."""


class MissionError(ValueError):
    """Bad input. The message names the file, the place and the cause, as far as they are known."""

    path: tuple[str | int, ...] = ()
    """The keys and indices that lead to the fault in a mission file, from which a reader finds the line."""


class MissionWarning(UserWarning):
    """The mission is usable, but probably not what its author meant."""
