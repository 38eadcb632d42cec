"""Users' text, made safe to show."""

import re

_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """A file's name must not steer a terminal or break a line, and need not be Unicode."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def for_xml(text: str) -> str:
    """XML 1.0 cannot hold most control characters, even escaped."""
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)
