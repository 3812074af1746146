"""Placing the robot and its plan in the frame of the predictions."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import TransformError
from traj_predictor.core.plans import Plan
from traj_predictor.core.transforms import TransformBuffer
from traj_predictor.stages._base import FrameSettings
from traj_predictor.stages.risk._course import Course, PlanFollower, present_motion

_MOTION_SPANS = (0.4, 0.2, 0.1, 0.03)  # s over which the present motion is measured, if poses reach back
_LAGS = (0.0, 0.25, 0.5, 1.0)  # of the timeout: how old a pose may be


class UnknownCourseError(Exception):
    """Where the robot will go is not known."""

    def __init__(self, fault: str, advice: str) -> None:
        super().__init__(advice)
        self.fault, self.advice = fault, advice


@dataclass(frozen=True)
class Whereabouts:
    """The robot's future in one frame."""

    course: Course
    at_full_speed: Course  # the same one, unless there is no plan and the robot is slow
    height: float | None  # m: the z of the ground under it, if its pose is known
    missing_inputs: tuple[str, ...]


class Navigator:
    """Holds the newest plan."""

    def __init__(
        self,
        transforms: TransformBuffer,
        frames: FrameSettings,
        speed: float,
        pose_timeout: float,
        plan_timeout: float,
    ) -> None:
        """The speed is in m/s, and the timeouts are in seconds. A `plan_timeout` of 0 is none."""
        self._transforms, self._frames, self._speed = transforms, frames, speed
        self._pose_timeout, self._plan_timeout = pose_timeout, plan_timeout
        self._follower: PlanFollower | None = None
        self._first_used: int | None = None  # ns
        self._anchor: tuple[str, Floats] | None = None  # a fixed frame, and the plan's frame in it

    def follow(self, plan: Plan) -> None:
        """Replace the plan."""
        self._follower, self._first_used, self._anchor = PlanFollower(plan, self._speed), None, None

    def forget_plan_after(self, stamp: float) -> None:
        """For a jump back in time: a plan with a later stamp is of the earlier run."""
        if self._follower and self._follower.plan.stamp > stamp:
            self._follower = None
        self._first_used = None

    def whereabouts(self, frame: str, time: int, horizon: float) -> Whereabouts:
        """From `time` ns on, for `horizon` seconds. Raises `UnknownCourseError`."""
        vehicle = self._transforms.vehicle_frame(self._frames.base)
        robot, seen, height = None, time, None
        # Beside a camera that stands still, `frames.base` is a fixed frame, and not the robot.
        if vehicle not in self._frames.fixed and self._transforms.connects(frame, vehicle):
            robot, seen = self._recent_pose(frame, vehicle, time)
            height = float(robot[2] @ (0, 0, self._frames.ground_in(vehicle, self._transforms), 1))
        elif self._transforms.odometry:
            advice = f"the odometry does not place the robot in '{frame}': check TF and frames.base"
            raise UnknownCourseError("no_robot_pose", advice)
        if self._follower:
            age = self._age(self._follower.plan, time)
            course = self._follower.course(
                self._placing(self._follower.plan, frame, time), robot, horizon, age
            )
            return Whereabouts(course, course, height, ("odom",) * (robot is None))
        for span in _MOTION_SPANS if robot is not None else ():
            before = self._transforms.find(frame, vehicle, seen - round(span * 1e9))
            if robot is not None and before is not None:
                kept, full = present_motion(before, robot, span, horizon, self._speed)
                return Whereabouts(kept, full, height, ("plan",))
        raise UnknownCourseError("no_plan", "there is no plan, and no odometry to take the motion from")

    def _recent_pose(self, frame: str, vehicle: str, time: int) -> tuple[Floats, int]:
        """The (4, 4) pose, and its time in ns."""
        for lag in _LAGS:
            seen = time - round(lag * self._pose_timeout * 1e9)
            if (pose := self._transforms.find(frame, vehicle, seen)) is not None:
                return pose, seen
        advice = f"'{vehicle}' has no pose in '{frame}' at the time of the tracks: check the odometry and TF"
        raise UnknownCourseError("no_robot_pose", advice)

    def _age(self, plan: Plan, time: int) -> float:
        """In seconds: by its stamp or, if that is missing or in the future, since it came."""
        if self._first_used is None:
            self._first_used = time
        age = (time - min(plan.stamp or self._first_used, self._first_used)) * 1e-9
        if 0 < self._plan_timeout < age:
            raise UnknownCourseError(
                "stale_plan", f"the plan is {age:.1f} s old, which is over risk.plan_timeout"
            )
        return age

    def _placing(self, plan: Plan, frame: str, time: int) -> Floats:
        """(4, 4): the plan's frame in `frame`. A moving one counts as it was at the plan's stamp."""
        transforms, fixed = self._transforms, self._frames.fixed
        try:
            if self._anchor is None:
                stays = plan.frame == frame or transforms._is_fixed(plan.frame)
                self._anchor = (
                    (plan.frame, np.eye(4))
                    if stays
                    else transforms.fixed_pose(plan.frame, plan.stamp or time, (frame, *fixed))
                )
            anchor, pose = self._anchor
            # A localiser may publish seldom, and its last correction holds until the next.
            link = transforms.find(frame, anchor, time)
            link = transforms.newest(frame, anchor) if link is None else link
            return (transforms.lookup(frame, anchor, time) if link is None else link) @ pose
        except TransformError as error:
            raise UnknownCourseError("plan_frame", f"the plan cannot be placed: {error}") from None
