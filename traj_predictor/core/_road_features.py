"""What a map holds beside its lanes, and what its traffic signals show."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from traj_predictor.core.arrays import Floats

RED, AMBER, GREEN = "red", "amber", "green"
CIRCLE, LEFT, RIGHT, STRAIGHT = "circle", "left", "right", "straight"


@dataclass(frozen=True, eq=False)
class Crosswalk:
    """Or a walkway. People use it in both directions."""

    centreline: Floats  # (P, 3) m, from kerb to kerb
    width: float  # m
    signal: str = ""  # the id of its group of signals, if it has one


@dataclass(frozen=True, eq=False)
class StopLine:
    """Where the vehicles of one lane wait for a signal."""

    along: float  # m from the lane's start; it may lie before that
    signal: str  # the id of the group of signals


@dataclass(frozen=True, eq=False)
class RoadFeatures:
    """In the frame of their lanes. The keys of the tables are the lanes' indices."""

    crosswalks: tuple[Crosswalk, ...] = ()
    fences: Floats = field(default_factory=lambda: np.zeros((0, 2, 3)))  # (F, 2, 3) m: the ends of each piece
    stop_lines: Mapping[int, StopLine] = field(default_factory=dict)
    turns: Mapping[int, str] = field(default_factory=dict)  # `LEFT`, `RIGHT` or `STRAIGHT`, in junctions
    speed_limits: Mapping[int, float] = field(default_factory=dict)  # m/s


@dataclass(frozen=True)
class Signals:
    """The lamps that are lit, by the id of their group. It replaces all that was known before."""

    stamp: int = 0  # ns
    lamps: Mapping[str, tuple[tuple[str, str], ...]] = field(default_factory=dict)  # colour and shape

    def for_vehicles(self, signal: str, turn: str = STRAIGHT) -> str:
        """The colour for those who go that way; empty if it is unknown."""
        own = {colour for colour, shape in self.lamps.get(signal, ()) if shape in (CIRCLE, turn)}
        return next((colour for colour in (GREEN, RED, AMBER) if colour in own), "")

    def for_people(self, signal: str) -> str:
        """Likewise. As in Autoware, a group with several lamps is unknown."""
        lamps = self.lamps.get(signal, ())
        return lamps[0][0] if len(lamps) == 1 else ""

    def at(self, time: int, timeout: float) -> "Signals":
        """Themselves, or none if their stamp is over `timeout` seconds from `time` ns."""
        return self if abs(time - self.stamp) <= timeout * 1e9 else Signals()
