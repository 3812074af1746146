"""A grid of where agents will be at the time when the robot could be there."""

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points
from traj_predictor.stages._paths import directions
from traj_predictor.stages.risk._futures import Futures
from traj_predictor.stages.risk._touch import normal_share

_RING = 2  # steps of arrival that are drawn together
_LEAST_WEIGHT = 0.02  # a less likely mode is not drawn
_FAR = 2.5  # standard deviations


def arrival_grid(
    futures: Futures, cells: Points, resolution: float, places: Points, times: Floats, speed: float
) -> Floats:
    """(C,): the probability that a body covers each of (C,) cells around the time that the robot gets there.

    The robot is at its (T,) `places` at (T,) seconds. It leaves them for other cells at `speed` m/s.
    All places are relative to its present one.
    """
    result, reach = np.zeros(len(cells), np.float32), max(speed * times[-1], float(np.abs(places).max()))
    near = np.flatnonzero(np.abs(cells) <= reach + resolution)
    cells = cells[near].astype(np.complex64)
    distances = np.abs(cells[:, None] - places.astype(np.complex64))
    arrivals = np.hypot(times[distances.argmin(1)], distances.min(1) / speed)
    rings = np.rint(arrivals / times[1] / _RING).astype(int)
    middles = np.minimum(_RING * np.arange(len(times) // _RING + 1), len(times) - 1)
    drawn = np.flatnonzero(futures.weights >= _LEAST_WEIGHT)
    centres, turns, halves, deviations = _sweeps(futures, drawn, middles, resolution)
    ranges, margins = np.abs(centres), np.abs(halves + _FAR * deviations)
    for ring in range(len(middles)):
        own = np.flatnonzero(rings == ring)
        spans = np.abs(cells[own])
        inner, outer = spans.min(initial=np.inf), spans.max(initial=-np.inf)
        rows = np.flatnonzero((ranges[ring] - margins[ring] < outer) & (ranges[ring] + margins[ring] > inner))
        if len(rows):
            offsets = (cells[own] - centres[ring, rows, None]) * turns[ring, rows, None]
            half, deviation = halves[ring, rows, None], deviations[ring, rows, None]
            along, across = offsets.real - half.real, offsets.imag - half.imag
            covers = normal_share(along, 2 * half.real, deviation.real)
            covers *= normal_share(across, 2 * half.imag, deviation.imag)
            owners = futures.owners[drawn[rows]]
            shares = (np.unique(owners)[:, None] == owners) * futures.weights[drawn[rows]].astype(np.float32)
            result[near[own]] = 1 - np.prod(1 - np.minimum(shares @ covers, 1), 0)
    return result


def _sweeps(futures: Futures, modes: Ints, middles: Ints, resolution: float) -> tuple[Points, ...]:
    """The box that each of P modes sweeps from a ring before to a ring after each of R steps, all (R, P).

    That is its centre, the turn to its axes, its half sides, and the deviations along them.
    """
    last = futures.means.shape[1] - 1
    starts, ends = (
        futures.means[modes, np.clip(middles + side, 0, last)[:, None]] for side in (-_RING, _RING)
    )
    cores, moves = futures.cores[modes], ends - starts
    axes = directions(moves + 1e-6)
    if cores.any():
        axes = np.where(cores == 0, axes, futures.axes(modes, middles[:, None]))
    moves = moves * axes.conj()
    halves = (
        cores
        + (futures.radii[modes] + resolution / 2) * (1 + 1j)
        + (np.abs(moves.real) + 1j * np.abs(moves.imag)) / 2
    )
    xx, xy, yy = np.moveaxis(futures.covariances[modes, middles[:, None]], -1, 0)
    along = np.maximum(xx * axes.real**2 + 2 * xy * axes.real * axes.imag + yy * axes.imag**2, 1e-6)
    deviations = np.sqrt(along) + 1j * np.sqrt(np.maximum(xx + yy - along, 1e-6))
    return tuple(each.astype(np.complex64) for each in ((starts + ends) / 2, axes.conj(), halves, deviations))
