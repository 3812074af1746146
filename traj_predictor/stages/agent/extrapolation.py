"""Trajectories as a planner wants them: with headings, at any step, and past the horizon of their model."""

import numpy as np
from scipy.interpolate import make_interp_spline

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
    before, velocities = np.moveaxis(np.diff(ends) / SPAN, -1, 0)
    speeds, headings = np.abs(velocities), np.angle(velocities)
    loss = np.maximum(np.abs(before) - speeds, 0)[..., None] / SPAN * _BRAKING_TIME  # m/s, in all
    with np.errstate(divide="ignore", invalid="ignore"):
        moving = np.fmin(seconds, -_BRAKING_TIME * np.log1p(-speeds[..., None] / loss))  # s until it rests
    distances = (speeds[..., None] - loss) * moving - loss * _BRAKING_TIME * np.expm1(-moving / _BRAKING_TIME)
    later = ends[..., -1:] + distances * np.exp(1j * headings)[..., None]
    driving = driving & (speeds > _MIN_SPEED)
    if lanes is not None and map_pose is not None and driving.any():
        turn, shift = planar(map_pose)
        starts = pairs((ends[driving, -1] - shift) / turn)
        followed = lanes.follow(starts, headings[driving] - np.angle(turn), distances[driving])
        later[driving] = followed @ (1, 1j) * turn + shift
    return later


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
