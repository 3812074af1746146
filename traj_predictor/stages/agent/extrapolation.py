"""Trajectories as a planner wants them: with headings, at any step, and past the horizon of their model."""

import math

import numpy as np
from scipy.interpolate import make_interp_spline

from traj_predictor.core._kernels import Floats1, Points2, kernel
from traj_predictor.core._on_lanes import followed
from traj_predictor.core._scalars import direction, norm
from traj_predictor.core.arrays import Bools, Floats, Points, pairs
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import planar
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.features.frm.windows import CLASSES

SPAN = 0.4  # s between the points from which a path is extrapolated

_BRAKING_TIME = 2.0  # s in which braking fades
_MIN_SPEED = 0.3  # m/s: slower motion has no direction, for a heading or to match a lane with


def even_paths(
    predictions: GroundPredictions, times: Floats, lanes: LaneGraph | None, map_pose: Floats | None
) -> tuple[Floats, Floats]:
    """(N, M, T, 2) points and (N, M, T) headings at (T,) even times in seconds, which start at 0.

    Past the predictions' end a path is `carried_on`. The lanes' frame has the (4, 4) `map_pose` in theirs.
    """
    count, size, steps, _ = predictions.points.shape
    present = (predictions.positions[:, :2] @ (1, 1j))[:, None, None]
    offsets = np.concatenate([np.zeros((count, size, 1)), predictions.points @ (1, 1j) - present], 2)
    knots = predictions.step * np.arange(steps + 1)
    shares, later = make_interp_spline(knots, np.eye(steps + 1), k=1), times > knots[-1]
    ends = present + offsets @ shares(knots[-1] + SPAN * np.arange(-2, 1)).T
    vehicles = np.array([label in CLASSES for label in predictions.labels], bool)[:, None]
    onward = carried_on(
        ends, times[later] - knots[-1], vehicles & (predictions.probabilities > 0), lanes, map_pose
    )
    points = np.concatenate([present + offsets @ shares(times[~later]).T, onward], 2)
    return pairs(points), _headings(points, times[1], predictions.headings[:, None], vehicles)


def carried_on(
    ends: Points, seconds: Floats, driving: Bools, lanes: LaneGraph | None, map_pose: Floats | None
) -> Points:
    """(..., T) places at (T,) seconds past the (..., 3) last points of paths, which are `SPAN` apart.

    A path keeps its speed, or goes on braking for a while. The (...) `driving` ones follow the lanes, whose
    frame has the (4, 4) `map_pose` in that of the paths. All others go straight.
    """
    flat = ends.reshape(-1, 3)
    axes, speeds, distances = _going_on(flat, seconds)
    later = flat[:, -1:] + distances * axes[:, None]
    rows = np.flatnonzero(np.broadcast_to(driving, ends.shape[:-1]).ravel() & (speeds > _MIN_SPEED))
    if lanes is not None and map_pose is not None and len(rows):
        turn, shift = planar(map_pose)
        points, _ = followed(
            lanes._roads, (flat[rows, -1] - shift) / turn, axes[rows] / turn, distances[rows]
        )
        later[rows] = points * turn + shift
    return later.reshape(*ends.shape[:-1], len(seconds))


@kernel
def _going_on(ends: Points2, seconds: Floats1) -> tuple[Points, Floats, Floats]:
    """The (N,) directions and speeds in m/s at (N, 3) last points, and the (N, T) further metres."""
    axes, speeds = np.empty(len(ends), np.complex128), np.empty(len(ends))
    distances = np.empty((len(ends), len(seconds)))
    for row, points in enumerate(ends):
        axes[row], speed = direction(points[2] - points[1]), norm(points[2] - points[1]) / SPAN
        loss = max(norm(points[1] - points[0]) / SPAN - speed, 0.0) / SPAN * _BRAKING_TIME  # m/s, in all
        rests = -_BRAKING_TIME * math.log1p(-speed / loss) if loss > speed else math.inf  # s
        for step, time in enumerate(seconds):
            moving = min(time, rests)
            fading = loss * _BRAKING_TIME * math.expm1(-moving / _BRAKING_TIME)
            distances[row, step] = (speed - loss) * moving - fading
        speeds[row] = speed
    return axes, speeds, distances


def _headings(points: Points, step: float, given: Floats, vehicles: Bools) -> Floats:
    """Along the motion, or against it for a vehicle that reverses. A standing agent keeps its heading."""
    velocities = np.gradient(points, step, axis=2)
    moving = np.abs(velocities) > _MIN_SPEED
    first = np.take_along_axis(velocities, moving.argmax(2)[..., None], 2)[..., 0]
    with np.errstate(invalid="ignore"):
        reversing = vehicles & (np.cos(np.angle(first) - given) < 0)
    headings = np.angle(np.where(reversing[..., None], -velocities, velocities))
    headings[..., 0] = np.where(np.isfinite(given), given, np.angle(first[:, :1] * moving[:, :1].any(2)))
    last_moving = np.maximum.accumulate(moving * np.arange(points.shape[2]), 2)
    return np.take_along_axis(headings, last_moving, 2)
