"""Confidences that planners can use: none too low to be heeded, and one path strictly the highest."""

import numpy as np

from traj_predictor.core._kernels import Bools1, Floats2, Floats3, Floats4, Ints2, Points3, helper, kernel
from traj_predictor.core._scalars import copy_to, falling_order, norm, total
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points, pairs
from traj_predictor.stages.ground.modes import Modes, _mix_spreads, _rows

HEEDED = 0.052  # Autoware's intersection module ignores paths under 0.05

_LEAD = 1.05  # times the runner-up's
_ROUNDS = 4
_OTHER_SPREAD = 30.0  # times the variance


@helper
def lead_by_first(weights: Floats, floors: Floats) -> None:
    """Turn (M,) weights into probabilities, at least the (M,) floors, of which the first is the highest."""
    for weight in weights[1:]:
        weights[0] = max(weights[0], _LEAD * weight)
    weights[0] = max(weights[0], 1e-30)
    # Raising those that are too low lowers the rest, so a few rounds settle who is held at the floor.
    scale = 1 / total(weights)
    for _ in range(_ROUNDS):
        left, free, before = 1.0, 0.0, scale
        for mode, weight in enumerate(weights):
            held = weight * before < floors[mode]
            left, free = left - floors[mode] * held, free + weight * (not held)
        scale = left / free
    for mode, weight in enumerate(weights):
        weights[mode] = floors[mode] if weight * before < floors[mode] else weight * scale


@kernel
def led_by_first(weights: Floats2, floors: Floats2) -> Floats:
    """(N, M): `lead_by_first` for each row."""
    result = weights.copy()
    for row in range(len(result)):
        lead_by_first(result[row], floors[row])
    return result


def merged(modes: Modes, rises: Floats, changed: Bools, distance: float) -> tuple[Modes, Floats]:
    """Of `changed` (N,) tracks, a mode that runs beside an earlier one gives it its probability."""
    if not changed.any():
        return modes, rises
    points = as_points(modes.points)
    weights, takers = _merged_weights(modes.probabilities, points, modes.covariances, changed, distance)
    size = max((weights > 0).sum(1).max(), 1)
    weights, points, covariances, rises = _ranked(
        weights, takers, modes.probabilities, points, _rows(modes.covariances), rises, size
    )
    return Modes(weights, pairs(points), covariances.reshape(*points.shape, 3)), rises


@kernel
def _merged_weights(
    probabilities: Floats2, points: Points3, covariances: Floats4, changed: Bools1, distance: float
) -> tuple[Floats, Ints]:
    """The (N, M) new probabilities, and the (N, M) mode that takes each."""
    weights, takers = np.zeros(probabilities.shape), np.empty(probabilities.shape, np.int64)
    size, middle = points.shape[1], points.shape[2] // 2
    floors, sizes = np.empty(size), np.empty(size)
    for row in range(len(weights)):
        for mode in range(size):
            takers[row, mode], sizes[mode] = (
                mode,
                covariances[row, mode, -1, 0] + covariances[row, mode, -1, 2],
            )
            for other in range(mode if changed[row] and probabilities[row, mode] else 0):
                free = takers[row, other] == other and probabilities[row, other] > 0
                near = norm(points[row, mode, -1] - points[row, other, -1]) < distance
                near = near and norm(points[row, mode, middle] - points[row, other, middle]) < distance
                # A vehicle at rest has a sharp mode and a wide one, which must stay apart.
                if free and near and sizes[mode] <= _OTHER_SPREAD * sizes[other]:
                    takers[row, mode] = other
                    break
            weights[row, takers[row, mode]] += probabilities[row, mode]
        if changed[row]:
            for mode in range(size):
                floors[mode] = HEEDED * (weights[row, mode] > HEEDED - 1e-6)
            lead_by_first(weights[row], floors)
    return weights, takers


@kernel
def _ranked(
    weights: Floats2,
    takers: Ints2,
    given: Floats2,
    points: Points3,
    covariances: Floats3,
    rises: Floats3,
    size: int,
) -> tuple[Floats, Points, Floats, Floats]:
    """The `size` likeliest modes. Each has the mean spread of those it took, by their `given` weights."""
    shape = len(weights), size, points.shape[2]
    odds, paths, heights = np.empty(shape[:2]), np.empty(shape, np.complex128), np.empty(shape)
    spreads = np.zeros((*shape[:2], covariances.shape[2]))
    for row in range(len(weights)):
        order = falling_order(weights[row])
        taker = order[0]
        for rank, mode in enumerate(order[:size]):
            odds[row, rank] = weights[row, mode]
            taker = mode if weights[row, mode] > 0 else taker  # padding repeats the last mode
            copy_to(paths[row, rank], points[row, taker])
            copy_to(heights[row, rank], rises[row, taker])
            _mix_spreads(spreads[row, rank], covariances[row], given[row], takers[row], taker)
    return odds, paths, spreads, heights
