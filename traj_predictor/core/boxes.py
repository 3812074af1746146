"""Arithmetic on boxes. The last axis holds corners (x1, y1, x2, y2) unless a name says otherwise."""

import numpy as np

from traj_predictor.core.arrays import Floats

_TO_CENTRED = np.array([[0.5, 0, -1, 0], [0, 0.5, 0, -1], [0.5, 0, 1, 0], [0, 0.5, 0, 1]])
_TO_CORNERS = np.linalg.inv(_TO_CENTRED)


def to_centred(corners: Floats) -> Floats:
    """(x1, y1, x2, y2) to (centre x, centre y, width, height)."""
    return _mixed(corners, _TO_CENTRED)


def to_corners(centred: Floats) -> Floats:
    """(centre x, centre y, width, height) to (x1, y1, x2, y2)."""
    return _mixed(centred, _TO_CORNERS)


def centres(corners: Floats) -> Floats:
    """(..., 2): x and y of each box's centre."""
    return (corners[..., :2] + corners[..., 2:]) / 2


def overlap(first: Floats, second: Floats) -> Floats:
    """(A, B): intersection over union of (A, 4) and (B, 4) boxes."""
    low = np.maximum(first[:, None, :2], second[None, :, :2])
    high = np.minimum(first[:, None, 2:], second[None, :, 2:])
    shared = np.maximum(high - low, 0).prod(-1)
    areas = [to_centred(boxes)[:, 2:].prod(-1) for boxes in (first, second)]
    return shared / np.maximum(areas[0][:, None] + areas[1] - shared, 1e-9)


def _mixed(boxes: Floats, matrix: Floats) -> Floats:
    # One flat product is several times as fast as slicing a last axis of four.
    kind = np.promote_types(boxes.dtype, np.float32)
    return (boxes.reshape(-1, 4) @ matrix.astype(kind)).reshape(boxes.shape)
