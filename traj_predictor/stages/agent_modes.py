"""Futures with probabilities, as the agent stage's predictors give them."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats


@dataclass(frozen=True)
class Modes:
    """N agents with M paths of T steps, in a fixed frame."""

    probabilities: Floats  # (N, M)
    points: Floats  # (N, M, T, 2) float64 m
    covariances: Floats  # (N, M, T, 3) xx, xy and yy in m²

    def finite(self) -> Bools:
        """(N,): the agents without a NaN or an infinity."""
        parts = [np.isfinite(values).all(tuple(range(1, values.ndim))) for values in vars(self).values()]
        return np.all(parts, 0)

    def ranked(self) -> "Modes":
        """Sorted by falling probability."""
        order = np.argsort(-self.probabilities, axis=1, kind="stable")
        rows = np.arange(len(order))[:, None]
        return Modes(*(values[rows, order] for values in vars(self).values()))

    def distinct(self, distance: float) -> "Modes":
        """Ranked modes, where one that never leaves a likelier one by `distance` metres has joined it.

        The likelier one keeps its path, and gains the other's probability and its share of the spread.
        """
        modes = self.ranked()
        count, size = modes.probabilities.shape
        x, y = modes.points[..., 0], modes.points[..., 1]
        gaps = ((x[:, :, None] - x[:, None]) ** 2 + (y[:, :, None] - y[:, None]) ** 2).max(-1)
        owners = np.tile(np.arange(size), (count, 1))
        for mode in range(1, size):
            near = (gaps[:, mode, :mode] < distance**2) & (owners[:, :mode] == np.arange(mode))
            owners[:, mode] = np.where(near.any(1), near.argmax(1), mode)
        shares = (owners[:, None] == np.arange(size)[:, None]) * modes.probabilities[:, None]
        probabilities = shares.sum(-1)
        shares /= np.maximum(probabilities, 1e-30)[..., None]
        covariances = shares @ modes.covariances.reshape(count, size, 3 * x.shape[-1])
        return Modes(probabilities, modes.points, covariances.reshape(modes.covariances.shape)).ranked()
