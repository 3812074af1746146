"""Trajectories as far ahead as a planner asks, past the horizon of the networks."""

import math
from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats, pairs
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.stages.agent._roads.rules import Plan
from traj_predictor.stages.agent.extrapolation import even_paths
from traj_predictor.stages.ground.modes import Modes

_LEARNED, _FAR = 3.0, 8.0  # s: a path is left alone up to the first, and steadied in full from the second
_SLEW = 20.0  # m/s at which its far point may move, beyond the agent's own motion
_FAR_MERGE = 1.0  # m within which paths that reach so far count as one
_MEMORY = 1.0  # s


@dataclass(frozen=True)
class LongPredictions(GroundPredictions):
    """Routes that part only late are modes of their own here, so there may be more than in the short ones."""

    rises: Floats  # (N, M, T) m above the present height


class SteadyEnds:
    """Extrapolation turns a small change into metres, so a likeliest path's far end follows slowly.

    A path on a route is left as it is, since between two routes it would be on no lane.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Drop what earlier frames showed."""
        # By a frame's time in ns and its tracks' keys: from each agent to its far point, in complex metres.
        self._frames: dict[int, dict[str, complex]] = {}

    def steadied(self, long: LongPredictions, plan: Plan, keys: list[str], time: int) -> LongPredictions:
        """For the frame at `time` ns. Asking again for one time changes nothing."""
        times = long.step * np.arange(1, long.points.shape[2] + 1)
        if times[-1] < _FAR - 1e-6:
            return long
        far = int(np.abs(times - _FAR).argmin())
        ways = (long.points[:, 0, far] - long.positions[:, :2]) @ (1, 1j)
        then = max((each for each in self._frames if 0 < time - each <= _MEMORY * 1e9), default=time - 1)
        before, most = self._frames.get(then, {}), _SLEW * (time - then) * 1e-9
        changes = ways - np.array([before.get(key, way) for key, way in zip(keys, ways, strict=True)])
        shifts = changes * (most / np.maximum(np.abs(changes), most) - 1)
        if plan.routed:
            shifts[plan.routed.rows] = 0
        self._frames = {then: before, time: dict(zip(keys, (ways + shifts).tolist(), strict=True))}
        share = np.maximum(times - _LEARNED, 0) / (times[far] - _LEARNED)
        points = long.points.copy()
        points[:, 0] += pairs(shifts[:, None] * np.where(share < 1, share**2, 2 * share - 1))
        return replace(long, points=points)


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
    merge_distance = max(merge_distance, _FAR_MERGE * (horizon >= _FAR))
    modes, rises = (
        plan.applied(modes, times, merge_distance, starts=False)
        if plan
        else (modes, np.zeros(points.shape[:3]))
    )
    return LongPredictions(**vars(replace(free, step=step, **vars(modes))), rises=rises)
