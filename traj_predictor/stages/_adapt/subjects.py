"""What learning needs to know of a frame's tracks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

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
        jitter = np.abs(np.diff(self.past, 2)).sum(1) / np.maximum(self.counts - 2, 1) * (self.counts > 2)
        earlier = self.past[:, np.maximum(self.past.shape[1] - 1 - _LAGS, 0)]
        gone = np.abs(self.past[:, -1:] - earlier).max(1)
        return np.clip(2 * (gone / (_STILL * self.units + _JITTER * jitter) - 1), 0, 1)


def numbered(names: list[tuple[str, ...]], known: dict[tuple[str, ...], int]) -> Ints:
    """(N,): each name's number in `known`, to which new names are added."""
    for name in sorted(set(names).difference(known)):
        known[name] = len(known)
    return np.array([known[name] for name in names], np.intp)


def grown(values: Floats, count: int) -> Floats:
    """With rows of zeros up to that count."""
    missing = count - len(values)
    return np.concatenate([values, np.zeros((missing, *values.shape[1:]))]) if missing else values
