"""The images of the synthetic drive."""

from collections.abc import Iterator

import numpy as np

from traj_predictor.core.arrays import Floats, Pixels
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.poses import inverted, moved
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.viz.canvas import Canvas
from traj_predictor.viz.colours import Colour

_SKY, _PAINT, _DARK, _SKIN = (150, 178, 205), (205, 205, 200), (28, 30, 38), (205, 165, 135)
_COATS = ((128, 52, 48), (44, 74, 122), (58, 104, 72), (112, 88, 44))
_WALLS = ((112, 96, 88), (96, 102, 112), (124, 114, 96))
_NEAR = 0.5  # m ahead of the camera, where the scenery is cut off


def street_pictures(drive: Drive) -> Iterator[Pixels]:
    """One RGB image per frame: a straight street along x, and a person or car in each box."""
    assert drive.camera and drive.camera.lens and drive.poses is not None
    (width, height), lens, scenery = drive.camera.size, drive.camera.lens, list(_scenery())
    for frame, (pose, present) in enumerate(zip(drive.poses, drive.recording.by_frame(), strict=True)):
        canvas, camera = Canvas(np.full((height, width, 3), _SKY, np.uint8)), pose @ drive.mounting
        for corners, colour in scenery:
            points = moved(inverted(camera), np.maximum(corners, (camera[0, 3] + _NEAR, -np.inf, -np.inf)))
            canvas.fill(lens.pixels(points[:, :2] / points[:, 2:]), colour)
        for track, at in sorted(present, key=lambda each: each[0].boxes[each[1], 3]):
            for outline, colour in _person(int(track.id), frame) if track.label == PEDESTRIAN else _car():
                box = track.boxes[at]
                canvas.fill(box[:2] + outline * (box[2:] - box[:2]), colour)
        yield canvas.pixels


def _scenery() -> Iterator[tuple[Floats, Colour]]:
    """(4, 3) corners in the odometry frame, from back to front."""

    def patch(x: tuple[float, float], y: tuple[float, float]) -> Floats:
        return np.array([(x[0], y[0], 0), (x[1], y[0], 0), (x[1], y[1], 0), (x[0], y[1], 0)], float)

    yield patch((0, 400), (-60, 60)), (108, 106, 102)
    yield patch((0, 400), (-2.6, 5.6)), (58, 60, 66)
    for x in (*range(0, 20, 6), *range(32, 150, 6)):
        yield patch((x, x + 3), (1.44, 1.56)), _PAINT
    for y in np.arange(-2.2, 5.2, 1.0):
        yield patch((24, 28), (y, y + 0.5)), _PAINT
    for number, x in enumerate(range(156, -1, -12)):
        for side, y in enumerate((-8.5, 10.0)):
            top = 7 + 2 * ((number + 2 * side) * 2 % 3)
            yield (
                np.array([(x, y, 0), (x + 12, y, 0), (x + 12, y, top), (x, y, top)], float),
                _WALLS[(number + side) % 3],
            )


def _person(number: int, frame: int) -> Iterator[tuple[Floats, Colour]]:
    """(P, 2) outlines as shares of the box."""
    stride = 0.3 * np.sin(frame / 5 + number)
    for foot in (0.5 - stride, 0.5 + stride):
        yield np.array([(0.28, 0.5), (0.72, 0.5), (foot + 0.12, 1), (foot - 0.12, 1)]), _DARK
    yield np.array([(0.2, 0.16), (0.8, 0.16), (0.88, 0.56), (0.12, 0.56)]), _COATS[number % len(_COATS)]
    angles = np.linspace(0, 2 * np.pi, 16)
    yield np.stack([0.5 + 0.18 * np.cos(angles), 0.08 + 0.07 * np.sin(angles)], 1), _SKIN


def _car() -> Iterator[tuple[Floats, Colour]]:
    for left in (0.06, 0.76):
        yield np.array([(left, 0.7), (left + 0.18, 0.7), (left + 0.18, 1), (left, 1)]), _DARK
    yield np.array([(0, 0.85), (0, 0.42), (0.17, 0), (0.83, 0), (1, 0.42), (1, 0.85)]), _COATS[1]
    yield np.array([(0.1, 0.4), (0.22, 0.08), (0.78, 0.08), (0.9, 0.4)]), _SKY
