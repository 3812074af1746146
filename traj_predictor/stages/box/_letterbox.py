"""Boxes in the pixels of a detector's input: taking them to the image, and noticing that nobody did."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.health import Health
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.stages.box.camera import CameraView

_USUAL_SIDES = (640, 512, 416, 320, 300)  # px, of a detector's square input
_FITS = ("letterbox", "top_left", "stretch")
_EDGE = 1.01  # px: some detectors clip to the last pixel, and some to its far side
_CLIPPED = 5  # boxes that end at the input's edge
_SAMPLES = (10, 40)  # people's boxes: the fewest that are judged, and the most
_EVERY = 5  # frames
_MOST = 0.8  # share of the samples
# The least and the most of a person's height in m, and the error of pitch and slope in rad.
_POSSIBLE = (0.75, 2.0, 0.02)
_LIKELY = (1.5, 1.95, 0.005)


def to_image(fit: str, detector: Sequence[int], image: Sequence[int]) -> tuple[Floats, Floats]:
    """(2,) scale and offset: a point of the detector's input is at `point * scale + offset` in the image."""
    scale = np.divide(image, detector)
    if fit != "stretch":
        scale[:] = scale.min() if fit == "crop" else scale.max()
    return scale, np.zeros(2) if fit == "top_left" else (image - scale * detector) / 2


class LetterboxCheck:
    """Looks for evidence for as long as every box has stayed within a usual input size."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._reach = 0.0  # px: the largest coordinate so far
        self._clipped: deque[float] = deque(maxlen=_SAMPLES[1])  # widths of boxes that end at `_reach`
        self._people: deque[Floats] = deque(maxlen=_SAMPLES[1])
        self._frames = 0
        self._advice = ""

    def add(self, tracks: BoxTracks, view: CameraView) -> None:
        """Take a frame."""
        if self._reach > _USUAL_SIDES[0] + _EDGE or not len(tracks):
            return
        boxes = tracks.boxes
        if boxes.max() > self._reach + _EDGE:
            self._clipped.clear()
            self._advice = ""
        self._reach = max(self._reach, float(boxes.max()))
        clipped = boxes[boxes[:, 2] == self._reach]
        self._clipped.extend((clipped[:, 2] - clipped[:, 0]).tolist())
        whole = (boxes[:, 1] > _EDGE) & (boxes[:, 3] < view.picture[1] - _EDGE)
        self._people.extend(boxes[whole & (np.array(tracks.labels) == PEDESTRIAN)][: _SAMPLES[0] // 2])
        self._frames += 1
        if self._frames % _EVERY == 0:
            sides = [side for side in _USUAL_SIDES if self._reach <= side + _EDGE]
            self._advice = self._by_geometry(sides, view) or self._by_edge(sides, view.picture)
        if self._advice:
            self._health.report("detector_size", self._advice)

    def _by_edge(self, sides: list[int], image: tuple[int, int]) -> str:
        """Something left the view where the image does not end."""
        if len(self._clipped) < _CLIPPED or min(self._clipped) > 0.7 * max(self._clipped):
            return ""
        if not sides or self._reach < sides[-1] - _EDGE or sides[-1] + _EDGE >= image[0]:
            return ""
        return (
            f"boxes are cut off at x = {sides[-1]} in an image of {image[0]} x {image[1]}: if they are in "
            "the pixels of the detector's input, set camera.detector_fit and camera.detector_size, such as "
            f"to [{sides[-1]}, {sides[-1]}]"
        )

    def _by_geometry(self, sides: list[int], view: CameraView) -> str:
        """People do not stand on the ground as their boxes are, but do once those are taken to the image."""
        if view.lens is None or view.elevation is None or len(self._people) < _SAMPLES[0]:
            return ""
        people = np.array(self._people)
        if _stand(people, view, *_POSSIBLE).mean() > 1 - _MOST:
            return ""
        for side in sides:
            for fit in _FITS:
                scale, offset = (np.tile(each, 2) for each in to_image(fit, (side, side), view.picture))
                if _stand(people * scale + offset, view, *_LIKELY).mean() >= _MOST:
                    return (
                        f"people's boxes do not stand on the ground of the {view.picture[0]} x "
                        f"{view.picture[1]} image, but would if they were in the pixels of a detector's "
                        "input: if so, set camera.detector_size and camera.detector_fit, such as to "
                        f"[{side}, {side}] and {fit}. If not, check the camera's height and pitch"
                    )
        return ""


def _stand(boxes: Floats, view: CameraView, shortest: float, tallest: float, tilt: float) -> Bools:
    """(N,): whether each of (N, 4) boxes can be that of a person whose feet are on the ground."""
    assert view.lens is not None and view.elevation is not None
    ends = np.stack([np.repeat(boxes[:, 0::2].mean(1, keepdims=True), 2, 1), boxes[:, 1::2]], -1)
    x, y, z = (view.lens.rays(ends) @ view.mounting[:3, :2].T + view.mounting[:3, 2]).transpose(2, 0, 1)
    foot, head = np.sort(z / np.maximum(np.hypot(x, y), 1e-6)).T
    drop = view.elevation * (head - foot)  # the slope down to the feet, times the person's height
    return np.asarray((-foot > drop / tallest - tilt) & (-foot < drop / shortest + tilt))
