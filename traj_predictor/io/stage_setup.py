"""What the nodes and `replay` agree on: how each stage is built, what it reads, and where it writes."""

import logging

from traj_predictor.core.health import Health
from traj_predictor.core.predictions import KALMAN
from traj_predictor.io.settings import Settings
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.stages.agent_stage import AgentStage
from traj_predictor.stages.box_stage import BoxStage

_log = logging.getLogger(__name__)

STAGE_INPUTS = {
    "box": ("tf_static", "tf", "odom", "camera_info", "image", "boxes"),
    "agent": ("tf_static", "tf", "odom", "objects"),
}
"""The tracks, which trigger a prediction, come last."""

BOX_PREDICTIONS_TOPIC = "predictions/boxes"
GROUND_TRACKS_TOPIC = "predictions/ground_tracks"
TRAJECTORIES_TOPIC = "predictions/trajectories"
MARKERS_TOPIC = "predictions/markers"
OVERLAY_TOPIC = "predictions/overlay"


def open_model(name: str, settings: Settings, *, background: bool = False) -> Model | None:
    """A bundle on its back end; None for `kalman`. See `Model` for `background`."""
    if name == KALMAN:
        return None
    model = Model(open_bundle(name), settings, background=background)
    _log.info("%s was trained on %s", model.bundle.name, model.bundle.data_licence)
    return model


def box_stage(model: Model | None, settings: Settings, health: Health) -> BoxStage:
    """The box stage with its part of the settings."""
    return BoxStage(model, settings.box, settings.camera, settings.frames, health)


def agent_stage(model: Model | None, settings: Settings, health: Health) -> AgentStage:
    """The agent stage with its part of the settings."""
    return AgentStage(model, settings.agent, settings.frames, health)
