"""The two kinds of failure that are not bugs."""


class InputError(Exception):
    """A file, argument or setting cannot be used. The text names the cause and the fix."""


class MessageError(Exception):
    """One message cannot be used. It is dropped and counted, and work goes on."""


class TransformError(Exception):
    """Two frames cannot be connected at some time. The text names both, and the cause."""
