"""Mixtures of Gaussians, drawn as maps."""

import math

import numpy as np

from traj_predictor.core._kernels import (
    Bools1,
    Floats1,
    Floats2,
    Floats4,
    Ints1,
    Points3,
    kernel,
    unchecked_helper,
)
from traj_predictor.core._scalars import (
    EXPONENT_BIAS,
    MANTISSA_BITS,
    clipped,
    facing,
    variances_at,
)
from traj_predictor.core.arrays import Floats, Points

_DEVIATIONS = 7.0  # across a map
_LEAST_VARIANCE = 1e-6  # m²
_STEEPNESS = 1.7  # of the logistic curve that stands in for the normal CDF, which is far slower
_STEEPEST = 26.0  # octaves of odds: beyond them a share would only cost time, as a product that underflows
_POWER_OF_TWO = tuple(np.polyfit(np.linspace(0, 1, 65), np.exp2(np.linspace(0, 1, 65)), 6).astype(np.float32))


@kernel
def mixture_maps(
    probabilities: Floats2,
    points: Points3,
    covariances: Floats4,
    rows: Ints1,
    yaws: Floats1,
    wanted: Bools1,
    size: int,
) -> tuple[Points, Floats, Floats]:
    """The (N, T) centres and cell sides in m and the (N, T, size, size) cells, of the M modes in (N,) rows.

    The maps of those that are not `wanted` are left for the caller to fill.
    """
    count, (most, steps) = len(rows), points.shape[1:]
    centres, sides = np.zeros((count, steps), np.complex128), np.empty((count, steps))
    cells = np.empty((count, steps, size, size), np.float32)
    for agent, row in enumerate(rows):
        if not wanted[agent]:
            continue
        axis, modes, weights = facing(yaws[agent]), most, probabilities[row]
        while modes > 1 and weights[modes - 1] == 0:
            modes -= 1
        offsets, variances = np.empty(modes, np.complex128), np.empty(modes, np.complex128)
        below, shares = (
            np.empty((steps, 2, modes, size + 1), np.float32),
            np.empty((2, modes, size), np.float32),
        )
        for step in range(steps):
            for mode in range(modes):
                centres[agent, step] += weights[mode] * points[row, mode, step]
            spread = 0j  # along + i across
            for mode in range(modes):
                own = covariances[row, mode, step]
                offsets[mode] = offset = (points[row, mode, step] - centres[agent, step]) * axis.conjugate()
                variances[mode] = variances_at(own[0], own[1], own[2], axis) + _LEAST_VARIANCE * (1 + 1j)
                spread += weights[mode] * (variances[mode] + complex(offset.real**2, offset.imag**2))
            sides[agent, step] = side = math.sqrt(max(spread.real, spread.imag)) * _DEVIATIONS / size
            for mode in range(modes):
                _fill_odds(below[step, 0, mode], offsets[mode].real, variances[mode].real, side)
                _fill_odds(below[step, 1, mode], offsets[mode].imag, variances[mode].imag, side)
        _to_probabilities(below.ravel())
        for step in range(steps):
            _fill_shares(shares, below[step], weights)
            np.dot(shares[1].T, shares[0], cells[agent, step])
    return centres, sides, cells


@unchecked_helper
def _fill_odds(edges: Floats, offset: float, variance: float, side: float) -> None:
    """The odds in octaves that a Gaussian, offset from a row's middle, lies past each cell's edge."""
    slope = _STEEPNESS / math.log(2) * side / math.sqrt(variance)
    mean, fall = np.float32(offset / side + (len(edges) - 1) / 2), np.float32(slope)
    for edge in range(len(edges)):
        edges[edge] = fall * (mean - np.float32(np.int32(edge)))


@unchecked_helper
def _to_probabilities(values: Floats) -> None:
    """From octaves of odds to the probabilities against them. `exp` would take ten times as long."""
    for index in range(len(values)):
        octaves = clipped(values[index], np.float32(-_STEEPEST), np.float32(_STEEPEST))
        whole, odds = np.floor(octaves), _POWER_OF_TWO[0]
        for power in range(1, len(_POWER_OF_TWO)):
            odds = odds * (octaves - whole) + _POWER_OF_TWO[power]
        odds *= np.int32(np.int32(whole) + EXPONENT_BIAS << MANTISSA_BITS).view(np.float32)
        values[index] = np.float32(1) / (np.float32(1) + odds)


@unchecked_helper
def _fill_shares(shares: Floats, below: Floats, weights: Floats) -> None:
    """The (2, M, H) columns and rows, whose products sum to 1, from the shares below the edges."""
    whole = 0.0
    for mode in range(shares.shape[1]):
        whole += (
            weights[mode]
            * (below[0, mode, -1] - below[0, mode, 0])
            * (below[1, mode, -1] - below[1, mode, 0])
        )
    for axis in range(2):
        for mode in range(shares.shape[1]):
            factor, own, edges = (
                np.float32(weights[mode] / whole if axis else 1),
                shares[axis, mode],
                below[axis, mode],
            )
            for cell in range(len(own)):
                own[cell] = factor * clipped(edges[cell + 1] - edges[cell], np.float32(0), np.float32(1))
