"""Every agent's possible paths on the risk's own time steps, those of missed agents included."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core._bodies import body_outlines
from traj_predictor.core.arrays import Bools, Floats, Ints, Points
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.stages._paths import as_points, directions, dots

_LEAST_MODE = 0.002  # a less likely mode is left out
_LEAST_VARIANCE = 1e-4  # m²
_PRESENT_SHARE = 0.25  # of the first step's covariance: that of the present position
_TURNING = 2.0  # m that a vehicle goes before its path, and not its heading, says which way it faces
_FARTHEST = 1e6  # m: what is farther from the robot cannot touch it, and would overflow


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
    def of(cls, groups: list[tuple[float, GroundPredictions]], times: Floats, origin: complex) -> "Futures":
        """From predictions that are each so many seconds old, at (T,) seconds from now."""
        parts, count = [], 0
        for age, predictions in groups:
            parts.append(_modes(predictions, age, times, origin, count))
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
    predictions: GroundPredictions, age: float, times: Floats, origin: complex, first: int
) -> tuple[np.ndarray, ...]:
    """The arrays of `Futures`. An old prediction is read further ahead, where its spread is wider."""
    positions = as_points(predictions.positions[:, :2]) - origin
    likely = (predictions.probabilities >= _LEAST_MODE) & (np.abs(positions) < _FARTHEST)[:, None]
    owners, modes = np.nonzero(likely)
    weights = predictions.probabilities[owners, modes]
    weights = weights / np.bincount(owners, weights)[owners]
    means = np.column_stack([positions[owners], as_points(predictions.points[owners, modes]) - origin])
    covariances = predictions.covariances[owners, modes]
    covariances = np.concatenate([_PRESENT_SHARE * covariances[:, :1], covariances], 1).astype(np.float32)
    steps = (times + age) / predictions.step
    means, covariances = _at(means.astype(np.complex64), steps), _at(covariances, steps)
    covariances[..., ::2] = np.maximum(covariances[..., ::2], _LEAST_VARIANCE)
    if age:
        positions[owners[::-1]] = means[::-1, 0]  # where its likeliest mode has taken it
    headings = np.where(
        np.isfinite(predictions.headings), np.exp(1j * np.nan_to_num(predictions.headings)), 0
    )
    cores, radii = body_outlines(predictions.labels, predictions.extents)
    missed = np.full(len(predictions), age > 0)
    return (
        missed,
        positions,
        owners + first,
        weights,
        means,
        covariances,
        headings[owners],
        cores[owners],
        radii[owners],
    )


def _at(values: np.ndarray, steps: Floats) -> np.ndarray:
    """(P, T, ...) of (P, S, ...) values at (T,) fractional steps. Past the last, they change as before it."""
    if steps[-1] < values.shape[1] - 0.5 and np.abs(steps - np.arange(len(steps))).max() < 1e-6:
        return values[:, : len(steps)]
    before = np.minimum(steps.astype(int), values.shape[1] - 2)
    shares = (steps - before).astype(np.float32).reshape(-1, *[1] * (values.ndim - 2))
    return values[:, before] + shares * (values[:, before + 1] - values[:, before])
