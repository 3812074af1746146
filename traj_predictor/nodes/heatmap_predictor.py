"""The `heatmap_predictor` node."""

import time
from typing import Any

import numpy as np

from traj_predictor.core.heatmaps import Occupancy
from traj_predictor.io.fields import Outgoing
from traj_predictor.io.heatmap_messages import (
    emptied_grid,
    occupancy_message,
)
from traj_predictor.io.maps.load import load_lanes
from traj_predictor.io.prediction_messages import TRAJECTORIES, read_trajectories
from traj_predictor.nodes.base import run_node
from traj_predictor.nodes.stage_node import GroundNode
from traj_predictor.pipeline.setup import OCCUPANCY_TOPIC, TRAJECTORIES_TOPIC
from traj_predictor.stages.heatmap._shared_ids import SharedIds
from traj_predictor.stages.heatmap.stage import HeatmapStage


class HeatmapPredictor(GroundNode):
    """Tracks in; heatmaps out, and an occupancy grid that is emptied when it would go stale."""

    stage: HeatmapStage

    def __init__(self) -> None:
        super().__init__("heatmap_predictor")
        self.open_stage("heatmap", load_lanes(self.settings.map))
        if "image" in self.inputs:
            self.inputs["image"].wanted = self.stage.needs_pixels
        self._shared_ids = SharedIds()
        self._trajectories = self.add_input(TRAJECTORIES_TOPIC, [TRAJECTORIES], self._follow_ids, depth=1)
        self._trajectories.wanted = False
        # Until the first prediction, this represents any grid that a crashed earlier run left in a costmap.
        resolution = self.settings.heatmap.grid_resolution
        empty = Occupancy(0, self.settings.frames.base, np.zeros(3), resolution, np.zeros((1, 1)))
        self._shown: Outgoing | None = occupancy_message(empty)
        self._shown_since = time.monotonic()

    def publish_predictions(self) -> None:
        predictions = self.stage.predict()
        if predictions is not None and self._trajectories.wanted:
            self._trajectories.drain()
            predictions = self._shared_ids.renamed(predictions)
        self.publish_result(predictions)

    def publish_message(self, topic: str, message: Outgoing) -> None:
        super().publish_message(topic, message)
        if topic == OCCUPANCY_TOPIC:
            self._shown, self._shown_since = message, time.monotonic()

    def tick(self) -> None:
        super().tick()
        self._trajectories.wanted = self._fusion is not None or "blank_id" in self.health.notes
        period = 1 / self.settings.heatmap.rate if self.settings.heatmap.rate else 0
        if time.monotonic() - self._shown_since > max(self.settings.input_timeout, 2 * period):
            self._empty_grid()

    def close(self) -> None:
        self._empty_grid()
        super().close()

    def _follow_ids(self, _: str, message: Any) -> None:
        self._shared_ids.add(read_trajectories(message))

    def _empty_grid(self) -> None:
        """Nav2's static layer never lets a grid expire."""
        if self._shown is not None:
            self.publish_message(OCCUPANCY_TOPIC, emptied_grid(self._shown))
            self._shown = None


def main() -> int:
    return run_node(HeatmapPredictor)
