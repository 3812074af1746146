"""Mixtures of Gaussians, drawn as maps."""

import math

import numpy as np

from traj_predictor.core._kernels import Bools1, Floats1, Floats2, Floats4, Points3, kernel, unchecked_helper
from traj_predictor.core._scalars import facing, index_within, scale, variances_at
from traj_predictor.core.arrays import Floats, Points

_DEVIATIONS = 7.0  # across a map
_LEAST_VARIANCE = 1e-6  # m²
_STEEPNESS = 1.7  # of the logistic curve that stands in for the normal CDF, which is far slower
_NOTHING = 1e-8  # of a mode: less would only cost time, as a product that underflows


@kernel
def mixture_maps(
    probabilities: Floats2, points: Points3, covariances: Floats4, yaws: Floats1, wanted: Bools1, size: int
) -> tuple[Points, Floats, Floats]:
    """The (N, T) centres and cell sides in m and the (N, T, size, size) cells, of N agents' M modes.

    The maps of those that are not `wanted` are left for the caller to fill.
    """
    count, most, steps = points.shape
    centres, sides = np.zeros((count, steps), np.complex128), np.empty((count, steps))
    cells = np.empty((count, steps, size, size), np.float32)
    columns, rows = np.empty((most, size), np.float32), np.empty((most, size), np.float32)
    offsets, variances = np.empty(most, np.complex128), np.empty(most, np.complex128)
    for agent, weights in enumerate(probabilities):
        if not wanted[agent]:
            continue
        axis, modes = facing(yaws[agent]), most
        while modes > 1 and weights[modes - 1] == 0:
            modes -= 1
        for step in range(steps):
            for mode in range(modes):
                centres[agent, step] += weights[mode] * points[agent, mode, step]
            spread, whole = 0j, 0.0  # along + i across
            for mode in range(modes):
                offsets[mode] = offset = (points[agent, mode, step] - centres[agent, step]) * axis.conjugate()
                xx, xy, yy = (
                    covariances[agent, mode, step, 0],
                    covariances[agent, mode, step, 1],
                    covariances[agent, mode, step, 2],
                )
                variances[mode] = variances_at(xx, xy, yy, axis) + _LEAST_VARIANCE * (1 + 1j)
                spread += weights[mode] * (variances[mode] + complex(offset.real**2, offset.imag**2))
            sides[agent, step] = side = math.sqrt(max(spread.real, spread.imag)) * _DEVIATIONS / size
            for mode in range(modes):
                along = _shares(columns[mode], offsets[mode].real, variances[mode].real, side, 1.0)
                whole += along * _shares(
                    rows[mode], offsets[mode].imag, variances[mode].imag, side, weights[mode]
                )
            scale(rows[:modes].ravel(), np.float32(1 / whole))
            np.dot(rows[:modes].T, columns[:modes], cells[agent, step])
    return centres, sides, cells


@unchecked_helper
def _shares(shares: Floats, offset: float, variance: float, side: float, weight: float) -> float:
    """Fill in a Gaussian's weight in each cell of a row, from whose middle it is offset. Gives the sum."""
    size, slope, mean = len(shares), _STEEPNESS * side / math.sqrt(variance), offset / side + len(shares) / 2
    own = index_within(mean, size - 1)
    # From its own cell outwards, each edge's exponential is a multiple of the one before.
    growth, whole = math.exp(min(slope, 50.0)), 0.0
    left, right = math.exp(slope * (mean - own)), math.exp(slope * (own + 1 - mean))
    shares.fill(0)
    shares[own] = weight * max(1 - 1 / (1 + left) - 1 / (1 + right), 0.0)
    for odds, stop, onward in ((left, -1, -1), (right, size, 1)):
        beyond = 1 / (1 + odds)
        for cell in range(own + onward, stop, onward):
            if beyond < _NOTHING:
                break
            odds *= growth
            before, beyond = beyond, 1 / (1 + odds)
            shares[cell] = weight * (before - beyond)
        whole += beyond
    return weight * (1 - whole)
