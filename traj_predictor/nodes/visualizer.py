"""The `visualizer` node."""

import time
from typing import Any

from traj_predictor.io.images import IMAGE, image_message, read_image
from traj_predictor.io.inputs import INPUT_TYPES
from traj_predictor.io.prediction_messages import (
    BOX_PREDICTIONS,
    TRAJECTORIES,
    read_box_predictions,
    read_trajectories,
)
from traj_predictor.io.stage_setup import (
    BOX_PREDICTIONS_TOPIC,
    MARKERS_TOPIC,
    OVERLAY_TOPIC,
    TRAJECTORIES_TOPIC,
)
from traj_predictor.nodes.base import BaseNode, run_node
from traj_predictor.stages.image_queue import NEAR_ENOUGH_TO_SHOW, ImageQueue
from traj_predictor.viz.markers import MARKER_ARRAY, MarkerPainter
from traj_predictor.viz.overlay import draw_overlay


class Visualizer(BaseNode):
    """Predictions in; RViz markers and an overlay image out. It reads and draws only what is watched."""

    def __init__(self) -> None:
        super().__init__("visualizer")
        self._painter = MarkerPainter(lifetime=2 * self.settings.input_timeout)
        self._images = ImageQueue()
        self._markers = self.add_output(MARKERS_TOPIC, MARKER_ARRAY)
        self._overlay = self.add_output(OVERLAY_TOPIC, IMAGE, depth=1)
        self._image = self.add_input("image", INPUT_TYPES["image"], self._keep_image, depth=5)
        # A depth of one skips to the newest when drawing is too slow.
        self._boxes = self.add_input(BOX_PREDICTIONS_TOPIC, [BOX_PREDICTIONS], self._draw_boxes, depth=1)
        self._boxes.before = self._image.drain
        self._trajectories = self.add_input(
            TRAJECTORIES_TOPIC, [TRAJECTORIES], self._draw_trajectories, depth=1
        )

    def tick(self) -> None:
        self._image.wanted = self._boxes.wanted = self._overlay.is_watched
        self._trajectories.wanted = self._markers.is_watched
        if not self._image.wanted:
            self._images.clear()
        stale = time.monotonic() - self._trajectories.last_arrival > self.settings.input_timeout
        if stale and (deletions := self._painter.clear()):
            self._markers.publish(deletions)
        if watched := [each for each in (self._boxes, self._trajectories) if each.wanted]:
            self.report_silence(watched)

    def _keep_image(self, _: str, message: Any) -> None:
        self._images.add(read_image(message))

    def _draw_boxes(self, _: str, message: Any) -> None:
        predictions = read_box_predictions(message)
        image = self._images.find(predictions.stamp, NEAR_ENOUGH_TO_SHOW)
        if image is None and (offset := self._images.offset(predictions.stamp)) is not None:
            self.health.report(
                "no_image", f"the image nearest to the boxes is {offset:+.2f} s off: drawing without it"
            )
        pixels = draw_overlay(image.decode() if image else None, predictions)
        self._overlay.publish(image_message(pixels, predictions.stamp, predictions.frame))

    def _draw_trajectories(self, _: str, message: Any) -> None:
        self._markers.publish(self._painter.paint(read_trajectories(message)))


def main() -> int:
    return run_node(Visualizer)
