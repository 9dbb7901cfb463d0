"""The executive's own errors."""


class SetupError(ValueError):
    """A link, key, driver or state directory cannot be used as given."""


class MessageError(ValueError):
    """Bytes that are not a message of this protocol version."""


class RefusedError(Exception):
    """An operator's command cannot be carried out. Nothing has changed."""
