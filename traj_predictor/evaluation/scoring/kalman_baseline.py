"""What the Kalman baseline needs beyond the predictions, in order to be the stages' own filter."""

from collections import deque
from dataclasses import replace

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import Camera
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Transform
from traj_predictor.core.predictions import BoxPredictions
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.evaluation.scoring.forecast import Published
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import box_stage

_LIFTED_FRAMES = 64  # by which predictions may lag behind their tracks
_SAME_PLACE = 0.01  # m


class Aids:
    """A box stage without a model, which allows for the camera's motion; and the newest lifted tracks."""

    def __init__(self, settings: Settings) -> None:
        # The boxes of predictions are already in the image's pixels.
        camera = replace(settings.camera, detector_size=(0, 0))
        self._box_stage = box_stage(None, replace(settings, camera=camera), Health())
        self._lifted: deque[GroundTracks] = deque(maxlen=_LIFTED_FRAMES)

    def add(self, event: object, received: int) -> None:
        """Take a value that arrived at `received` ns."""
        if isinstance(event, Transform | Camera):
            self._box_stage.ingest(event, received)
        elif isinstance(event, GroundTracks):
            self._lifted.appendleft(event)

    def filtered(self, given: BoxPredictions, received: int) -> BoxPredictions | None:
        """The filter's predictions for the same boxes; None if no stage would have taken them all."""
        scores, boxes = np.ones(len(given)), given.boxes.astype(float)
        tracks = BoxTracks(given.stamp, given.frame, given.ids, given.labels, scores, boxes, given.picture)
        answer = self._box_stage.predict() if self._box_stage.ingest(tracks, received) else None
        return answer if answer is not None and len(answer) == len(given) else None

    def noise(self, predictions: Published) -> Floats:
        """(N, 2, 2) m²: the covariances of the lifted tracks that these are for; NaN for other tracks."""
        if not isinstance(predictions, BoxPredictions):
            tracks = next((each for each in self._lifted if each.stamp == predictions.stamp), None)
            if (
                tracks is not None
                and tracks.ids == predictions.ids
                and (np.abs(tracks.positions - predictions.positions) < _SAME_PLACE).all()
            ):
                return tracks.covariances
        return np.full((len(predictions), 2, 2), np.nan)
