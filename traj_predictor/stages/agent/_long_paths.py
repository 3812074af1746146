"""Trajectories as far ahead as a planner asks, past the horizon of the networks."""

import math
from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.stages.agent._roads.rules import Plan
from traj_predictor.stages.agent.extrapolation import even_paths
from traj_predictor.stages.ground.modes import Modes


@dataclass(frozen=True)
class LongPredictions(GroundPredictions):
    """Routes that part only late are modes of their own here, so there may be more than in the short ones."""

    rises: Floats  # (N, M, T) m above the present height


def steps_to(horizon: float, step: float) -> int:
    """How many steps reach the horizon."""
    return max(math.ceil(horizon / step - 1e-6), 1)


def long_predictions(
    free: GroundPredictions,
    plan: Plan | None,
    step: float,
    horizon: float,
    lanes: LaneGraph | None,
    map_pose: Floats | None,
    merge_distance: float,
) -> LongPredictions:
    """From the predictions that the plan was made for. Paths that it does not give are extrapolated."""
    times = step * np.arange(steps_to(horizon, step) + 1)
    points, times = even_paths(free, times, lanes, map_pose)[0][:, :, 1:], times[1:]
    nearest = np.clip(np.rint(times / free.step), 1, free.points.shape[2]).astype(np.intp)
    # The variance grows as under a random acceleration.
    covariances = free.covariances[:, :, nearest - 1] * (times / (free.step * nearest))[:, None] ** 3
    modes = Modes(free.probabilities, points, covariances)
    modes, rises = plan.applied(modes, times, merge_distance) if plan else (modes, np.zeros(points.shape[:3]))
    return LongPredictions(**vars(replace(free, step=step, **vars(modes))), rises=rises)
