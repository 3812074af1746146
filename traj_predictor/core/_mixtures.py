"""How well a mixture of Gaussians in the plane holds a point."""

import math
from functools import cache

import numpy as np

from traj_predictor.core._kernels import Floats1, Floats2, Floats3, Points1, Points2, helper, kernel
from traj_predictor.core._scalars import put
from traj_predictor.core.arrays import Floats, Points, as_points

COARSE_SAMPLES = 49  # which cut a Gaussian into rings of 2 %
FINE_SAMPLES = 499  # of 0.2 %

_LEAST_VARIANCE = 1e-6


def densities_and_levels(
    modes: Floats, covariances: Floats, probabilities: Floats, truth: Floats, samples: int
) -> tuple[Floats, Floats]:
    """(N,) log densities of the (N, 2) truth, and the probability of the smallest region that holds it.

    The mixture has (N, M, 2) means, (N, M, 3) covariances xx, xy and yy, and (N, M) probabilities.
    """
    return _densities_and_levels(
        as_points(modes - truth[:, None]), covariances, probabilities, *_spiral(samples)
    )


@cache
def _spiral(samples: int) -> tuple[Points, Floats]:
    """(S,) points of a standard Gaussian, and the rank from 0 to 1 of the mode that each is drawn from."""
    index = np.arange(1, samples + 1)
    # A Fibonacci spiral covers a Gaussian far more evenly than random points do.
    radii = np.sqrt(-2 * np.log(index / (samples + 1)))
    return radii * np.exp(1j * np.pi * (1 + 5**0.5) * index), index * 2**0.5 % 1


@kernel
def _densities_and_levels(
    means: Points2, covariances: Floats3, probabilities: Floats2, spiral: Points1, ranks: Floats1
) -> tuple[Floats, Floats]:
    """The truth is at the origin."""
    densities, levels, size = np.empty(len(means)), np.empty(len(means)), means.shape[1]
    # Each covariance's Cholesky factor [[a, 0], [b, c]], and the logarithm of its peak.
    shapes = np.empty((size, 4))
    for row, own in enumerate(means):
        top = -math.inf
        for mode, covariance in enumerate(covariances[row]):
            a = math.sqrt(max(covariance[0], _LEAST_VARIANCE))
            b = covariance[1] / a
            c = math.sqrt(max(covariance[2] - b * b, _LEAST_VARIANCE))
            put(shapes[mode], 0, (a, b, c, math.log(probabilities[row, mode] / (2 * math.pi * a * c))))
            top = max(top, _log_density(shapes, mode, -own[mode]))
        densities[row], denser = top + math.log(_density(shapes, own, 0j, top, math.inf)), 0
        for sample, point in enumerate(spiral):
            mode, below = 0, probabilities[row, 0]
            while mode < size - 1 and below < ranks[sample]:
                mode, below = mode + 1, below + probabilities[row, mode + 1]
            place = complex(
                shapes[mode, 0] * point.real, shapes[mode, 1] * point.real + shapes[mode, 2] * point.imag
            )
            denser += _density(shapes, own, own[mode] + place, densities[row], 1.0) > 1
        levels[row] = (denser + 1) / (len(spiral) + 1)
    return densities, levels


@helper
def _density(shapes: Floats, means: Points, point: complex, log_unit: float, enough: float) -> float:
    """The mixture's, as a multiple of a unit. The sum ends once it is above `enough`."""
    whole = 0.0
    for mode, mean in enumerate(means):
        part = _log_density(shapes, mode, point - mean) - log_unit
        whole += 0.0 if part < -30 else math.exp(part)
        if whole > enough:
            break
    return whole


@helper
def _log_density(shapes: Floats, mode: int, offset: complex) -> float:
    along = offset.real / shapes[mode, 0]
    return shapes[mode, 3] - (along**2 + ((offset.imag - shapes[mode, 1] * along) / shapes[mode, 2]) ** 2) / 2
