"""The `heatmap_predictor` node."""

import time
from dataclasses import replace

import numpy as np

from traj_predictor.core.heatmaps import Occupancy
from traj_predictor.io.heatmap_messages import HEATMAPS, OCCUPANCY_GRID, heatmaps_message, occupancy_message
from traj_predictor.nodes.base import run_node
from traj_predictor.nodes.stage_node import GroundNode
from traj_predictor.pipeline.setup import HEATMAPS_TOPIC, OCCUPANCY_TOPIC, open_stage
from traj_predictor.stages.heatmap.stage import HeatmapStage


class HeatmapPredictor(GroundNode):
    """Tracks in; heatmaps out, and an occupancy grid that is emptied when it would go stale."""

    stage: HeatmapStage

    def __init__(self) -> None:
        super().__init__("heatmap_predictor")
        self.stage, self.models = open_stage("heatmap", self.settings, self.health, background=True)
        if self.stage.needs_pixels:
            self.add_sensor("image", depth=5)
        if self.stage.takes_boxes:
            self.tracks.insert(0, self.add_tracks("boxes", "boxes"))
        self._heatmaps = self.add_output(HEATMAPS_TOPIC, HEATMAPS)
        self._grid = self.add_output(OCCUPANCY_TOPIC, OCCUPANCY_GRID, depth=1, latched=True)
        # Until the first prediction, this stands for whatever a crashed predecessor left in a costmap.
        self._shown: Occupancy | None = Occupancy(
            0, self.settings.frames.base, np.zeros(3), self.settings.heatmap.grid_resolution, np.zeros((1, 1))
        )
        self._shown_since = time.monotonic()

    def publish_predictions(self) -> None:
        if (predictions := self.stage.predict()) is not None:
            self._heatmaps.publish(heatmaps_message(predictions))
            self._shown, self._shown_since = self.stage.occupancy(predictions), time.monotonic()
            self._grid.publish(occupancy_message(self._shown))

    def tick(self) -> None:
        super().tick()
        period = 1 / self.settings.heatmap.rate if self.settings.heatmap.rate else 0
        if time.monotonic() - self._shown_since > max(self.settings.input_timeout, 2 * period):
            self._empty_grid()

    def close(self) -> None:
        self._empty_grid()
        super().close()

    def _empty_grid(self) -> None:
        """Nav2's static layer never lets a grid expire."""
        if self._shown is not None:
            self._grid.publish(occupancy_message(replace(self._shown, cells=0 * self._shown.cells)))
            self._shown = None


def main() -> int:
    return run_node(HeatmapPredictor)
