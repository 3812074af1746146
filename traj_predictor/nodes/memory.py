"""Gives freed memory back to the system."""

import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_freed_memory() -> None:
    """glibc keeps what was freed, so without this a node would stay as large as after its largest crowd."""
    if _TRIM is not None:
        _TRIM(0)
