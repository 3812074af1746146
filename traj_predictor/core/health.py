"""What is wrong, how often it happened, and what to do about it."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager


class Health:
    """Faults by name. Stages and drivers write here; the log and `/diagnostics` read."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.advice: dict[str, str] = {}  # the latest message for each fault
        self.notes: dict[
            str, str
        ] = {}  # lasting conditions that are not faults, such as a missing optional input
        self._counted: Counter[str] | None = None  # for the present message

    def report(self, fault: str, advice: str, count: int = 1) -> None:
        """Count a fault. Its name is one of a fixed few; `advice` gives the cause and the fix."""
        if self._counted is not None:
            count = max(count - self._counted[fault], 0)
            self._counted[fault] += count
        self.counts[fault] += count
        self.advice[fault] = advice

    @contextmanager
    def one_message(self) -> Iterator[None]:
        """While several stages take the same message: a fault that each of them finds is counted once."""
        self._counted = Counter()
        try:
            yield
        finally:
            self._counted = None

    def report_not_finite(self, model: str, count: int) -> None:
        """Report that a network's output was not finite for some agents."""
        advice = f"{model} gave numbers that are not finite, so the Kalman filter was used"
        self.report("model_output", f"{advice}: check the bundle and its precision", count)

    def summary(self) -> list[str]:
        """A line for each note and each fault."""
        faults = [f"{fault} ({count} x): {self.advice[fault]}" for fault, count in self.counts.items()]
        return [*self.notes.values(), *faults]
