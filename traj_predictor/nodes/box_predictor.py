"""The `box_predictor` node."""

import time

from traj_predictor.core.camera import Image
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.io.object_messages import GROUND_TRACKS, ground_tracks_message
from traj_predictor.io.prediction_messages import BOX_PREDICTIONS, box_predictions_message
from traj_predictor.nodes.approximate_sync import ApproximateSync
from traj_predictor.nodes.base import run_node
from traj_predictor.nodes.stage_node import StageNode
from traj_predictor.pipeline.setup import BOX_PREDICTIONS_TOPIC, GROUND_TRACKS_TOPIC, open_stage
from traj_predictor.stages.box.stage import BoxStage
from traj_predictor.stages.stage import Value

_IMAGE_SAMPLING = 5.0  # s between looks at an image, when only its size is needed
_LONGEST_WAIT = 0.25  # s of the last boxes for their image


class BoxPredictor(StageNode):
    """Tracked boxes in; future boxes and tracks on the ground out."""

    stage: BoxStage

    def __init__(self) -> None:
        super().__init__("box_predictor")
        settings = self.settings
        self._sync = (
            ApproximateSync(settings.sync_slop, super().ingest, self.health)
            if settings.sync == "approximate"
            else None
        )
        self.stage, self.models = open_stage("box", settings, self.health, background=True)
        self._every_image = self.stage.needs_pixels or self._sync is not None
        self.add_sensor("camera_info", depth=1, latched=True)
        self._image = self.add_sensor("image", depth=5 if self._every_image else 1)
        self._image.after = self.predict_newest  # for boxes that waited for their image
        self._boxes = self.add_tracks("boxes", "boxes")
        self._predictions = self.add_output(BOX_PREDICTIONS_TOPIC, BOX_PREDICTIONS)
        self._ground_tracks = self.add_output(GROUND_TRACKS_TOPIC, GROUND_TRACKS)

    def ingest(self, value: Value) -> None:
        if self._sync and isinstance(value, BoxTracks | Image):
            self._sync.add(value)
        else:
            super().ingest(value)

    def publish_predictions(self) -> None:
        if (predictions := self.stage.predict()) is not None:
            self._predictions.publish(box_predictions_message(predictions))
        if self._ground_tracks.is_watched and (lifted := self.stage.lift()) is not None:
            self._ground_tracks.publish(ground_tracks_message(lifted))

    def tick(self) -> None:
        now = time.monotonic()
        # Merely receiving 1080p images costs more than predicting does.
        due = self.stage.needs_image_size and now - self._image.last_arrival > _IMAGE_SAMPLING
        self._image.wanted = self._every_image or due
        if self._sync and now - self._boxes.last_arrival > _LONGEST_WAIT:
            self._sync.release()
            self.predict_newest()
        self.report_silence([self._boxes])


def main() -> int:
    return run_node(BoxPredictor)
