"""A grid of where agents will be at the time when the robot could be there."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points
from traj_predictor.stages._paths import directions
from traj_predictor.stages.risk._futures import Futures
from traj_predictor.stages.risk._touch import normal_share

_RING = 2  # steps of arrival that are drawn together, and by which a body is swept to each side
_MOST_PAIRS = 100_000  # of cells and boxes, at a time


@dataclass(frozen=True)
class _Boxes:
    """What B bodies sweep around each of R times. Complex sizes are along and across a box."""

    owners: Ints  # (B,) never falling
    weights: Floats  # (B,)
    centres: Points  # (R, B) m
    turns: Points  # (R, B) into the box's axes
    halves: Points  # (R, B) m
    deviations: Points  # (R, B) m


def arrival_grid(
    futures: Futures, cells: Points, resolution: float, places: Points, times: Floats, speed: float
) -> Floats:
    """(C,): the probability that a body covers each of (C,) cells around the time that the robot gets there.

    The robot is at its (T,) `places` at (T,) seconds. It leaves them for other cells at `speed` m/s.
    All places are relative to its present one.
    """
    result = np.zeros(len(cells), np.float32)
    if not len(futures.owners):
        return result
    boxes = _swept(futures, np.arange(0, len(times) + 1, _RING).clip(0, len(times) - 1), resolution)
    by_agent = ((boxes.owners[:, None] == np.unique(boxes.owners)) * boxes.weights[:, None]).astype(
        np.float32
    )
    near = np.flatnonzero(np.abs(cells) <= speed * times[-1] + resolution)
    for own in np.array_split(near, len(near) * max(len(boxes.owners), len(times)) // _MOST_PAIRS + 1):
        distances = np.abs(cells[own] - places.astype(np.complex64)[:, None])
        arrivals = np.hypot(times[distances.argmin(0)], distances.min(0) / speed)
        rings = np.rint(arrivals / times[1] / _RING).astype(int)
        own, rings = own[rings < len(boxes.centres)], rings[rings < len(boxes.centres)]
        halves, deviations = boxes.halves.take(rings, 0), boxes.deviations.take(rings, 0)
        offsets = (cells[own, None] - boxes.centres.take(rings, 0)) * boxes.turns.take(rings, 0) - halves
        # Both axes at once, as the real and the imaginary parts.
        shares = normal_share(
            offsets.view(np.float32), 2 * halves.view(np.float32), deviations.view(np.float32)
        )
        result[own] = 1 - np.prod(1 - np.minimum(by_agent.T @ (shares[:, ::2] * shares[:, 1::2]).T, 1), 0)
    return result


def _swept(futures: Futures, middles: Ints, resolution: float) -> _Boxes:
    """Around (R,) steps. A person's modes are a fan, so they are joined in one box; a vehicle's are not."""
    begins = (np.diff(futures.owners, prepend=-1) > 0) | (futures.cores != 0)
    firsts, weights = np.flatnonzero(begins), futures.weights.astype(np.float32)
    totals = np.add.reduceat(weights, firsts)

    def joined(values: Points) -> Points:
        return np.add.reduceat(values * weights, firsts, -1) / totals

    steps = np.clip(middles + np.array([[-_RING], [0], [_RING]]), 0, futures.means.shape[1] - 1)
    starts, means, ends = joined(futures.means.T[steps])
    apart = futures.means.T[middles] - means[:, begins.cumsum() - 1]
    xx, xy, yy = futures.covariances.T[:, middles]
    # A covariance as its mean variance, and as the complex number by which it is oval.
    spread, oval = joined(xx + yy + np.abs(apart) ** 2) / 2, joined(xx - yy + 2j * xy + apart**2) / 2
    cores, turns = futures.cores[firsts], directions(ends - starts + 1e-6).conj()
    if cores.any():
        turns = np.where(cores == 0, turns, futures.axes(firsts, middles[:, None]).conj())
    moves, longer = (ends - starts) * turns, (oval * turns**2).real
    halves = (
        cores
        + (futures.radii[firsts] + resolution / 2) * (1 + 1j)
        + (np.abs(moves.real) + 1j * np.abs(moves.imag)) / 2
    )
    deviations = np.sqrt(np.maximum(spread + longer, 1e-6)) + 1j * np.sqrt(np.maximum(spread - longer, 1e-6))
    arrays = (
        np.ascontiguousarray(each, np.complex64) for each in ((starts + ends) / 2, turns, halves, deviations)
    )
    return _Boxes(futures.owners[firsts], totals, *arrays)
