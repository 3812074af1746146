"""Whether the camera sees people from about eye level, as the cameras of JAAD and PIE do."""

import math

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.health import Health
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.runtime.bundle import Bundle
from traj_predictor.stages.box.camera import CameraView
from traj_predictor.stages.box.lift import cut_sides

_HIGHEST = 3.0  # m above the ground
_UPRIGHT = 0.8  # least cosine between the image's columns and the vertical
_MEMORY = 3.0  # s
# Of the horizon's row on people's boxes, in box heights. 99 % are below 0.23 on JAAD, and above 0.22 on PETS.
_SCATTER = (0.18, 0.27)  # below which a view is at eye level again, and above which it no longer is
_LEAST_SCATTER = 0.04  # of the image's height: far people on a slope scatter by many of their own heights
_ABOVE_HEADS = -0.75  # box heights from a top down to the horizon, for a camera that is `_HIGHEST`


class Viewpoint:
    """Goes by the mounting. Without one: from eye level, the horizon crosses everyone at the same height."""

    def __init__(self, bundle: Bundle | None, health: Health) -> None:
        self._bundle, self._health = bundle, health
        bags = bundle and bundle.config.get("bags")
        self._fine_tuned = isinstance(bags, dict) and bool(bags.get("training"))
        self.clear()

    @property
    def is_familiar(self) -> bool:
        """Whether the model has learned from such a camera: at eye level, or the user's own."""
        return self._at_eye_level or self._fine_tuned

    def clear(self) -> None:
        """Forget what the boxes have shown."""
        self._at_eye_level = True
        self._time = 0
        self._moments = np.zeros((3, 3))  # of 1, top and height in pixels

    def add(self, tracks: BoxTracks, time: int, view: CameraView) -> None:
        """Take one frame, at `time` ns."""
        if view.elevation is not None:
            self._at_eye_level = bool(view.elevation < _HIGHEST and -view.mounting[2, 1] > _UPRIGHT)
        else:
            people = tracks.boxes[np.array([label == PEDESTRIAN for label in tracks.labels], bool)]
            self._add_people(people[~cut_sides(people, view.picture).any(1)], time, view.picture[1])
        if self._bundle is None or self.is_familiar:
            self._health.notes.pop("viewpoint", None)
        else:
            self._health.notes["viewpoint"] = (
                f"{self._bundle.name} knows people from eye level, but this camera sees them from elsewhere, "
                "so the Kalman filter predicts their boxes: to use a model, fine-tune it on your own bags"
            )

    def _add_people(self, boxes: Floats, time: int, image_height: int) -> None:
        if len(boxes):
            rows = np.column_stack([np.ones(len(boxes)), boxes[:, 1], boxes[:, 3] - boxes[:, 1]])
            kept = math.exp(-max(time - self._time, 0) * 1e-9 / _MEMORY)
            self._time, self._moments = time, kept * self._moments + rows.T @ rows
            height = math.sqrt(self._moments[2, 2] / self._moments[0, 0])
            scatter, share = self._scatter()
            # Steps and slopes scatter people too, so that takes twice as much unless the horizon is high.
            least = _LEAST_SCATTER * image_height * self._at_eye_level * (1 + (share > _ABOVE_HEADS))
            self._at_eye_level = scatter < max(_SCATTER[self._at_eye_level] * height, least)

    def _scatter(self) -> tuple[float, float]:
        """In pixels; and the share of a box from its top down to the horizon that fits best."""
        means = self._moments / self._moments[0, 0]
        (tops, both), (_, heights) = (means[1:, 1:] - np.outer(means[0, 1:], means[0, 1:])).tolist()
        best = -both / (heights + 1e-6)
        share = min(max(best, -0.3), 1)
        return math.sqrt(max(tops + 2 * share * both + share**2 * heights, 0)), best
