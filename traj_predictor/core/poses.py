"""Rigid motions. A pose is a (4, 4) matrix that takes points from a child frame to its parent."""

import math
from dataclasses import dataclass

import numpy as np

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


def pose_matrices(translations: Floats, quaternions: Floats) -> Floats:
    """(..., 4, 4) poses from (..., 3) translations and (..., 4) quaternions of any length but zero."""
    x, y, z, w = np.moveaxis(quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True), -1, 0)
    rotation = [
        [0.5 - y * y - z * z, x * y - z * w, x * z + y * w],
        [x * y + z * w, 0.5 - x * x - z * z, y * z - x * w],
        [x * z - y * w, y * z + x * w, 0.5 - x * x - y * y],
    ]
    poses = np.zeros((*x.shape, 4, 4))
    poses[..., :3, :3] = 2 * np.moveaxis(np.array(rotation), (0, 1), (-2, -1))
    poses[..., :3, 3] = translations
    poses[..., 3, 3] = 1
    return poses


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
    poses = np.tile(np.eye(4), (len(yaw), 1, 1))
    cos, sin = np.cos(yaw), np.sin(yaw)
    poses[:, 0, 0], poses[:, 0, 1], poses[:, 0, 3] = cos, -sin, x
    poses[:, 1, 0], poses[:, 1, 1], poses[:, 1, 3] = sin, cos, y
    return poses


def inverted(poses: Floats) -> Floats:
    """The opposite of each of (..., 4, 4) poses."""
    result = poses.copy()
    result[..., :3, :3] = np.swapaxes(poses[..., :3, :3], -1, -2)
    result[..., :3, 3:] = -result[..., :3, :3] @ poses[..., :3, 3:]
    return result


def moved(pose: Floats, points: Floats) -> Floats:
    """(..., 3) points taken through one pose."""
    return (points.reshape(-1, 3) @ pose[:3, :3].T + pose[:3, 3]).reshape(points.shape)


def yaw_of(poses: Floats) -> Floats:
    """(...): the heading of each pose's x axis, from x towards y."""
    return np.arctan2(poses[..., 1, 0], poses[..., 0, 0])
