"""What can be wrong with odometry and TF, although each message is valid."""

import math

from traj_predictor.core._link import Jump
from traj_predictor.core.health import Health
from traj_predictor.core.poses import MovingOdometry, Odometry, Transform
from traj_predictor.core.transforms import TransformBuffer

_PERIOD = 1_000_000_000  # ns between two looks at the odometry
_MOVING = 0.2  # m/s
_CLIMB = 0.5  # m in one period
_TIPPED = 0.5  # cosine of a tilt that no ground vehicle has


class PoseChecks:
    """Names the faults of the poses that go into a buffer."""

    def __init__(self, transforms: TransformBuffer, base: str, health: Health) -> None:
        self._transforms, self._base, self._health = transforms, base, health
        self._anchor: Odometry | None = None  # at the start of this period
        self._slowest = math.inf  # m/s by the twist, in this period

    def check_parent(self, transform: Transform) -> None:
        """Call before the buffer takes the transform."""
        if parent := self._transforms.other_parent(transform):
            self._health.report(
                "tf_new_parent",
                f"TF gives '{transform.child}' the parent '{transform.parent}' after '{parent}', and the "
                "newer one is used: if the frame was not moved on purpose, stop one of the two publishers",
            )

    def report_jump(self, jump: Jump) -> None:
        """Say which link jumped, and how far."""
        self._health.report(
            "odometry_jump",
            f"the pose of '{jump.child}' in '{jump.parent}' jumped by {jump.distance:.2f} m and "
            f"{math.degrees(jump.angle):.0f} degrees: histories move with it where the tracks do",
        )

    def check_odometry(self, odometry: Odometry, jumped: bool) -> None:
        """Call once the buffer has taken it."""
        speed = odometry.speed if isinstance(odometry, MovingOdometry) else 0.0
        anchor, self._slowest = self._anchor, min(self._slowest, speed)
        if anchor is not None and not jumped and abs(odometry.stamp - anchor.stamp) < _PERIOD:
            return
        if anchor is not None and not jumped and odometry.stamp > anchor.stamp:
            self._compare(anchor, odometry)
        self._anchor, self._slowest = odometry, speed

    def _compare(self, start: Odometry, end: Odometry) -> None:
        if start.translation == end.translation and self._slowest > _MOVING:
            self._health.report(
                "frozen_odometry",
                f"the odometry's twist says {self._slowest:.1f} m/s, but its pose does not change, and only "
                "the pose is used: publish one, for example with robot_localization",
            )
        vehicle = self._transforms.vehicle_frame(self._base)
        pose = self._transforms.newest(end.parent, vehicle)
        x, y, z = (b - a for a, b in zip(start.translation, end.translation, strict=True))
        if pose is not None and pose[2, 2] < _TIPPED:
            symptom = f"'{vehicle}' is not upright"
        elif abs(z) > max(_CLIMB, 2 * math.hypot(x, y)):
            symptom = f"'{vehicle}' moves along z"
        else:
            return
        self._health.report(
            "odometry_axes",
            f"{symptom} in '{end.parent}', so positions on the ground are wrong: publish odometry in a frame "
            "whose z points up (REP 103), and name the frame that it is of in child_frame_id",
        )
