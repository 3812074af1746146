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
        """Ranked modes. A mode that ends within `distance` metres of a likelier one is merged into it.

        The likelier one keeps its path, and gains the other's probability and its share of the spread.
        """
        count, size, steps, _ = self.points.shape
        order = np.argsort(-self.probabilities, axis=1, kind="stable")
        rows = np.arange(count)[:, None]
        ends = (self.points[:, :, -1] @ (1, 1j))[rows, order]
        near = np.abs(ends[:, :, None] - ends[:, None]) < distance
        if near.sum() == count * size:
            return self.ranked()
        for mode in range(1, size):
            # A mode that was merged into another cannot absorb further modes.
            near[:, :, mode] &= ~near[:, mode, :mode].any(1, keepdims=True)
        shares = np.zeros((count, size, size))  # by the mode that takes, and the one that is taken
        shares[rows, order[rows, near.argmax(2)], order] = self.probabilities[rows, order]
        probabilities = shares.sum(-1)
        shares /= np.maximum(probabilities, 1e-30)[..., None]
        covariances = shares @ self.covariances.reshape(count, size, 3 * steps)
        return Modes(probabilities, self.points, covariances.reshape(self.covariances.shape)).ranked()
