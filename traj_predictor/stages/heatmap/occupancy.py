"""From heatmaps to the probability that some body covers each cell of a grid within a time span.

Maps say where an agent may be at each step, and not how it gets there. We assume that it keeps its
percentile: an agent at the 80th percentile of one map is at the 80th percentile of the next, along each axis.
Percentile bands then move in straight lines. The probability that a body covers a cell is the probability
that it covers it now, plus that one of its edges passes over it. Agents are assumed to be independent.
"""

import math

import cv2
import numpy as np
from scipy.special import ndtr

from traj_predictor.core._bodies import body_sizes
from traj_predictor.core.arrays import Floats
from traj_predictor.core.heatmaps import Occupancy, _square_around
from traj_predictor.core.history import resample
from traj_predictor.core.predictions import HeatmapPredictions

_RANKS = ndtr(np.linspace(-3, 3, 13))  # the borders of the bands
_MOST_PARTS = 4  # into which a step is cut, so that a fast body overlaps itself
_MOST_SAMPLES = 160  # along a side of one agent's patch
_FINEST = 0.5  # cells between those samples
_LONG = 1.5  # length over width, from which a body's heading matters


def occupancy_grid(
    predictions: HeatmapPredictions, centre: Floats, size: float, resolution: float, span: float
) -> Occupancy:
    """A square of `size` metres around a (3,) point on the ground, for the next `span` seconds."""
    corner, count = _square_around(centre, size, resolution)
    free = np.ones((count, count), np.float32)
    span = min(span / predictions.step, predictions.points.shape[2])  # in steps from here on
    steps = max(math.ceil(span - 1e-6), 1)
    bodies = body_sizes(predictions.labels, predictions.extents)
    yaws, cells = _along_bodies(predictions, bodies, steps)
    turns, starts = np.exp(1j * yaws), (predictions.positions[:, :2] - corner) @ (1, 1j)
    centres = (predictions.maps.centres[:, :steps] - predictions.positions[:, None, :2]) @ (1, 1j)
    borders, weights = _bands(cells, centres / turns[:, None], predictions.maps.resolutions[:, :steps])
    # In cells from here on. A body that touches a cell covers it, so each grows by one.
    borders, starts, halves = borders / resolution, starts / resolution, (bodies / resolution + 1) / 2
    outline = (count * np.array([0, 1, 1j, 1 + 1j]) - starts[:, None]) / turns[:, None]
    outline = np.stack([outline.real, outline.imag], 1)
    low = np.maximum(borders.min((1, 3)) - halves, outline.min(-1)) - 1
    high = np.minimum(borders.max((1, 3)) + halves, outline.max(-1)) + 1
    for row in np.flatnonzero((high - low > 2).all(1)):
        spacing = np.maximum((high[row] - low[row]) / _MOST_SAMPLES, _FINEST)
        samples = [
            np.arange(*each, dtype=np.float32)
            for each in zip(low[row], high[row] + spacing, spacing, strict=True)
        ]
        patch = _swept(borders[row], weights[row], halves[row], samples, span)
        _take_from(free, patch, starts[row] + turns[row] * complex(*low[row]), turns[row], spacing)
    return Occupancy(predictions.stamp, predictions.frame, np.append(corner, centre[2]), resolution, 1 - free)


def _along_bodies(predictions: HeatmapPredictions, bodies: Floats, steps: int) -> tuple[Floats, Floats]:
    """Each body's (N,) yaw and its maps turned to it. A long body that hardly moves keeps its heading."""
    maps = predictions.maps
    travel = np.hypot(*(predictions.points[:, 0, steps - 1] - predictions.positions[:, :2]).T)
    long = bodies.max(1) > _LONG * bodies.min(1)
    parked = long & (travel < bodies.max(1)) & np.isfinite(predictions.headings)
    cells = maps.cells[:, :steps].astype(np.float32)
    size = cells.shape[-1]
    for row in np.flatnonzero(parked):
        angle = math.degrees(predictions.headings[row] - maps.yaws[row])
        turn = cv2.getRotationMatrix2D(((size - 1) / 2,) * 2, angle, 1)
        cells[row] = [cv2.warpAffine(each, turn, (size, size)) for each in cells[row]]
    return np.where(parked, predictions.headings, maps.yaws), cells


