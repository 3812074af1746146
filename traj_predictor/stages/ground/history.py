"""From a tracker's many noisy samples to the few steps that the network takes."""

import numpy as np

from traj_predictor.core._kernels import Ints1, Points2, kernel
from traj_predictor.core._scalars import roughness
from traj_predictor.core.arrays import Floats, Ints, Points, as_points, pairs
from traj_predictor.features.social_stage.windows import HISTORY_STEPS, STEP

_PER_STEP = 4
_LAGS = 4  # samples over which a noisy track's displacements are averaged
_NOISY = 0.1  # m: at this roughness, the older displacements count half; 2 cm of noise give about as much
_SAMPLES = (HISTORY_STEPS - 1) * _PER_STEP + _LAGS
SAMPLE_STEP = STEP / _PER_STEP  # s
SAMPLE_TIMES = SAMPLE_STEP * np.arange(1 - _SAMPLES, 1)  # s


def steps_covered(lengths: Ints) -> Ints:
    """(N,): how many of the network's steps lie within the given numbers of samples."""
    return np.minimum((lengths - 1) // _PER_STEP + 1, HISTORY_STEPS)


def steadied_history(samples: Floats, lengths: Ints) -> Floats:
    """(N, 8, 2) positions in metres, from (N, S, 2) ones at `SAMPLE_TIMES`, of which the last (N,) were seen.

    Subsampling would give each frame different noise, and the paths would shake. So a noisy track's steps
    are averaged with those just before them. A smooth track stays as it is, and is not delayed.
    """
    return pairs(_steadied(as_points(samples), lengths))


@kernel
def _steadied(samples: Points2, lengths: Ints1) -> Points:
    history = np.empty((len(samples), HISTORY_STEPS), np.complex128)
    for row, points in enumerate(samples):
        first = max(_SAMPLES - lengths[row], 0)
        rough, history[row, -1] = roughness(points[first:]) ** 2, points[-1]
        for step in range(HISTORY_STEPS - 2, -1, -1):
            moved, whole = 0j, 0.0
            for lag in range(_LAGS):
                start = _PER_STEP * step + _LAGS - 1 - lag
                weight = rough / (rough + _NOISY**2) * (start >= first) if lag else 1.0
                moved, whole = moved + weight * (points[start + _PER_STEP] - points[start]), whole + weight
            history[row, step] = history[row, step + 1] - moved * (1 / whole)
    return history
