"""What both soaks measure, and whether that passes."""

import array
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

NAMING_LIMIT = 5.0  # s
GROWTH_LIMIT = 0.05
# In these fields NaN means unknown, or for a risk, that there is no contact.
_MAY_BE_UNKNOWN = ("headings", "velocities", "probability", "times", "places")


@dataclass
class Results:
    """Times are in seconds, and infinite for what never happened."""

    title: str
    outputs: Counter[str] = field(default_factory=Counter)
    not_finite: Counter[str] = field(default_factory=Counter)
    naming: dict[str, list[float]] = field(default_factory=dict)  # by fault: from each start
    clearing: dict[str, list[float]] = field(default_factory=dict)  # and from each end
    memory: dict[str, list[float]] = field(default_factory=dict)  # MB by process, from the warm-up's end
    loads: dict[str, str] = field(default_factory=dict)  # by process
    problems: list[str] = field(default_factory=list)  # crashes, and outputs that stopped

    def add_fault(self, what: str, named: float, cleared: float) -> None:
        self.naming.setdefault(what, []).append(named)
        self.clearing.setdefault(what, []).append(cleared)

    def failures(self) -> list[str]:
        failures = [f"{count} outputs of {name} were not finite" for name, count in self.not_finite.items()]
        for what, times in self.naming.items():
            if max(times) > NAMING_LIMIT:
                failures.append(f"{what}: not named within {NAMING_LIMIT:g} s")
            if math.inf in self.clearing[what]:
                failures.append(f"{what}: not cleared")
        for name, sizes in self.memory.items():
            if _growth(sizes) > GROWTH_LIMIT:
                failures.append(f"the memory of {name} grew by {_growth(sizes):.1%}")
        return [*self.problems, *failures]

    def markdown(self) -> str:
        lines = [self.title, "", "| Fault | Times | Named within | Cleared within |", "|---|---|---|---|"]
        for what, times in self.naming.items():
            lines.append(f"| {what} | {len(times)} | {max(times):.1f} s | {max(self.clearing[what]):.1f} s |")
        lines += ["", "| Process | Memory after warm-up | Most after that | Growth | CPU |", "|---" * 5 + "|"]
        for name, load in self.loads.items():
            sizes = self.memory.get(name, [])
            cells = ["too short to tell"] * 3
            if len(sizes) > 1:
                cells = [f"{sizes[0]:.0f} MB", f"{max(sizes):.0f} MB", f"{100 * _growth(sizes):.1f} %"]
            lines.append(f"| {name} | {' | '.join(cells)} | {load} |")
        counts = ", ".join(f"{count:,} of `{name}`" for name, count in sorted(self.outputs.items()))
        lines += ["", f"Outputs: {counts}. Not finite: {self.not_finite.total()}.", ""]
        return "\n".join(
            lines + ([f"FAILED: {each}" for each in self.failures()] or ["Passed, with no crash."])
        )


def is_finite(value: Any) -> bool:
    """Whether every number in a message or in a stage's result is finite."""
    if isinstance(value, float | np.ndarray | array.array):
        numbers = np.asarray(value)
        return numbers.dtype.kind != "f" or bool(np.isfinite(numbers).all())
    if isinstance(value, list | tuple):
        return all(map(is_finite, value))
    names = getattr(value, "_fields_and_field_types", None) or getattr(value, "__dataclass_fields__", ())
    return all(is_finite(getattr(value, name)) for name in names if name not in _MAY_BE_UNKNOWN)


def _growth(sizes: list[float]) -> float:
    return max(sizes) / sizes[0] - 1
