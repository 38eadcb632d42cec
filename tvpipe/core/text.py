"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """A file's name must not steer a terminal or break a line, and need not be Unicode."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
