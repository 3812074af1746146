"""Where the robot means to go."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import MessageError

_FARTHEST = 1e8  # m from the origin: beyond any map of the Earth
_LATEST = 1e9  # s


@dataclass(frozen=True)
class Plan:
    """L poses of the vehicle's frame, in order. Raises `MessageError` if nobody could follow them."""

    stamp: int  # ns; 0 if the planner sets none
    frame: str
    points: Floats  # (L, 3) float64 m
    headings: Floats | None = None  # (L,) rad from x towards y; None if the robot faces along the plan
    times: Floats | None = None  # (L,) s, never falling; None if the plan does not say how fast

    def __post_init__(self) -> None:
        if not len(self.points):
            raise MessageError("the plan is empty")
        if not (np.abs(self.points) < _FARTHEST).all():
            raise MessageError("a position of the plan is not finite, or is too far away")
        if self.headings is not None and not np.isfinite(self.headings).all():
            raise MessageError("an orientation of the plan is not finite")
        if self.times is not None and not (np.abs(self.times) < _LATEST).all():
            raise MessageError("a time or a velocity of the plan is not finite")
        if self.times is not None and (np.diff(self.times) < 0).any():
            raise MessageError("the plan's times fall")
        if not self.frame:
            raise MessageError("the plan names no frame: set its header.frame_id")
