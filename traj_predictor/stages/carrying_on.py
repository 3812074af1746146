"""Paths past the horizon of the model that made them."""

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Points, pairs
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import planar

SPAN = 0.4  # s between the points from which a path goes on

_BRAKING_TIME = 2.0  # s in which braking fades
_CREEPING = 0.3  # m/s: a slower path has no direction to match a lane with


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
    driving = driving & (speeds > _CREEPING)
    if lanes is not None and map_pose is not None and driving.any():
        turn, shift = planar(map_pose)
        starts = pairs((ends[driving, -1] - shift) / turn)
        followed = lanes.follow(starts, headings[driving] - np.angle(turn), distances[driving])
        later[driving] = followed @ (1, 1j) * turn + shift
    return later
