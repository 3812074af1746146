"""The `visualizer` node."""

import time
from typing import Any

from traj_predictor.core.camera import Image
from traj_predictor.core.predictions import HeatmapPredictions
from traj_predictor.io.heatmap_messages import HEATMAPS, read_heatmaps
from traj_predictor.io.images import IMAGE, image_message
from traj_predictor.io.maps.load import load_lanes
from traj_predictor.io.prediction_messages import (
    BOX_PREDICTIONS,
    TRAJECTORIES,
    read_box_predictions,
    read_trajectories,
)
from traj_predictor.io.risk_messages import CONTACT_RISK, read_risk
from traj_predictor.nodes.base import run_node
from traj_predictor.nodes.sensor_node import SensorNode
from traj_predictor.nodes.subscriptions import Input
from traj_predictor.pipeline import setup as topics
from traj_predictor.stages.image_queue import NEAR_ENOUGH_TO_SHOW, ImageQueue
from traj_predictor.stages.stage import Value
from traj_predictor.viz._risk import risk_markers
from traj_predictor.viz.heat_cloud import POINT_CLOUD, heat_cloud_message
from traj_predictor.viz.markers import MARKER_ARRAY, MarkerPainter
from traj_predictor.viz.overlay import decoded, draw_overlay
from traj_predictor.viz.scenery import Scenery, is_fresh


class Visualizer(SensorNode):
    """Predictions in; markers, a heat cloud and an overlay out. It reads and draws only what is watched."""

    def __init__(self) -> None:
        super().__init__("visualizer")
        self._scenery = Scenery(self.settings, load_lanes(self.settings.map))
        self._painter = MarkerPainter(2 * self.settings.input_timeout, self._scenery)
        self._images = ImageQueue()
        self._newest_heat: HeatmapPredictions | None = None
        self._markers = self.add_output(topics.MARKERS_TOPIC, MARKER_ARRAY)
        self._cloud = self.add_output(topics.HEAT_CLOUD_TOPIC, POINT_CLOUD, depth=1)
        self._overlay = self.add_output(topics.OVERLAY_TOPIC, IMAGE, depth=1)
        self.add_sensor("camera_info", depth=1, latched=True)
        if self.settings.map.file:
            self.add_sensor("signals", depth=1)
        self._image = self.add_sensor("image", depth=5)
        # A depth of one skips to the newest when drawing is too slow.
        self._boxes = self.add_input(
            topics.BOX_PREDICTIONS_TOPIC, [BOX_PREDICTIONS], self._draw_boxes, depth=1
        )
        self._trajectories = self.add_input(
            topics.TRAJECTORIES_TOPIC, [TRAJECTORIES], self._draw_paths, depth=1
        )
        self._heatmaps = self.add_input(topics.HEATMAPS_TOPIC, [HEATMAPS], self._draw_heat, depth=1)
        self._risk = self.add_input(topics.RISK_TOPIC, [CONTACT_RISK], self._draw_risk, depth=1)
        self._boxes.before = self._trajectories.before = self.catch_up

    def tick(self) -> None:
        overlay, markers = self._overlay.is_watched, self._markers.is_watched
        for sensor in self.sensors:
            sensor.wanted = overlay or (markers and bool(self.settings.map.file))
        self._image.wanted = self._boxes.wanted = overlay
        self._trajectories.wanted, self._heatmaps.wanted = markers, overlay or self._cloud.is_watched
        self._risk.wanted = markers
        if not overlay:
            self._images.clear()
        if self._is_silent(self._trajectories) and (deletions := self._painter.clear()):
            self._markers.publish(deletions)
        if self._is_silent(self._heatmaps) and (last := self._newest_heat) is not None:
            self._cloud.publish(heat_cloud_message(last.stamp, last.frame, None))
            self._newest_heat = None
        if watched := [each for each in (self._boxes, self._trajectories, self._heatmaps) if each.wanted]:
            self.report_silence(watched)

    def ingest(self, value: Value) -> None:
        if isinstance(value, Image):
            self._images.add(value)
        self._scenery.add(value)

    def _is_silent(self, source: Input) -> bool:
        return time.monotonic() - source.last_arrival > self.settings.input_timeout

    def _draw_boxes(self, _: str, message: Any) -> None:
        boxes = read_box_predictions(message)
        image = self._images.find(boxes.stamp, NEAR_ENOUGH_TO_SHOW)
        if image is None and (offset := self._images.offset(boxes.stamp)) is not None:
            self.health.report(
                "no_image", f"the image nearest to the boxes is {offset:+.2f} s off: drawing without it"
            )
        heat = self._newest_heat if is_fresh(self._newest_heat, boxes.stamp) else None
        pixels = draw_overlay(decoded(image, self.health), boxes, heat, self._scenery)
        self._overlay.publish(image_message(pixels, boxes.stamp, boxes.frame))

    def _draw_paths(self, _: str, message: Any) -> None:
        self._markers.publish(self._painter.paint(read_trajectories(message)))

    def _draw_risk(self, _: str, message: Any) -> None:
        self._markers.publish(risk_markers(read_risk(message), 2 * self.settings.input_timeout))

    def _draw_heat(self, _: str, message: Any) -> None:
        self._newest_heat = heat = read_heatmaps(message)
        if self._cloud.is_watched:
            self._cloud.publish(heat_cloud_message(heat.stamp, heat.frame, heat))


def main() -> int:
    return run_node(Visualizer)
