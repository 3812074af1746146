"""Every agent's possible paths on the risk's own time steps, those of missed agents included."""

import math
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._bodies import body_outlines
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.stages._paths import directions, dots

FAR = 3.0  # standard deviations, beyond which a mode cannot touch

_LEAST_MODE = 0.002  # a less likely mode is left out
_LEAST_VARIANCE = 1e-4  # m²
_PRESENT_SHARE = 0.25  # of the first step's covariance: that of the present position
_TURNING = 2.0  # m that a vehicle goes before its path, and not its heading, says which way it faces


@dataclass(frozen=True)
class Futures:
    """P modes of N agents at T steps from now. Places are relative to the robot's present place."""

    ids: list[str]  # N
    missed: Bools  # (N,)
    positions: Points  # (N,) m, now
    owners: Ints  # (P,) never falling
    weights: Floats  # (P,) each mode's probability
    means: Points  # (P, T) m
    covariances: Floats  # (P, T, 3) xx, xy and yy in m²
    headings: Points  # (P,) the way that the body faces now; 0 if unknown
    cores: Points  # (P,) m: see `body_outlines`
    radii: Floats  # (P,) m

    @classmethod
    def of(
        cls, groups: list[tuple[float, GroundPredictions]], times: Floats, origin: complex, reach: float
    ) -> "Futures":
        """From predictions that are each so many seconds old, at (T,) seconds from now.

        An agent that stays far beyond `reach` metres from the origin gets no modes.
        """
        parts, count = [], 0
        for age, predictions in groups:
            parts.append(_modes(predictions, age, times, origin, reach, count))
            count += len(predictions)
        ids = [track for _, predictions in groups for track in predictions.ids]
        return cls(ids, *(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))))

    @property
    def reaches(self) -> Floats:
        """(P,) m from a body's middle to its farthest point."""
        return np.abs(self.cores) + self.radii

    def axes(self, modes: Ints, steps: Ints) -> Points:
        """The way that some modes' bodies face at some steps. One that creeps keeps its heading."""
        reached, present = self.means[modes, steps], self.headings[modes]
        gone, move = reached - self.means[modes, 0], reached - self.means[modes, np.maximum(steps - 1, 0)]
        so_far = directions(gone + _TURNING * np.where(dots(gone, present) < 0, -present, present) + 1e-6)
        return directions(so_far + move * (np.abs(gone) > _TURNING) / (0.1 * _TURNING))


def _modes(
    predictions: GroundPredictions, age: float, times: Floats, origin: complex, reach: float, first: int
) -> tuple[np.ndarray, ...]:
    """The arrays of `Futures`. An old prediction is read further ahead, where its spread is wider."""
    points, steps = as_points(predictions.points), (times + age) / predictions.step
    positions, last = (
        as_points(predictions.positions[:, :2]) - origin,
        min(math.ceil(steps[-1] - 1e-6), points.shape[2]),
    )
    cores, radii = body_outlines(predictions.labels, predictions.extents)
    variances, likely = predictions.covariances[:, :, last - 1], predictions.probabilities >= _LEAST_MODE
    ways = np.abs(points[:, :, :last] - (positions + origin)[:, None, None]).max(2)
    ranges = (ways + FAR * np.sqrt(np.abs(variances[..., 0] + variances[..., 2]))) * max(steps[-1] / last, 1)
    near = (likely & (ranges > (np.abs(positions) - np.abs(cores) - radii - reach)[:, None])).any(1)
    owners, modes = np.nonzero(likely & near[:, None])
    weights = predictions.probabilities[owners, modes]
    means, covariances = (
        np.empty((len(owners), last + 1), np.complex64),
        np.empty((len(owners), last + 1, 3), np.float32),
    )
    means[:, 0], means[:, 1:] = positions[owners], points[owners, modes, :last] - origin
    covariances[:, 1:] = predictions.covariances[owners, modes, :last]
    covariances[:, 0] = _PRESENT_SHARE * covariances[:, 1]
    if age or len(steps) != last + 1 or abs(steps[1] - 1) > 1e-6:
        means, covariances = _at(means, steps), _at(covariances, steps)
    for axis in (0, 2):
        np.maximum(covariances[..., axis], _LEAST_VARIANCE, out=covariances[..., axis])
    if age:
        positions = _at(np.column_stack([positions, points[:, 0] - origin]), steps[:1])[:, 0]
    known = np.isfinite(predictions.headings[owners])
    return (
        np.full(len(predictions), age > 0),
        positions,
        owners + first,
        weights / np.bincount(owners, weights)[owners],
        means,
        covariances,
        np.exp(1j * np.where(known, predictions.headings[owners], 0)) * known,
        cores[owners],
        radii[owners],
    )


def _at(values: np.ndarray, steps: Floats) -> np.ndarray:
    """(P, T, ...) of (P, S, ...) values at (T,) fractional steps. Past the last, they change as before it."""
    before = np.minimum(steps.astype(int), values.shape[1] - 2)
    shares = (steps - before).astype(np.float32).reshape(-1, *[1] * (values.ndim - 2))
    return values[:, before] + shares * (values[:, before + 1] - values[:, before])
