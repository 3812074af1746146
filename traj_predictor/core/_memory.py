"""How a whole process collects garbage and keeps freed memory."""

import atexit
import ctypes
import gc
import sys

_YOUNG_OBJECTS = 20_000  # between collections, in place of 700: imports make many, and all of them stay
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's names for them
_KEPT_BYTES = 32 * 2**20
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def tune_for_speed() -> None:
    """For a command. Each frame reuses the pages of the one before, and nothing is collected at the exit."""
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)
    if set_option := getattr(_LIBC, "mallopt", None):
        set_option(_TRIM_THRESHOLD, _KEPT_BYTES)
        set_option(_MMAP_THRESHOLD, _KEPT_BYTES)


def leave_out_what_is_loaded() -> None:
    """For a node that has started. A full collection would otherwise stop it for a tenth of a second."""
    gc.collect()
    gc.freeze()


def release_freed_memory() -> None:
    """glibc keeps freed memory, so without this a process would stay at its peak size."""
    if trim := getattr(_LIBC, "malloc_trim", None):
        trim(0)
