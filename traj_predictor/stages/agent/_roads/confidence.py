"""Confidences that planners can use: none too low to be heeded, and one path strictly the highest."""

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.stages.ground.modes import Modes

HEEDED = 0.052  # Autoware's intersection module ignores paths under 0.05

_LEAD = 1.05  # times the runner-up's
_OTHER_SPREAD = 30.0  # times the variance


def led_by_first(weights: Floats, floors: Floats | None = None) -> Floats:
    """(N, M) probabilities from weights, at least the (N, M) floors, of which the first is the highest."""
    weights = weights.copy()
    weights[:, 0] = np.maximum(weights[:, 0], _LEAD * weights[:, 1:].max(1, initial=1e-30))
    weights /= weights.sum(1, keepdims=True)
    if floors is None:
        return weights
    # Raising those that are too low lowers the rest, so a few rounds settle who is held at the floor.
    held = weights < floors
    for _ in range(4):
        free = weights * ~held
        result = np.where(
            held, floors, free * (1 - (floors * held).sum(1, keepdims=True)) / free.sum(1)[:, None]
        )
        held |= result < floors
    return result


def merged(modes: Modes, rises: Floats, changed: Bools, distance: float) -> tuple[Modes, Floats]:
    """Of `changed` (N,) tracks, a mode that runs beside an earlier one gives it its probability."""
    rows, weights = np.flatnonzero(changed), modes.probabilities
    if not len(rows):
        return modes, rises
    marks = modes.points[rows][:, :, [modes.points.shape[2] // 2, -1]] @ (1, 1j)
    near = (np.abs(marks[:, :, None] - marks[:, None]) < distance).all(-1) & (weights[rows, None] > 0)
    # A vehicle at rest has a sharp mode and a wide one, which must stay apart.
    sizes = modes.covariances[rows, :, -1, ::2].sum(-1)
    near &= sizes[:, :, None] <= _OTHER_SPREAD * sizes[:, None]
    near |= np.eye(near.shape[1], dtype=bool)
    for mode in range(1, near.shape[1]):
        near[:, :, mode] &= ~near[:, mode, :mode].any(1, keepdims=True)
    shares = (near.argmax(2)[:, None] == np.arange(near.shape[1])[:, None]) * weights[rows, None]
    totals = shares.sum(2)
    spreads = shares @ modes.covariances[rows].reshape(*totals.shape, -1) / (totals[..., None] + 1e-30)
    modes.covariances[rows] = spreads.reshape(len(rows), *modes.covariances.shape[1:])
    weights[rows] = led_by_first(totals, HEEDED * (totals > HEEDED - 1e-6))
    order = np.argsort(-weights, axis=1, kind="stable")[:, : max((weights > 0).sum(1).max(), 1)]
    # Padding repeats the last mode.
    last = np.take_along_axis(order, (weights > 0).sum(1, keepdims=True) - 1, 1)
    cells = np.arange(len(order))[:, None], order
    padded = cells[0], np.where(weights[cells] > 0, order, last)
    return Modes(weights[cells], modes.points[padded], modes.covariances[padded]), rises[padded]
