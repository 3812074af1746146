"""Python's garbage collector, which would spend its time on what the libraries' imports leave for ever."""

import atexit
import gc

_YOUNG_OBJECTS = 20_000  # between collections, in place of 700


def collect_seldom() -> None:
    """For a whole process. Nothing is collected at its exit."""
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)


def leave_out_what_is_loaded() -> None:
    """Once a node has started. A full collection would otherwise stop it for a tenth of a second."""
    gc.collect()
    gc.freeze()
