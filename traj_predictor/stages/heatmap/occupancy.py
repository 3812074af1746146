"""From heatmaps to the probability that some body covers each cell of a grid within a time span.

Maps say where an agent may be at each step, and not how it gets there. We assume that it keeps its
percentile: an agent at the 80th percentile of one map is at the 80th percentile of the next, along each axis.
Percentile bands then move in straight lines. The probability that a body covers a cell is the probability
that it covers it now, plus that one of its edges passes over it. Agents are assumed to be independent.
"""

import math

import cv2
import numpy as np

from traj_predictor.core._bodies import body_sizes
from traj_predictor.core._kernels import (
    Changed,
    Floats2,
    Points1,
    Points2,
    Singles2,
    Singles4,
    kernel,
    unchecked_helper,
)
from traj_predictor.core._scalars import clipped, index_within
from traj_predictor.core.arrays import Floats, as_points
from traj_predictor.core.heatmaps import Occupancy, _square_around
from traj_predictor.core.predictions import HeatmapPredictions
from traj_predictor.stages.heatmap._sweep import bands, sweep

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
    centres = (
        as_points(predictions.maps.centres[:, :steps] - predictions.positions[:, None, :2]) / turns[:, None]
    )
    # In cells from here on. A body that touches a cell covers it, so each grows by one.
    sides, halves = predictions.maps.resolutions[:, :steps] / resolution, (bodies / resolution + 1) / 2
    _cover(free, cells, centres / resolution, sides, starts / resolution, turns, halves, span)
    return Occupancy(predictions.stamp, predictions.frame, np.append(corner, centre[2]), resolution, 1 - free)


def _along_bodies(predictions: HeatmapPredictions, bodies: Floats, steps: int) -> tuple[Floats, Floats]:
    """Each body's (N,) yaw and its maps turned to it. A long body that hardly moves keeps its heading."""
    maps = predictions.maps
    travel = np.hypot(*(predictions.points[:, 0, steps - 1] - predictions.positions[:, :2]).T)
    long = bodies.max(1) > _LONG * bodies.min(1)
    parked = long & (travel < bodies.max(1)) & np.isfinite(predictions.headings)
    cells = maps.cells[:, :steps].astype(np.float32) if parked.any() else maps.cells
    size = cells.shape[-1]
    for row in np.flatnonzero(parked):
        angle = math.degrees(predictions.headings[row] - maps.yaws[row])
        turn = cv2.getRotationMatrix2D(((size - 1) / 2,) * 2, angle, 1)
        cells[row] = [cv2.warpAffine(each, turn, (size, size)) for each in cells[row]]
    return np.where(parked, predictions.headings, maps.yaws), cells


@kernel
def _cover(
    free: Changed[Singles2],
    cells: Singles4,
    centres: Points2,
    sides: Floats2,
    starts: Points1,
    turns: Points1,
    halves: Floats2,
    span: float,
) -> None:
    """Lower the grid's chance of staying free by N bodies, at (N,) starts and with (N, 2) half sizes.

    The first T of their (H, H) maps have (N, T) cell sides, and centres from the body along its axes.
    """
    count = len(free)
    low, high, spacing = np.empty(2), np.empty(2), np.empty(2)
    for row, turn in enumerate(turns):
        middle = (complex(count, count) / 2 - starts[row]) * turn.conjugate()  # the grid's
        extent, reach = count / 2 * (abs(turn.real) + abs(turn.imag)), 0.0
        for step, centre in enumerate(centres[row]):
            reach = max(
                reach, max(abs(centre.real), abs(centre.imag)) + sides[row, step] * cells.shape[-1] / 2
            )
        if max(abs(middle.real) - halves[row, 0], abs(middle.imag) - halves[row, 1]) > extent + reach:
            continue
        borders, weights = bands(cells[row], centres[row], sides[row])
        for axis, place in enumerate((middle.real, middle.imag)):
            low[axis] = high[axis] = 0
            for step in range(len(borders)):
                low[axis], high[axis] = (
                    min(low[axis], borders[step, axis, 0]),
                    max(high[axis], borders[step, axis, -1]),
                )
            low[axis] = max(low[axis] - halves[row, axis], place - extent) - 1
            high[axis] = min(high[axis] + halves[row, axis], place + extent) + 1
            spacing[axis] = max((high[axis] - low[axis]) / _MOST_SAMPLES, _FINEST)
            for step in range(len(borders)):
                for border in range(borders.shape[2]):
                    borders[step, axis, border] -= low[axis]
        if high[0] - low[0] > 2 and high[1] - low[1] > 2:
            shape = (
                math.ceil((high[1] - low[1]) / spacing[1]) + 1,
                math.ceil((high[0] - low[0]) / spacing[0]) + 1,
            )
            patch = np.zeros(shape, np.float32)
            sweep(patch, borders, weights, halves[row], spacing, span)
            _take_from(free, patch, starts[row] + turn * complex(low[0], low[1]), turn, spacing)


@unchecked_helper
def _take_from(free: Floats, patch: Floats, first: complex, turn: complex, spacing: Floats) -> None:
    """Lower the grid's chance of staying free by a patch, whose first sample is at `first`."""
    height, width = patch.shape
    along, across = turn * (spacing[0] * width / 2), 1j * turn * (spacing[1] * height / 2)
    middle, count, per_x, per_y = first + along + across, len(free), 1 / spacing[0], 1 / spacing[1]
    wide, tall = abs(along.real) + abs(across.real), abs(along.imag) + abs(across.imag)
    for row in range(index_within(middle.imag - tall, count), index_within(middle.imag + tall + 1, count)):
        for column in range(
            index_within(middle.real - wide, count), index_within(middle.real + wide + 1, count)
        ):
            place = (complex(column + 0.5, row + 0.5) - first) * turn.conjugate()
            x, y = place.real * per_x, place.imag * per_y
            if 0 <= x < width - 1 and 0 <= y < height - 1:
                left, top = int(x), int(y)
                near = min(patch[top, left], 1) * (left + 1 - x) + min(patch[top, left + 1], 1) * (x - left)
                far = min(patch[top + 1, left], 1) * (left + 1 - x) + min(patch[top + 1, left + 1], 1) * (
                    x - left
                )
                free[row, column] *= clipped(1 - near - (far - near) * (y - top), 0.0, 1.0)
