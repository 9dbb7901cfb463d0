"""What the planner says about a mission that it cannot take, or takes with a doubt."""


class MissionError(ValueError):
    """Bad input. The message names the file, the place and the cause, as far as they are known."""


class MissionWarning(UserWarning):
    """The mission is usable, but probably not what its author meant."""
