"""Changing N boxes' (N, M, F, 4) float32 paths of corners in pixels, in place."""

import numpy as np

from traj_predictor.core._kernels import (
    Bools1,
    Changed,
    Floats1,
    Floats2,
    Points2,
    Singles3,
    Singles4,
    helper,
    kernel,
    unchecked_helper,
)
from traj_predictor.core._scalars import Real, add_to, clipped, put
from traj_predictor.core.arrays import Bools, Floats, Points


def hold_in_view(paths: Floats, boxes: Floats, rows: Bools, picture: tuple[int, int]) -> None:
    """`held_in_view` for the (N,) chosen rows."""
    _hold(paths, boxes, rows, np.array(picture, float))


@kernel
def shift_paths(paths: Changed[Singles4], shifts: Points2) -> None:
    """Move all of a box's paths by its (N, F) shifts."""
    for row, own in enumerate(shifts):
        corners = np.empty(4 * len(own), np.float32)
        for step, shift in enumerate(own):
            put(corners, 4 * step, (shift.real, shift.imag, shift.real, shift.imag))
        for mode in range(paths.shape[1]):
            add_to(paths[row, mode].ravel(), corners, np.float32(1))


@kernel
def centres_of(paths: Singles4, probabilities: Floats2) -> tuple[Points, Points]:
    """The (N, F) centres of the first path, and the mean of those of the (N, M - 1) modes after it."""
    shape = len(paths), paths.shape[2]
    best, mean = np.empty(shape, np.complex128), np.empty(shape, np.complex128)
    for row in range(len(paths)):
        first, mixed = paths[row, 0].ravel(), np.zeros(4 * shape[1])
        for mode, probability in enumerate(probabilities[row], 1):
            add_to(mixed, paths[row, mode].ravel(), probability)
        for step in range(shape[1]):
            best[row, step], mean[row, step] = _centre(first, 4 * step), _centre(mixed, 4 * step)
    return best, mean


@kernel
def widen(spread: Changed[Singles4], zoom: Singles3, added: Singles3) -> None:
    """Magnify (N, M, F, 2) deviations by (N, M, F), and add (N, F, 2) px²."""
    for row in range(len(spread)):
        for mode in range(spread.shape[1]):
            _widen(spread[row, mode], zoom[row, mode], added[row])


@unchecked_helper
def _widen(spread: Floats, zoom: Floats, added: Floats) -> None:
    assert spread.shape == added.shape == (len(zoom), 2)
    for step in range(len(zoom)):
        for axis in range(2):
            own = spread[step, axis] * zoom[step]
            spread[step, axis] = np.sqrt(own * own + added[step, axis])


@helper
def _centre(corners: Floats, first: int) -> complex:
    return (complex(corners[first], corners[first + 1]) + complex(corners[first + 2], corners[first + 3])) * (
        0.5 + 0j
    )


@kernel
def _hold(paths: Changed[Singles4], boxes: Floats2, rows: Bools1, picture: Floats1) -> None:
    for row, box in enumerate(boxes):
        if rows[row]:
            low = np.float32(min(box[0], 0.0)), np.float32(min(box[1], 0.0))
            high = np.float32(max(box[2], picture[0])), np.float32(max(box[3], picture[1]))
            _clip(paths[row].ravel(), low, high)


@unchecked_helper
def _clip(corners: Floats, low: tuple[Real, Real], high: tuple[Real, Real]) -> None:
    """Each box keeps a pixel's width and height."""
    one = np.float32(1)
    for box in range(len(corners) // 4):
        for axis in range(2):
            corners[4 * box + axis] = clipped(corners[4 * box + axis], low[axis], high[axis] - one)
            corners[4 * box + axis + 2] = clipped(corners[4 * box + axis + 2], low[axis] + one, high[axis])
