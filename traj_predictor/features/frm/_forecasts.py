"""The best linear forecasts of a track, if its acceleration wanders and its positions are noisy."""

from functools import cache

import numpy as np

from traj_predictor.core._kernels import helper
from traj_predictor.core._scalars import roughness, weighted
from traj_predictor.core.arrays import Floats, Points
from traj_predictor.features.frm.windows import FUTURE_TIMES, HISTORY_STEPS, HISTORY_TIMES, HORIZON, STEP

KNOTS = np.linspace(0, HORIZON, 7)  # s

_ACCELERATION, _MEMORY = 0.9, 2.5  # m/s² of deviation, and the s in which it fades
_FIRST_SPEED = 30.0  # m/s of deviation
_NOISES = np.geomspace(0.004, 0.8, 27)  # m
_BOUNDS = np.sqrt(_NOISES[1:] * _NOISES[:-1])
_ROUGHNESS = 5.6  # the mean third difference of white noise on two axes, by its deviation
_UNKNOWN_NOISE = 0.1  # m, for a track too short to tell


@helper
def noise_of(track: Points, length: int) -> float:
    """The white noise in m of a (20,) track, of which the last steps were seen."""
    return roughness(track[-length:]) / _ROUGHNESS if length > 3 else _UNKNOWN_NOISE


@helper
def forecast(
    weights: Floats, track: Points, length: int, noise: float, points: Points
) -> tuple[complex, complex]:
    """Fill in the (7,) points at `KNOTS`, and give the velocity and the acceleration now. `noise` is in m."""
    level = 0
    for bound in _BOUNDS:
        level += bound < noise
    own, present = weights[level, length], track[-1]
    for knot in range(len(KNOTS)):
        points[knot] = present + weighted(track, own[knot], present)
    return weighted(track, own[-2], present), weighted(track, own[-1], present)


@cache
def forecast_weights() -> Floats:
    """(noises, lengths, 9, 20): each sample's share in the points, the velocity and the acceleration."""
    times, now = np.append(HISTORY_TIMES, FUTURE_TIMES), HISTORY_STEPS - 1
    # What the acceleration at each time adds to the position at each time, counted from now.
    lead = (times[:, None] - times) * np.sign(times)[:, None]
    effects = STEP * np.maximum(lead, 0) * np.heaviside(times[:, None] * times, 0.5)
    accelerations = _ACCELERATION**2 * np.exp(-np.abs(times[:, None] - times) / _MEMORY)
    prior = effects @ accelerations @ effects.T + _FIRST_SPEED**2 * np.outer(times, times) + 10
    picks = np.eye(len(times))
    wanted = np.vstack(
        [
            picks[now + np.rint(KNOTS / STEP).astype(int)],
            (picks[now + 1] - picks[now - 1]) / (2 * STEP),
            (picks[now] - 2 * picks[now - 1] + picks[now - 2]) / STEP**2,
        ]
    )
    seen = np.arange(HISTORY_STEPS) >= HISTORY_STEPS - np.arange(HISTORY_STEPS + 1)[:, None]
    past = prior[:HISTORY_STEPS, :HISTORY_STEPS] * (seen[:, None] & seen[:, :, None])
    past = past + _NOISES[:, None, None, None] ** 2 * np.eye(HISTORY_STEPS)
    links = (prior[:HISTORY_STEPS] @ wanted.T) * seen[..., None]
    return np.ascontiguousarray(np.linalg.solve(past, links[None]).swapaxes(2, 3), np.float32)
