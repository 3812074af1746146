"""What every stage keeps, whatever it predicts from: the vehicle's poses, and each stream's time."""

from dataclasses import dataclass
from typing import ClassVar

from traj_predictor.core._link import Jump
from traj_predictor.core.arrays import Floats
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Odometry, Transform
from traj_predictor.core.schema import setting
from traj_predictor.core.transforms import TIME_JUMP, TransformBuffer
from traj_predictor.stages._pose_checks import PoseChecks

_FAR_AHEAD = 60_000_000_000  # ns more than the time that has passed


class FutureStamps:
    """A stamp far ahead would end every history, and make all that follow look like a new start.

    So it is accepted only after two in a row.
    """

    def __init__(self, health: Health) -> None:
        self._health = health
        self._latest: dict[str, tuple[int, int]] = {}  # by stream: the highest stamp so far, and its arrival
        self._suspect: set[str] = set()

    def rejects(self, stream: str, stamp: int, received: int) -> bool:
        """Whether to drop a message that arrived at `received` ns. Without either time, none is."""
        if not stamp or not received:
            return False
        highest, arrival = self._latest.get(stream, (stamp, received))
        ahead = stamp - highest - max(received - arrival, 0)
        if ahead > _FAR_AHEAD and stream not in self._suspect:
            self._suspect.add(stream)
            advice = f"dropped a message of the {stream} that is stamped {ahead * 1e-9:.0f} s in the future"
            self._health.report("future_stamp", f"{advice}: check its publisher's clock")
            return True
        self._suspect.discard(stream)
        if stamp >= highest:
            self._latest[stream] = stamp, received
        return False


@dataclass(frozen=True)
class FrameSettings:
    """Coordinate frames."""

    base: str = setting(
        "base_link", "The vehicle's frame; if it is not in TF, the odometry's child frame is used"
    )
    fixed: tuple[str, ...] = setting(("map", "odom", "world"), "Frames that do not move with the vehicle")
    ground_height: float = setting(
        0.0, "The ground's z in the vehicle's frame; 0 means that of `base_footprint`", "m", low=-20, high=20
    )
    max_extrapolation: float = setting(0.2, "Longest extrapolation past the newest pose", "s", low=0, high=5)

    def ground_in(self, vehicle: str, transforms: TransformBuffer) -> float:
        """The ground's z in metres, in the vehicle's frame: as it is set, or else as TF gives it."""
        return self.ground_height or transforms.footprint_height(vehicle)


class BaseStage:
    """Follows odometry and TF, and restarts when time jumps back."""

    name: ClassVar[str]

    def __init__(self, frames: FrameSettings, health: Health) -> None:
        self.health = health
        self._frames = frames
        self._transforms = TransformBuffer(frames.max_extrapolation, frames.base, frames.fixed)
        self._pose_checks = PoseChecks(self._transforms, frames.base, health)
        self._newest: dict[str, int] = {}  # stamp by stream
        self._future = FutureStamps(health)

    def learned(self) -> dict[str, str]:
        """What the stage has learned on the job so far, in words."""
        return {}

    @property
    def _tracks_frame(self) -> str | None:
        """The frame of the newest tracks, if there are any."""
        return None

    def _follow_jump(self, jump: Jump) -> None:
        """Move whatever was placed with the earlier poses of a link that has jumped."""

    def _vehicle_pose(self, frame: str, time: int) -> Floats | None:
        """(4, 4) in that frame at `time` ns; None if it is unknown."""
        return self._transforms.find(frame, self._transforms.vehicle_frame(self._frames.base), time)

    def _start_afresh(self, after: float) -> None:
        """Poses up to the stamp `after` are already of the new time, and stay."""
        self._transforms.clear(after)
        self._newest.clear()

    def _ingest_transform(self, transform: Transform, received: int) -> None:
        if isinstance(transform, Odometry):
            if self._future.rejects("odometry", transform.stamp, received):
                return
            self._follow_clock("odometry", transform.stamp)
            if (last := self._transforms.odometry) and last.parent != transform.parent:
                advice = f"the odometry's frame changed from '{last.parent}' to '{transform.parent}'"
                self.health.report("odometry_jump", f"{advice}, so histories on the ground restart")
                self._transforms.clear()
        elif transform.child == self._frames.base and transform.parent in self._frames.fixed:
            moving = not transform.static
            if moving and self._future.rejects("vehicle's TF", transform.stamp, received):
                return
        self._pose_checks.check_parent(transform)
        if jump := self._transforms.add(transform):
            self._follow_jump(jump)
            if jump.large and self._is_affected(jump):
                self._pose_checks.report_jump(jump)
        if isinstance(transform, Odometry):
            self._pose_checks.check_odometry(transform, jump is not None)

    def _is_affected(self, jump: Jump) -> bool:
        """False for a static link that places neither the vehicle nor the tracks, such as a gripper's."""
        vehicle = self._transforms.vehicle_frame(self._frames.base)
        ends = (*self._frames.fixed, self._tracks_frame) if self._tracks_frame is not None else ()
        return jump.stamp > 0 or any(self._transforms.step_in(end, vehicle, jump) is not None for end in ends)

    def _accepts_frame(self, time: int) -> bool:
        """Follow the tracks' clock to `time` ns. False, and reported, if that frame is late."""
        if not self._follow_clock("tracks", time):
            self.health.report("late_tracks", "dropped tracks whose stamp is not newer than the last ones'")
            return False
        return True

    def _follow_clock(self, stream: str, stamp: int) -> bool:
        """Restart if the stream's time jumps back. False if the stamp is merely late."""
        newest = self._newest.get(stream)
        if newest is not None and stamp < newest - TIME_JUMP:
            advice = (
                f"the time of the {stream} jumped back by {(newest - stamp) * 1e-9:.1f} s: histories restart"
            )
            self.health.report("time_jump", advice)
            self._start_afresh(stamp + TIME_JUMP)
        elif newest is not None and stamp <= newest:
            return False
        self._newest[stream] = stamp
        return True
