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

    def take(self, rows: Bools) -> "Modes":
        """The agents that an (N,) mask picks."""
        return Modes(self.probabilities[rows], self.points[rows], self.covariances[rows])

    def finite(self) -> Bools:
        """(N,): the agents without a NaN or an infinity."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.isfinite(
                self.probabilities.sum(1) + self.points.sum((1, 2, 3)) + self.covariances.sum((1, 2, 3))
            )

    def ranked(self) -> "Modes":
        """Sorted by falling probability."""
        order = np.argsort(-self.probabilities, axis=1, kind="stable")
        rows = np.arange(len(order))[:, None]
        return Modes(*(values[rows, order] for values in vars(self).values()))

    def distinct(self, distance: float) -> "Modes":
        """Ranked modes, where one that ends within `distance` metres of a likelier one has joined it.

        The likelier one keeps its path, and gains the other's probability and its share of the spread.
        """
        modes = self.ranked()
        count, size = modes.probabilities.shape
        ends = modes.points[:, :, -1, 0] + 1j * modes.points[:, :, -1, 1]
        near = np.abs(ends[:, :, None] - ends[:, None]) < distance
        for mode in range(1, size):
            near[:, :, mode] &= ~near[:, mode, :mode].any(
                1, keepdims=True
            )  # one that joins takes in no other
        owners = near.argmax(2)
        shares = (owners[:, None] == np.arange(size)[:, None]) * modes.probabilities[:, None]
        probabilities = shares.sum(-1)
        shares /= np.maximum(probabilities, 1e-30)[..., None]
        covariances = shares @ modes.covariances.reshape(count, size, 3 * modes.points.shape[2])
        return Modes(probabilities, modes.points, covariances.reshape(modes.covariances.shape)).ranked()
