"""Generated bags of Autoware's TrackedObjects."""

import numpy as np

from traj_predictor.core.poses import quaternion
from traj_predictor.io.bags.writer import bag_writer
from traj_predictor.io.fields import Outgoing, header
from traj_predictor.io.object_messages import TRACKED_OBJECTS

TRACKING = "/perception/object_recognition/tracking/objects"
START = 1_700_000_000 * 10**9
CAR, PEDESTRIAN = 1, 7


def tracked(number, x, y, yaw=0.0, speed=0.0, label=CAR, *, seconds=0.0, **fields):
    """An object that left x and y so many seconds ago."""
    x, y = x + speed * seconds * np.cos(yaw), y + speed * seconds * np.sin(yaw)
    pose = {
        "position": {"x": float(x), "y": float(y), "z": 0.75},
        "orientation": dict(zip("xyzw", quaternion(0, 0, yaw), strict=True)),
    }
    return {
        "object_id": {"uuid": np.full(16, number, np.uint8)},
        "existence_probability": 0.5,
        "classification": [{"label": label, "probability": 0.75}, {"label": 0, "probability": 0.25}],
        "kinematics": {
            "pose_with_covariance": {"pose": pose, "covariance": np.eye(6).ravel() * 0.01},
            "twist_with_covariance": {"twist": {"linear": {"x": float(speed)}}},
            "orientation_availability": 2,
        },
        "shape": {"dimensions": {"x": 4.5, "y": 1.8, "z": 1.5}},
        **fields,
    }


def tracked_objects(seconds, objects, frame="map"):
    return Outgoing(
        TRACKED_OBJECTS, {"header": header(START + round(seconds * 1e9), frame), "objects": objects}
    )


def write_tracked_bag(path, objects_at, frames):
    """At 10 Hz. `objects_at` takes the seconds since the start."""
    with bag_writer(path, "mcap") as bag:
        for seconds in np.arange(frames) / 10:
            bag.write(TRACKING, START + round(seconds * 1e9), tracked_objects(seconds, objects_at(seconds)))
    return path
