"""What scoring needs to know of the vehicle: where it is, how fast it goes, and when its pose jumped."""

import math
from collections import deque

from traj_predictor.core._link import Jump
from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import Camera
from traj_predictor.core.poses import Odometry, Transform
from traj_predictor.core.transforms import TIME_JUMP, TransformBuffer
from traj_predictor.stages.stage import FrameSettings

_SPEED_SPAN = 200_000_000  # ns over which a speed is measured
_FRESH = 1_500_000_000  # ns for which it holds


class Ego:
    """Follows odometry, TF and the calibration."""

    def __init__(self, frames: FrameSettings) -> None:
        self.camera: Camera | None = None
        self.jump: Jump | None = None  # of any link, to the pose that was added last
        self._frames = frames
        self._transforms = TransformBuffer(frames.max_extrapolation, frames.base, frames.fixed)
        self._anchor: Transform | None = None  # the pose from which the next speed is measured
        self._newest = 0  # ns, of the vehicle's poses
        self._speeds: deque[tuple[int, float]] = deque(maxlen=32)  # ns and m/s

    def add(self, transform: Transform) -> tuple[int, int] | None:
        """Take a pose. If the vehicle has jumped in its parent frame: the stamps between which it did."""
        on_tf = transform.child == self._frames.base and transform.parent in self._frames.fixed
        of_vehicle = not transform.static and (on_tf or isinstance(transform, Odometry))
        if of_vehicle and transform.stamp < self._newest - TIME_JUMP:
            self._transforms.clear()
            self._anchor, self._newest = None, transform.stamp
            self._speeds.clear()
        self.jump = jump = self._transforms.add(transform)
        if not of_vehicle:
            return None
        self._newest = max(self._newest, transform.stamp)
        if jump:
            self._anchor = None
        if isinstance(transform, Odometry) or self._transforms.odometry is None:
            self._measure_speed(transform)
        return jump.stamps if jump and jump.large else None

    def step_in(self, frame: str, jump: Jump) -> Floats | None:
        """(4, 4): how a jump moved the vehicle in a frame; None if it did not."""
        return self._transforms.step_at_vehicle(frame, jump)

    def speed(self, time: int) -> float:
        """In m/s, just before a time in ns; NaN if it is unknown."""
        if self._frames.base in self._frames.fixed:
            return 0.0
        stamp, speed = next((each for each in reversed(self._speeds) if each[0] <= time), (0, math.nan))
        return speed if time - stamp <= _FRESH else math.nan

    def pose(self, target: str, source: str, time: int) -> Floats | None:
        """The (4, 4) pose of `source` in `target`; None if it is unknown."""
        return self._transforms.find(target, source, time)

    def position(self, frame: str, time: int) -> Floats | None:
        """(2,): the vehicle's x and y in metres; None if they are unknown."""
        pose = self.pose(frame, self._transforms.vehicle_frame(self._frames.base), time)
        return None if pose is None else pose[:2, 3]

    def _measure_speed(self, pose: Transform) -> None:
        anchor = self._anchor
        if anchor is not None and anchor.parent == pose.parent:
            span = pose.stamp - anchor.stamp
            if span < _SPEED_SPAN:
                return
            self._speeds.append((pose.stamp, math.dist(pose.translation, anchor.translation) / span * 1e9))
        self._anchor = pose
