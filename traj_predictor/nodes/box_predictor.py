"""The `box_predictor` node."""

import time

from traj_predictor.core.camera import Image
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.nodes.approximate_sync import ApproximateSync
from traj_predictor.nodes.base import run_node
from traj_predictor.nodes.stage_node import StageNode
from traj_predictor.pipeline.setup import GROUND_TRACKS_TOPIC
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
        self.open_stage("box")
        self._every_image = self.stage.needs_pixels or self._sync is not None
        self._image, self._boxes = self.inputs["image"], self.inputs["boxes"]
        self._image.after = self.predict_newest  # for boxes that waited for their image

    def ingest(self, value: Value) -> None:
        if self._sync and isinstance(value, BoxTracks | Image):
            self._sync.add(value)
        else:
            super().ingest(value)

    def publish_predictions(self) -> None:
        super().publish_predictions()
        if self.outputs[GROUND_TRACKS_TOPIC].is_watched:
            self.publish_result(self.stage.lift())

    def tick(self) -> None:
        super().tick()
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
