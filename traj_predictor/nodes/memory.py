"""Gives freed memory back to the system."""

import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_freed_memory() -> None:
    """glibc keeps freed memory, so without this a node would stay at its peak size."""
    if _TRIM is not None:
        _TRIM(0)
