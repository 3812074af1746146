"""From a tracker's many noisy samples to the few steps that the network takes."""

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.features.social_stage.windows import HISTORY_STEPS, STEP

_PER_STEP = 4
_LAGS = 4  # samples over which a noisy track's displacements are averaged
_NOISY = 0.1  # m: at this roughness, the older displacements count half; 2 cm of noise give about as much
_SAMPLES = (HISTORY_STEPS - 1) * _PER_STEP + _LAGS
SAMPLE_STEP = STEP / _PER_STEP  # s
SAMPLE_TIMES = SAMPLE_STEP * np.arange(1 - _SAMPLES, 1)  # s

# (7, lags): the sample at which each step's displacement starts, on time and then ever earlier.
_STARTS = _PER_STEP * np.arange(HISTORY_STEPS - 1)[:, None] + np.arange(_LAGS)[::-1]


def steps_covered(lengths: Ints) -> Ints:
    """(N,): how many of the network's steps lie within the given numbers of samples."""
    return np.minimum((lengths - 1) // _PER_STEP + 1, HISTORY_STEPS)


def steadied_history(samples: Floats, lengths: Ints) -> Floats:
    """(N, 8, 2) positions in metres, from (N, S, 2) ones at `SAMPLE_TIMES`, of which the last (N,) were seen.

    Subsampling would give each frame different noise, and the paths would shake. So a noisy track's steps
    are averaged with those just before them. A smooth track stays as it is, and is not delayed.
    """
    points = np.ascontiguousarray(samples, float).view(complex)[..., 0]
    seen = np.arange(_SAMPLES) >= _SAMPLES - lengths[:, None]
    # The third difference is near zero for a steady turn or a constant acceleration.
    roughness = (np.abs(np.diff(points, 3)) * seen[:, :-3]).sum(1) / np.maximum(lengths - 3, 1)
    weights = seen[:, _STARTS] * (roughness**2 / (roughness**2 + _NOISY**2))[:, None, None]
    weights[..., 0] = 1
    steps = ((points[:, _STARTS + _PER_STEP] - points[:, _STARTS]) * weights).sum(-1) / weights.sum(-1)
    history = points[:, -1:].repeat(HISTORY_STEPS, 1)
    history[:, :-1] -= steps[:, ::-1].cumsum(1)[:, ::-1]
    return history[..., None].view(float)
