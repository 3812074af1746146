"""Boxes as the association follows them: the centre in pixels, and the logarithms of width and height."""

from collections.abc import Mapping

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.boxes import to_centred
from traj_predictor.core.camera import Lens
from traj_predictor.core.labels import Size
from traj_predictor.core.poses import moved
from traj_predictor.stages._association import Detections

# Standard deviations: of the centre in box sizes, and of the logarithms.
_NOISES = np.array([0.035, 0.03, 0.12, 0.06])
_ACCELERATIONS = np.array([0.9, 0.375, 1.0, 0.3])  # per second, in one second
_SPEEDS = np.array([2.5, 0.3, 0.5, 0.5])  # per second
_PIXEL = 1.5  # px that every side is off, however small the box
_NOVELTY = 3.5
_NEAREST = 0.3  # of its depth: a box that the camera passes is not followed nearer


def box_detections(boxes: Floats) -> Detections:
    """From (N, 4) corners in pixels."""
    centred = to_centred(boxes)
    sides = centred[:, 2:]
    units = np.ones_like(centred)
    units[:, :2] = np.sqrt(sides.prod(1, keepdims=True)) + 4 * _PIXEL
    noises = _NOISES * units
    noises[:, 2:] += _PIXEL / sides
    values = np.hstack([centred[:, :2], np.log(sides)])
    novelty = _NOVELTY + 2 * np.log(units[:, 0])
    return Detections(values, 0 * values, noises, _ACCELERATIONS * units, _SPEEDS * units, novelty)


def seen_after(
    step: Floats, lens: Lens, sizes: Mapping[str, Size], values: Floats, labels: list[str]
) -> Floats:
    """Where (T, 4) values would be if only the camera moved. The (4, 4) step leads to its new optical frame.

    A class's height gives the depth. Anything without one counts as far away.
    """
    heights = np.array([sizes[label][2] if label in sizes else 1e3 for label in labels])
    depths = (lens.focal[1] * heights * np.exp(-values[:, 3]))[:, None]
    points = moved(step, np.hstack([lens.rays(values[:, :2]) * depths, depths]))
    after = np.maximum(points[:, 2:], _NEAREST * depths)
    return np.hstack([lens.pixels(points[:, :2] / after), values[:, 2:] + np.log(depths / after)])
