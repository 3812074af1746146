"""Text that came from a bag."""


def printable(text: str) -> str:
    """The text with escapes for control characters, and for those that XML or UTF-8 cannot hold."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
