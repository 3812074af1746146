"""The robot's plan from Nav2's Path and Autoware's Trajectory."""

from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.plans import Plan
from traj_predictor.io.fields import Outgoing, frame_name, header, stamp_of, xyz, xyzw

PATH = "nav_msgs/msg/Path"
AUTOWARE_TRAJECTORY = "autoware_planning_msgs/msg/Trajectory"

_SLOWEST = 1e-3  # m/s: a stretch with no velocity is never passed


def read_path(message: Any) -> Plan:
    """A nav_msgs/Path. The stamps of its poses are not read: planners do not set them to times of arrival."""
    frame = message.header.frame_id or (message.poses[0].header.frame_id if len(message.poses) else "")
    return Plan(stamp_of(message), frame_name(frame), *_poses([each.pose for each in message.poses]))


def read_autoware_trajectory(message: Any) -> Plan:
    """An Autoware Trajectory. Where its times are not set, they follow from its velocities."""
    points, headings = _poses([each.pose for each in message.points])
    times = np.array(
        [each.time_from_start.sec + 1e-9 * each.time_from_start.nanosec for each in message.points]
    )
    with np.errstate(invalid="ignore", over="ignore"):  # `Plan` refuses what is not finite
        lengths, waits = np.hypot(*np.diff(points[:, :2], axis=0).T), np.diff(times)
        if (waits < 0).any() or not waits[lengths > 1e-3].all():
            speeds = np.abs([each.longitudinal_velocity_mps for each in message.points])
            waits = lengths / np.maximum((speeds[1:] + speeds[:-1]) / 2, _SLOWEST)
            times = np.append(0, waits.cumsum())
    return Plan(stamp_of(message), frame_name(message.header.frame_id), points, headings, times)


def path_message(plan: Plan) -> Outgoing:
    """A nav_msgs/Path of the plan's points alone."""
    stamped = header(plan.stamp, plan.frame)
    positions = [dict(zip("xyz", point, strict=True)) for point in plan.points.tolist()]
    poses = [{"header": stamped, "pose": {"position": each, "orientation": {"w": 1.0}}} for each in positions]
    return Outgoing(PATH, {"header": stamped, "poses": poses})


def _poses(poses: list[Any]) -> tuple[Floats, Floats | None]:
    """(L, 3) positions and (L,) headings. Planners such as NavFn orient only the goal, which gives None."""
    points = np.array([xyz(pose.position) for pose in poses], float).reshape(-1, 3)
    x, y, z, w = np.array([xyzw(pose.orientation) for pose in poses], float).reshape(-1, 4).T
    with np.errstate(invalid="ignore", over="ignore"):
        headings = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return points, headings if headings[:-1].any() else None
