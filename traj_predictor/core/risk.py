"""Whether the robot's plan will touch someone: whom, when and where."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from traj_predictor.core.arrays import Bools, Floats

_WORTH_NAMING = 0.01  # the least probability of a contact that is named as the likeliest


@dataclass(frozen=True)
class Contacts:
    """Each of N agents' contact with the robot, the likeliest first."""

    ids: list[str] = field(default_factory=list)
    probabilities: Floats = field(default_factory=lambda: np.zeros(0))  # (N,) within the horizon
    times: Floats = field(default_factory=lambda: np.zeros(0))  # (N,) s: the median; NaN if there is none
    places: Floats = field(default_factory=lambda: np.zeros((0, 2)))  # (N, 2) m: the robot at that time
    positions: Floats = field(default_factory=lambda: np.zeros((0, 2)))  # (N, 2) m: the agent now
    missed: Bools = field(default_factory=lambda: np.zeros(0, bool))  # (N,) not in the newest tracks


@dataclass(frozen=True)
class Risk:
    """For one frame of tracks. Step k of T is for `stamp + k * step`, so the first is the present."""

    stage: ClassVar[str] = "risk"

    stamp: int  # ns
    frame: str
    speed_limit: float  # m/s, above 0
    limited: bool  # if not, `speed_limit` is the full speed
    unknown: str = ""  # why the risk is unknown; the fields below are then empty
    step: float = 0.0  # s
    probabilities: Floats = field(default_factory=lambda: np.zeros(0))  # (T,) of any contact until each step
    path: Floats = field(default_factory=lambda: np.zeros((0, 3)))  # (T, 3) float64 m: the robot at each step
    headings: Floats = field(default_factory=lambda: np.zeros(0))  # (T,) rad: the way that it faces
    contacts: Contacts = field(default_factory=Contacts)
    missing_inputs: tuple[str, ...] = ()  # `plan` or `odom`

    @property
    def probability(self) -> float | None:
        """Of any contact within the horizon, at the plan's full speed; None if it is unknown."""
        return None if self.unknown else float(self.probabilities[-1])

    @property
    def id(self) -> str | None:
        """The agent of the likeliest contact; None if none reaches 1 %."""
        return self.contacts.ids[0] if self._has_threat else None

    @property
    def time(self) -> float | None:
        """The seconds from `stamp` to that contact."""
        return float(self.contacts.times[0]) if self._has_threat else None

    @property
    def _has_threat(self) -> bool:
        return bool(self.contacts.probabilities.max(initial=0) >= _WORTH_NAMING)
