"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """The text with control characters escaped, so that a name cannot drive a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
