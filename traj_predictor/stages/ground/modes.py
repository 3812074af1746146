"""Futures with probabilities, as the agent stage's predictors give them."""

import math
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import Floats2, Floats3, Floats4, Points3, helper, kernel
from traj_predictor.core._scalars import add_to, copy_to, falling_order, norm, total
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points, pairs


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
        return _finite(self.probabilities, self.points, self.covariances)

    def ranked(self) -> "Modes":
        """Sorted by falling probability."""
        order = np.argsort(-self.probabilities, axis=1, kind="stable")
        rows = np.arange(len(order))[:, None]
        return Modes(*(values[rows, order] for values in vars(self).values()))

    def distinct(self, distance: float) -> "Modes":
        """Ranked modes. A mode that ends within `distance` metres of a likelier one is merged into it.

        The likelier one keeps its path, and gains the other's probability and its share of the spread.
        """
        probabilities, points, spreads = _distinct(
            self.probabilities, as_points(self.points), _rows(self.covariances), distance
        )
        return Modes(probabilities, pairs(points), spreads.reshape(self.covariances.shape))


def _rows(covariances: Floats) -> Floats:
    """(N, M, 3 T) of (N, M, T, 3), for kernels that treat a path's numbers alike."""
    count, size, steps, parts = covariances.shape
    return covariances.reshape(count, size, steps * parts)


@kernel
def _finite(probabilities: Floats2, points: Floats4, covariances: Floats4) -> Bools:
    finite = np.empty(len(points), np.bool_)
    for row in range(len(points)):
        finite[row] = math.isfinite(
            total(probabilities[row]) + total(points[row].ravel()) + total(covariances[row].ravel())
        )
    return finite


@kernel
def _distinct(
    probabilities: Floats2, points: Points3, covariances: Floats3, distance: float
) -> tuple[Floats, Points, Floats]:
    odds, paths, spreads = (
        np.empty(probabilities.shape),
        np.empty(points.shape, np.complex128),
        np.zeros(covariances.shape),
    )
    size = points.shape[1]
    for row in range(len(odds)):
        order, takers, totals = falling_order(probabilities[row]), np.empty(size, np.int64), np.zeros(size)
        for rank, mode in enumerate(order):
            takers[mode] = mode
            for other in order[:rank]:
                # A mode that was merged into another cannot absorb further modes.
                if takers[other] == other and norm(points[row, mode, -1] - points[row, other, -1]) < distance:
                    takers[mode] = other
                    break
            totals[takers[mode]] += probabilities[row, mode]
        for rank, taker in enumerate(falling_order(totals)):
            odds[row, rank] = totals[taker]
            copy_to(paths[row, rank], points[row, taker])
            _mix_spreads(spreads[row, rank], covariances[row], probabilities[row], takers, taker)
    return odds, paths, spreads


@helper
def _mix_spreads(mean: Floats, covariances: Floats, weights: Floats, takers: Ints, taker: int) -> None:
    """Add to zeros the mean of those of one agent's (M, 3 T) covariances that a mode has taken."""
    whole = 0.0
    for mode, weight in enumerate(weights):
        whole += weight * (takers[mode] == taker)
    for mode, weight in enumerate(weights):
        if takers[mode] == taker:
            add_to(mean, covariances[mode], weight / whole if whole else 1.0)
