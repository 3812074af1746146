"""Rigid motions. A pose is a (4, 4) matrix that takes points from a child frame to its parent."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import helper
from traj_predictor.core.arrays import Floats

OPTICAL_TO_BODY = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
"""From x right, y down, z ahead to x ahead, y left, z up (REP 103)."""


@dataclass(frozen=True)
class Transform:
    """Where the frame `child` is in the frame `parent`."""

    stamp: int  # ns
    parent: str
    child: str
    translation: tuple[float, float, float]  # m
    rotation: tuple[float, float, float, float]  # unit quaternion x, y, z, w
    static: bool = False


@dataclass(frozen=True)
class Odometry(Transform):
    """The vehicle (`child`) in the odometry frame (`parent`)."""


@dataclass(frozen=True)
class MovingOdometry(Odometry):
    """Odometry whose twist says that the vehicle moves. That is only used to check the pose."""

    speed: float = 0.0  # m/s


def pose_matrix(translation: Sequence[float], rotation: Sequence[float]) -> Floats:
    """The (4, 4) pose of a translation and a quaternion of any length but zero."""
    return np.array(_pose_entries(translation, rotation)).reshape(4, 4)


@helper
def _pose_entries(
    translation: Sequence[float] | Floats, rotation: Sequence[float] | Floats
) -> tuple[float, ...]:
    x, y, z, w = rotation
    k = 2 / (x * x + y * y + z * z + w * w)
    return (
        *(1 - k * (y * y + z * z), k * (x * y - z * w), k * (x * z + y * w), translation[0]),
        *(k * (x * y + z * w), 1 - k * (x * x + z * z), k * (y * z - x * w), translation[1]),
        *(k * (x * z - y * w), k * (y * z + x * w), 1 - k * (x * x + y * y), translation[2]),
        *(0.0, 0.0, 0.0, 1.0),
    )


def quaternion(roll: float, pitch: float, yaw: float) -> tuple[float, float, float, float]:
    """x, y, z and w of a rotation about the fixed x, y and z axes, in that order."""
    cr, cp, cy = (math.cos(angle / 2) for angle in (roll, pitch, yaw))
    sr, sp, sy = (math.sin(angle / 2) for angle in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def planar_poses(x: Floats, y: Floats, yaw: Floats) -> Floats:
    """(T, 4, 4) poses on the ground, from (T,) coordinates and headings."""
    poses = np.zeros((len(yaw), 4, 4))
    poses[:, 2, 2] = poses[:, 3, 3] = 1
    cos, sin = np.cos(yaw), np.sin(yaw)
    poses[:, 0, 0], poses[:, 0, 1], poses[:, 0, 3] = cos, -sin, x
    poses[:, 1, 0], poses[:, 1, 1], poses[:, 1, 3] = sin, cos, y
    return poses


def inverted(poses: Floats) -> Floats:
    """The inverse of each of (..., 4, 4) poses."""
    result = poses.copy()
    result[..., :3, :3] = poses[..., :3, :3].swapaxes(-1, -2)
    result[..., :3, 3:] = -result[..., :3, :3] @ poses[..., :3, 3:]
    return result


def moved(pose: Floats, points: Floats) -> Floats:
    """(..., 3) points taken through one pose."""
    return (points.reshape(-1, 3) @ pose[:3, :3].T + pose[:3, 3]).reshape(points.shape)


def yaw_of(poses: Floats) -> Floats:
    """(...): the heading of each pose's x axis, from x towards y."""
    return np.arctan2(poses[..., 1, 0], poses[..., 0, 0])


def planar(pose: Floats) -> tuple[complex, complex]:
    """The rotation and translation of a (4, 4) pose on the ground, as complex numbers."""
    (cos, _, _, x), (sin, _, _, y) = pose[:2].tolist()
    return cmath.rect(1, math.atan2(sin, cos)), complex(x, y)
