"""The Kalman prediction on the ground, used where no learned model applies."""

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.kalman import KalmanFilter
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.stages.ground.modes import Modes

_NOISES = np.array([0.05, 0.15, 0.45])  # m: each track gets the filter for the nearest of these
_JITTER_SHARE = 0.3  # of a tracker's stated deviation; the rest is a bias, which leaves velocity alone
_WALKER = {"acceleration": 0.3, "speed": 1.2}  # m/s
_VEHICLE = {"acceleration": 1.2, "speed": 15.0}
_GIVEN_SPEED = 0.3  # m/s: deviation of a velocity that the tracker gives
_STILL_SPEED, _STILL_REACH = 0.15, 0.3  # m/s and m


class GroundKalman:
    """Constant velocity, filtered as suits each track's class and noise."""

    def __init__(self, step: float, steps: int, times: Floats) -> None:
        """For histories of `steps` samples, `step` seconds apart, and (T,) future times in seconds."""
        self._past = step * np.arange(1 - steps, 1)
        self._times = times
        motions = [_VEHICLE, _WALKER, _VEHICLE | {"speed": _GIVEN_SPEED}, _WALKER | {"speed": _GIVEN_SPEED}]
        self._filters = [
            KalmanFilter(step, steps, times, noise=noise, **motion) for motion in motions for noise in _NOISES
        ]

    def predict(self, tracks: GroundTracks, history: Floats, lengths: Ints) -> Modes:
        """One mode per track, from its (N, steps, 2) history in metres, of which (N,) steps were seen."""
        given = np.isfinite(tracks.velocities.sum(1))
        walking = np.array([label == PEDESTRIAN for label in tracks.labels], bool)
        jitter = _JITTER_SHARE * np.sqrt(np.trace(tracks.covariances, axis1=1, axis2=2))
        levels = np.searchsorted(np.sqrt(_NOISES[1:] * _NOISES[:-1]), jitter)
        kinds = (2 * given + walking) * len(_NOISES) + levels
        # Filter the residual from the tracker's velocity, so that this velocity is the filter's prior.
        guess = np.where(given[:, None], tracks.velocities, 0)[:, None]
        present = history[:, -1:]
        unexplained = history - present - guess * self._past[:, None]
        points = present + guess * self._times[:, None]
        covariances = np.zeros((*points.shape[:2], 3))
        for kind in np.unique(kinds):
            rows, kalman = kinds == kind, self._filters[kind]
            points[rows] += kalman.predict(unexplained[rows], lengths[rows])
            covariances[rows] = kalman.spread(lengths[rows])[..., None] ** 2 * [1, 0, 1]
        still = _stand_still(tracks, history)
        points[still] = present[still]
        return Modes(np.ones((len(tracks), 1)), points[:, None], covariances[:, None])


def _stand_still(tracks: GroundTracks, history: Floats) -> Bools:
    """(N,): those that stand by the tracker's velocity, and whose (N, steps, 2) history only jitters."""
    still = np.hypot(*tracks.velocities.T) < _STILL_SPEED
    if still.any():
        deviations = np.sqrt(np.trace(tracks.covariances, axis1=1, axis2=2))
        wander = np.linalg.norm(history - history.mean(1, keepdims=True), axis=-1).max(1)
        still &= wander < _STILL_REACH + 4 * deviations
    return still


def walker_filter(step: float, steps: int, times: Floats) -> KalmanFilter:
    """The filter that `GroundKalman` has for a pedestrian whose tracker states no noise and no velocity."""
    return KalmanFilter(step, steps, times, noise=_NOISES[0], **_WALKER)


def vehicle_filter(step: float, steps: int, times: Floats) -> KalmanFilter:
    """Likewise, for a vehicle."""
    return KalmanFilter(step, steps, times, noise=_NOISES[0], **_VEHICLE)
