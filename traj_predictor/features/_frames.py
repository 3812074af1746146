"""From a network's outputs in each agent's own frame to metres in the fixed one.

A frame has an origin, an axis of length 1 or 0, and the metres of one unit along the axis and across it.
"""

import numpy as np

from traj_predictor.core._kernels import Floats1, Floats4, Points1, kernel
from traj_predictor.core._scalars import put
from traj_predictor.core.arrays import Floats, Points


@kernel
def world_points(paths: Floats4, origins: Points1, axes: Points1, along: Floats1, across: Floats1) -> Points:
    """(N, M, T) from (N, M, T, 2) units. Without an axis, every path stays at the origin."""
    points = np.empty(paths.shape[:3], np.complex128)
    for row, origin in enumerate(origins):
        own, local = points[row].ravel(), paths[row].ravel()
        for index in range(len(own)):
            offset = complex(along[row] * local[2 * index], across[row] * local[2 * index + 1])
            own[index] = origin + axes[row] * offset
    return points


@kernel
def world_covariances(spread: Floats4, axes: Points1, along: Floats1, across: Floats1) -> Floats:
    """(N, M, T, 3) xx, xy and yy in m², from (N, M, T, 2) deviations. Without an axis, they are round."""
    covariances = np.empty((*spread.shape[:3], 3))
    for row, axis in enumerate(axes):
        own, local = covariances[row].ravel(), spread[row].ravel()
        for index in range(len(own) // 3):
            first, second = (along[row] * local[2 * index]) ** 2, (across[row] * local[2 * index + 1]) ** 2
            mean, excess = (first + second) / 2, axis * axis * ((first - second) / 2)
            put(own, 3 * index, (mean + excess.real, excess.imag, mean - excess.real))
    return covariances
