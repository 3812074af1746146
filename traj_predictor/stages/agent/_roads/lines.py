"""From a drawn centreline to the line that drivers take, and their speeds in its bends."""

import math

import numpy as np

from traj_predictor.core._kernels import Points1, allocating_helper, helper, kernel
from traj_predictor.core._scalars import angle, copy_to, direction, norm, scale, total, weighted
from traj_predictor.core.arrays import Floats, Points

SPACING = 1.0  # m between a line's points

_SMOOTHING = (4.0, 4.0, 3.0, 3.0, 2.0)  # m over which a drawn lane's corners are rounded, round by round
_CUTTING = 0.5  # m from the drawn line before each round
_BEND_LENGTHS, _BEND_TIME = (4, 8, 16, 32), 1.0  # m; s that a bend must last in order to slow a vehicle
# m/s² sideways in a bend and of braking before it: what drivers choose, and what they seldom exceed.
_EASY, _HARD = (3.0, 1.2), (3.6, 3.5)


@kernel
def driven(drawn: Points1) -> tuple[Points, Floats]:
    """(P, 2) points in m with their directions, and the (P, 2) easy and hard speed limits in m/s.

    Drivers use the lane's width to straighten a centreline's corners and sidesteps. A limit is the speed from
    which braking reaches each later bend slowly enough.
    """
    points, last = drawn.copy(), len(drawn) - 1
    for metres in _SMOOTHING:
        for index, point in enumerate(drawn):
            offset = points[index] - point
            points[index] = point + offset * (_CUTTING / max(norm(offset), _CUTTING))
        points = _blurred(points, metres / SPACING)
    poses, yaws, limits = np.empty((last + 1, 2), np.complex128), np.empty(last + 1), np.empty((last + 1, 2))
    for index, point in enumerate(points):
        poses[index, 0], poses[index, 1] = (
            point,
            direction(points[min(index + 1, last)] - points[max(index - 1, 0)]),
        )
        yaws[index] = (
            yaws[index - 1] + angle(poses[index, 1] * poses[index - 1, 1].conjugate()) if index else 0
        )
    for column, (sideways, braking) in enumerate((_EASY, _HARD)):
        energy = math.inf
        for index in range(last, -1, -1):
            energy = min(energy + 2 * braking * SPACING, sideways / _felt_curvature(yaws, index))
            limits[index, column] = math.sqrt(energy)
    return poses, limits


@allocating_helper
def _blurred(points: Points, deviation: float) -> Points:
    """By a Gaussian of so many points. Past its ends, the line is mirrored in them."""
    margin, last = int(4 * deviation), len(points) - 1
    padded, weights = np.empty(len(points) + 2 * margin, np.complex128), np.empty(2 * margin + 1)
    copy_to(padded[margin:-margin], points)
    for step in range(margin + 1):
        padded[margin - step] = 2 * points[0] - padded[margin + step]
        padded[margin + last + step] = 2 * points[last] - padded[margin + last - step]
        weights[margin - step] = weights[margin + step] = math.exp(-((step / deviation) ** 2) / 2)
    scale(weights, 1 / total(weights))
    blurred = np.empty(len(points), np.complex128)
    for index, point in enumerate(points):
        blurred[index] = point + weighted(padded[index : index + len(weights)], weights, point)
    return blurred


@helper
def _felt_curvature(yaws: Floats, index: int) -> float:
    """Per metre. A driver cuts a kink that is short for the speed, so each length has its own say."""
    felt = 1e-5
    for length in _BEND_LENGTHS:
        half = round(length / SPACING / 2)
        own = abs(yaws[min(index + half, len(yaws) - 1)] - yaws[max(index - half, 0)]) / length
        if own * length**2 > _EASY[0] * _BEND_TIME**2 or length == _BEND_LENGTHS[-1]:
            felt = max(felt, own)
    return felt
