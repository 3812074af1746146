"""What learning needs to know of a frame's tracks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from traj_predictor.core._kernels import Floats1, Ints1, Points2, helper, kernel
from traj_predictor.core._scalars import clipped, norm
from traj_predictor.core.arrays import Floats, Ints, Points
from traj_predictor.core.labels import USUAL_SIZES

_LAGS = np.array([4, 8, 16, 32])  # samples over which a track may show that it moves
_STILL = 0.1  # units
_JITTER = 1.5  # times the mean second difference, which white noise exceeds once in 200 samples


@dataclass(frozen=True)
class Subjects:
    """N tracks in a plane: the ground in metres, or the picture in pixels."""

    keys: list[str]
    labels: list[str]
    models: list[str]  # who predicts each
    past: Points  # (N, S) evenly spaced, up to the present
    counts: Ints  # (N,) how many of the last samples were seen; earlier ones repeat the oldest
    units: Floats  # (N,) a length that makes tracks comparable: a metre, or a box's height
    stated: Points | complex = np.nan  # (N,) velocities per second, as the tracker gives them; NaN without

    @cached_property
    def classes(self) -> list[str]:
        """The labels, of which all that are not road users count as one, so that memory is bounded."""
        return [label if label in USUAL_SIZES else "other" for label in self.labels]

    @cached_property
    def moving(self) -> Floats:
        """(N,): from 0 for a track that only jitters, to 1."""
        return _moving(self.past, self.counts, self.units)


def numbered(names: list[tuple[str, ...]], known: dict[tuple[str, ...], int]) -> Ints:
    """(N,): each name's number in `known`, to which new names are added."""
    if None in (numbers := list(map(known.get, names))):
        for name in sorted(set(names).difference(known)):
            known[name] = len(known)
        numbers = list(map(known.get, names))
    return np.array(numbers, np.intp)


def grown(values: Floats, count: int) -> Floats:
    """With rows of zeros up to that count."""
    missing = count - len(values)
    return np.concatenate([values, np.zeros((missing, *values.shape[1:]))]) if missing else values


@kernel
def _moving(past: Points2, counts: Ints1, units: Floats1) -> Floats:
    moving = np.empty(len(past))
    for row, track in enumerate(past):
        jitter = gone = 0.0
        for step in range(2, len(track) if counts[row] > 2 else 0):
            jitter += norm(track[step] - 2 * track[step - 1] + track[step - 2]) / (counts[row] - 2)
        for lag in _LAGS:
            gone = max(gone, norm(track[-1] - track[max(len(track) - 1 - lag, 0)]))
        moving[row] = clipped(2 * (gone / (_STILL * units[row] + _JITTER * jitter) - 1), 0.0, 1.0)
    return moving


@helper
def velocity_over(track: Points, count: int, samples: int, step: float) -> complex:
    """Over the last samples of a track, or over all `count` that were seen. They are `step` seconds apart."""
    lag = min(samples, max(count - 1, 1))
    return (track[-1] - track[-1 - lag]) * (1 / (lag * step))
