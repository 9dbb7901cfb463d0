"""The error for a command line that cannot be carried out as given."""


class UsageError(ValueError):
    """Ends the command with its message and exit status 2."""
