"""The one route from a stage's results to topics, for the nodes and `replay` alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from traj_predictor.core.predictions import BoxPredictions, GroundPredictions, HeatmapPredictions
from traj_predictor.core.risk import Risk
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.io.autoware_output import AutowareOutput
from traj_predictor.io.fields import Outgoing
from traj_predictor.io.heatmap_messages import HEATMAPS, OCCUPANCY_GRID, heatmaps_message, occupancy_message
from traj_predictor.io.object_messages import GROUND_TRACKS, ground_tracks_message
from traj_predictor.io.prediction_messages import (
    BOX_PREDICTIONS,
    TRAJECTORIES,
    box_predictions_message,
    trajectories_message,
)
from traj_predictor.io.risk_messages import CONTACT_RISK, risk_message, speed_limit_message
from traj_predictor.pipeline import setup


@dataclass(frozen=True)
class OutputTopic:
    """A topic that a stage's node offers from its start."""

    stage: str
    type: str
    latched: bool = False  # the last message is kept for those who subscribe later


OUTPUT_TOPICS = {
    setup.BOX_PREDICTIONS_TOPIC: OutputTopic("box", BOX_PREDICTIONS),
    setup.GROUND_TRACKS_TOPIC: OutputTopic("box", GROUND_TRACKS),
    setup.TRAJECTORIES_TOPIC: OutputTopic("agent", TRAJECTORIES),
    setup.HEATMAPS_TOPIC: OutputTopic("heatmap", HEATMAPS),
    setup.OCCUPANCY_TOPIC: OutputTopic("heatmap", OCCUPANCY_GRID, latched=True),
    setup.RISK_TOPIC: OutputTopic("risk", CONTACT_RISK),
    setup.RISK_GRID_TOPIC: OutputTopic("risk", OCCUPANCY_GRID, latched=True),
}
"""The topics of Autoware's and Nav2's types are not here, since their packages may be missing."""


def messages_of(
    result: object, stages: dict[str, Any], autoware: AutowareOutput | None = None
) -> Iterator[tuple[str, Outgoing]]:
    """Each topic and message for the newest result of one of the `stages`. Other values give none."""
    if isinstance(result, BoxPredictions):
        yield setup.BOX_PREDICTIONS_TOPIC, box_predictions_message(result)
    elif isinstance(result, GroundTracks):
        yield setup.GROUND_TRACKS_TOPIC, ground_tracks_message(result)
    elif isinstance(result, GroundPredictions):
        yield setup.TRAJECTORIES_TOPIC, trajectories_message(result)
        if autoware is not None and autoware.wanted:
            stage = stages[result.stage]
            long = stage.long_trajectories(autoware.step, autoware.horizon(stage.placed_tracks().labels))
            yield setup.PREDICTED_OBJECTS_TOPIC, autoware.message(long, stage.map_pose)
    elif isinstance(result, HeatmapPredictions):
        yield setup.HEATMAPS_TOPIC, heatmaps_message(result)
        yield setup.OCCUPANCY_TOPIC, occupancy_message(stages[result.stage].occupancy(result))
    elif isinstance(result, Risk):
        yield setup.SPEED_LIMIT_TOPIC, speed_limit_message(result)
        yield setup.RISK_TOPIC, risk_message(result)
        yield setup.RISK_GRID_TOPIC, occupancy_message(stages[result.stage].grid(result))
