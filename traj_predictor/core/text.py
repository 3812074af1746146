"""Text that came from a bag."""


def printable(text: str) -> str:
    """With escapes for the characters that would steer a terminal, or that XML and UTF-8 cannot hold."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
