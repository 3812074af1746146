"""Ctrl-C and SIGTERM, for a process that has something to finish or remove first."""

import signal
import time
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_GRACE = 10.0  # s after the first signal during which further signals are ignored


class StopSignals:
    """Within its `with`, the first signal is noted and, if `interrupts`, raises KeyboardInterrupt.

    A terminal and a launch system may both send one, so the next ones only count if stopping hangs.
    """

    def __init__(self) -> None:
        self.received: int | None = None  # the first signal's number
        self.interrupts = False
        self._since = 0.0
        self._before: dict[int, Any] = {}

    def __enter__(self) -> "StopSignals":
        self._before = {number: signal.signal(number, self._handle) for number in _SIGNALS}
        # The executables block both signals during imports, which could turn the exception into another.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        return self

    def interrupt_from_now(self) -> None:
        """Call inside the `try` that is to catch it. A signal that has come already raises at once."""
        self.interrupts = True
        if self.received is not None:
            raise KeyboardInterrupt

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler if self.received is None else signal.SIG_IGN)

    def _handle(self, number: int, _: object) -> None:
        if self.received is None:
            self.received, self._since = number, time.monotonic()
            if self.interrupts:
                raise KeyboardInterrupt
        elif time.monotonic() - self._since > _GRACE:
            raise KeyboardInterrupt
