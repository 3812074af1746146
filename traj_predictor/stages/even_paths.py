"""Trajectories as a planner wants them: from the present, with headings, at any step and to any horizon."""

import numpy as np
from scipy.interpolate import make_interp_spline

from traj_predictor.core.arrays import Floats
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import yaw_of
from traj_predictor.core.predictions import GroundPredictions

_ROAD_USERS = ("car", "truck", "bus", "motorcycle")
_STILL = 0.3  # m/s: below this, motion says nothing about a heading


def even_paths(
    predictions: GroundPredictions, times: Floats, lanes: LaneGraph | None, map_pose: Floats | None
) -> tuple[Floats, Floats]:
    """(N, M, T, 2) points and (N, M, T) headings at (T,) even times in seconds, which start at 0.

    Past the predictions' end a path keeps its speed, and a vehicle's follows the lanes, whose frame has the
    (4, 4) `map_pose` in that of the predictions.
    """
    count, size, steps, _ = predictions.points.shape
    present = predictions.positions[:, None, None, :2]
    offsets = np.concatenate([np.zeros((count, size, 1, 2)), predictions.points - present], 2)
    knots = predictions.step * np.arange(steps + 1)
    points = present + make_interp_spline(knots, np.eye(steps + 1), k=1)(times) @ offsets  # and straight on
    later = times > knots[-1]
    if lanes is not None and map_pose is not None and later.any():
        velocities = (offsets[:, :, -1] - offsets[:, :, -2]) @ (1, 1j) / predictions.step
        driving = np.array([label in _ROAD_USERS for label in predictions.labels], bool)[:, None]
        rows, modes = np.nonzero(driving & (predictions.probabilities > 0) & (np.abs(velocities) > _STILL))
        turn, shift = np.exp(1j * yaw_of(map_pose)), map_pose[:2, 3] @ (1, 1j)
        ends = (predictions.points[rows, modes, -1] @ (1, 1j) - shift) / turn
        followed = lanes.follow(
            _pairs(ends),
            np.angle(velocities[rows, modes] / turn),
            np.abs(velocities[rows, modes, None]) * (times[later] - knots[-1]),
        )
        points[rows, modes, later.argmax() :] = _pairs(followed @ (1, 1j) * turn + shift)
    return points, _headings(points, times[1], predictions)


def _headings(points: Floats, step: float, predictions: GroundPredictions) -> Floats:
    """Along the motion, or against it for a vehicle that reverses. What stands keeps its heading."""
    velocities = np.gradient(points @ (1, 1j), step, axis=2)
    moving = np.abs(velocities) > _STILL
    first = np.take_along_axis(velocities, moving.argmax(2)[..., None], 2)[..., 0]
    given = predictions.headings[:, None]
    driving = np.array([label in _ROAD_USERS for label in predictions.labels], bool)[:, None]
    with np.errstate(invalid="ignore"):
        reversing = driving & (np.cos(np.angle(first) - given) < 0)
    headings = np.angle(np.where(reversing[..., None], -velocities, velocities))
    headings[..., 0] = np.where(np.isfinite(given), given, np.angle(first[:, :1] * moving[:, :1].any(2)))
    last_moving = np.maximum.accumulate(moving * np.arange(points.shape[2]), 2)
    return np.take_along_axis(headings, last_moving, 2)


def _pairs(numbers: np.ndarray) -> Floats:
    return np.stack([numbers.real, numbers.imag], -1)