def _bands(cells: Floats, centres: np.ndarray, resolutions: Floats) -> tuple[Floats, Floats]:
    """The (N, T + 1, 2, B + 1) borders of B bands along and across, and each crossing's (N, T, B, B) chance.

    Borders are metres from the present position, which comes first. The maps' (N, T) centres are complex.
    """
    count, steps, size, _ = cells.shape
    shares = np.stack([cells.sum(2), cells.sum(3)], 2).astype(float) + 1e-12
    ranks = np.pad(np.cumsum(shares / shares.sum(-1, keepdims=True), -1), [(0, 0)] * 3 + [(1, 0)])
    flat = ranks.reshape(-1, size + 1)
    edges = np.broadcast_to((np.arange(size + 1) - size / 2)[:, None], (*flat.shape, 1))
    borders = resample(flat, edges, _RANKS)[0].reshape(count, steps, 2, len(_RANKS))
    borders = borders * resolutions[..., None, None] + np.stack([centres.real, centres.imag], -1)[..., None]
    below = (_RANKS[:, None] - ranks[..., None, :-1]) / np.maximum(np.diff(ranks), 1e-15)[..., None, :]
    within = np.diff(np.clip(below, 0, 1).astype(np.float32), axis=-2)  # the share of each cell in each band
    weights = within[:, :, 1] @ cells @ within[:, :, 0].swapaxes(-1, -2)
    weights /= np.maximum(weights.sum((2, 3), keepdims=True), 1e-12)
    return np.pad(borders, [(0, 0), (1, 0), (0, 0), (0, 0)]), weights


def _swept(borders: Floats, weights: Floats, halves: Floats, samples: list[Floats], span: float) -> Floats:
    """One body's chance of covering each of (across, along) samples within `span` steps."""
    pace = (np.abs(np.diff(borders[..., len(_RANKS) // 2], axis=0)) / halves).max()
    times = np.linspace(0, span, len(weights) * min(int(pace) + 1, _MOST_PARTS) + 1)
    step = np.clip(np.ceil(times - 1e-6).astype(int) - 1, 0, len(weights) - 1)
    borders = borders[step] + (times - step)[:, None, None] * (borders[step + 1] - borders[step])
    (cover_x, entry_x), (cover_y, entry_y) = (
        _edges(borders[:, axis].astype(np.float32), float(halves[axis]), samples[axis]) for axis in (0, 1)
    )
    weights, width = weights[step[1:]], len(samples[1])
    patch = cover_y[0, :1].T * cover_x[0, :1]
    patch += (cover_y[1:] + cover_y[:-1]).reshape(-1, width).T @ np.vstack(weights @ entry_x / 2)
    patch += entry_y.reshape(-1, width).T @ np.vstack(weights @ (cover_x[1:] + cover_x[:-1]) / 2)
    return np.minimum(patch, 1)


def _edges(borders: Floats, half: float, samples: Floats) -> tuple[Floats, Floats]:
    """Along one axis: the (M + 1, B, U) chance that a band's body covers a sample, and that it comes to.

    The second is (M, B, U), for the moves between the (M + 1, B + 1) borders.
    """
    sharpness = 1 / np.maximum(np.diff(borders), samples[1] - samples[0])[..., None]
    middles = ((borders[:, 1:, None] + borders[:, :-1, None]) / 2 - samples) * sharpness + 0.5
    front, rear = (np.minimum(np.maximum(middles + side * sharpness, 0), 1) for side in (half, -half))
    return front - rear, np.maximum(front[1:] - front[:-1], 0) + np.maximum(rear[:-1] - rear[1:], 0)


def _take_from(free: Floats, patch: Floats, first: complex, turn: complex, spacing: Floats) -> None:
    """Lower the grid's chance of staying free by a patch, whose first sample is at `first`, in cells."""
    along, across = turn * spacing[0], 1j * turn * spacing[1]
    length, width = along * patch.shape[1], across * patch.shape[0]
    corners = first, first + length, first + width, first + length + width
    columns, rows = [each.real for each in corners], [each.imag for each in corners]
    left, top = max(int(min(columns)), 0), max(int(min(rows)), 0)
    part = free[top : max(int(max(rows)) + 1, 0), left : max(int(max(columns)) + 1, 0)]
    if part.size:
        first -= complex(left + 0.5, top + 0.5)
        matrix = np.array([[along.real, across.real, first.real], [along.imag, across.imag, first.imag]])
        part *= 1 - cv2.warpAffine(patch, matrix, part.shape[::-1])
