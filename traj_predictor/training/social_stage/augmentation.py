"""Making clean top-down tracks look like those of other places, and of a vehicle's sensors."""

from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.schema import setting
from traj_predictor.features.social_stage.windows import HISTORY_STEPS, MIN_HISTORY_STEPS, GroundWindows

_JITTERS = (0.004, 0.08)  # m, of a tracker that measures in 3D
_RANGES = (4.0, 40.0)  # m from a camera
_STATED = 0.07  # the deviation that the lift states, as a share of the range
_ALONG, _ACROSS = (0.003, 0.03), (0.0007, 0.007)  # the part that changes from step to step, likewise
_MEMORY = (0.0, 0.85)  # correlation of the lift's error between steps


@dataclass(frozen=True)
class GroundAugmentation:
    """Each setting is the share of training windows that get the change, unless its help says otherwise."""

    mirror: float = setting(0.5, "Left and right swapped", low=0, high=1)
    backwards: float = setting(0.25, "Played in reverse; not among road users", low=0, high=0.9)
    scale: float = setting(0.2, "Standard deviation of the log of a random scale factor", low=0, high=1)
    jitter: float = setting(0.3, "With the noise of a 3D tracker", low=0, high=1)
    lift: float = setting(0.3, "With the noise of tracks lifted from one camera", low=0, high=1)
    shorten: float = setting(0.2, "With a history cut short", low=0, high=1)
    smooth: float = setting(0.0, "Among road users: smoothed by the tracker", low=0, high=1)
    noise: float = setting(0.0, "Among road users: with 1 to 25 cm of noise on every sample", low=0, high=1)
    slow: float = setting(0.0, "Among road users: at 5 or 2.5 Hz", low=0, high=1)
    mislabel: float = setting(
        0.0, "Among road users: the share of cyclists called pedestrians", low=0, high=1
    )


def augmented(
    windows: GroundWindows, future: Floats, options: GroundAugmentation, rng: np.random.Generator
) -> tuple[GroundWindows, Floats]:
    """Changed windows, and their (N, 12, 2) future in metres, which gets no noise."""
    count = len(windows)
    factors = np.exp(rng.normal(0, options.scale, (count, 1, 1))).repeat(2, -1)
    factors[rng.random(count) < options.mirror, :, 1] *= -1
    tracks = np.concatenate([windows.history[:, None], windows.others], 1) * factors[:, None]
    kind = rng.random(count)
    jittered, lifted = np.flatnonzero(kind < options.jitter), np.flatnonzero(kind >= 1 - options.lift)
    covariances = windows.covariances * factors * factors.transpose(0, 2, 1)
    deviations = _log_uniform(_JITTERS, len(jittered), rng)
    tracks[jittered] += deviations[:, None, None, None] * rng.standard_normal(
        tracks[jittered].shape, np.float32
    )
    # A tracker's covariance can be anything from zero to many times its real noise.
    stated = deviations * _log_uniform((0.5, 10), len(jittered), rng) * (rng.random(len(jittered)) < 0.3)
    covariances[jittered] = stated[:, None, None] ** 2 * np.eye(2)
    noise, covariances[lifted] = _lift_noise(len(lifted), tracks.shape[1], rng)
    tracks[lifted] += noise
    cut = rng.integers(MIN_HISTORY_STEPS, HISTORY_STEPS, count)
    lengths = np.where(rng.random(count) < options.shorten, np.minimum(windows.lengths, cut), windows.lengths)
    changed = replace(
        windows, history=tracks[:, 0], others=tracks[:, 1:], lengths=lengths, covariances=covariances
    )
    return changed, future * factors


def _lift_noise(count: int, agents: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """(N, agents, 8, 2) errors in m, mostly along the line of sight, and (N, 2, 2) stated covariances."""
    ranges, bearings = _log_uniform(_RANGES, count, rng), rng.uniform(0, 2 * np.pi, count)
    along = np.stack([np.cos(bearings), np.sin(bearings)], -1)
    axes = np.stack([along, along[:, ::-1] * (-1, 1)], 1)  # (N, 2, 2): along the line of sight, and across
    sizes = ranges[:, None] * np.stack([_log_uniform(share, count, rng) for share in (_ALONG, _ACROSS)], -1)
    errors = rng.standard_normal((HISTORY_STEPS, count, agents, 2), np.float32)
    memory = rng.uniform(*_MEMORY, (count, 1, 1))
    for step in range(1, HISTORY_STEPS):
        errors[step] = memory * errors[step - 1] + np.sqrt(1 - memory**2) * errors[step]
    noise = errors.transpose(1, 2, 0, 3).reshape(count, agents * HISTORY_STEPS, 2) @ (sizes[..., None] * axes)
    stated = along[:, :, None] * along[:, None] * (_STATED * ranges[:, None, None]) ** 2 + 0.01 * np.eye(2)
    # Tracks that another node has lifted may come without a covariance.
    return noise.reshape(count, agents, HISTORY_STEPS, 2), stated * (rng.random((count, 1, 1)) < 0.8)


def _log_uniform(bounds: tuple[float, float], count: int, rng: np.random.Generator) -> Floats:
    low, high = np.log(bounds)
    return np.exp(rng.uniform(low, high, count))
