"""What all drivers agree on: how each stage is built, what it reads, and where it writes."""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.predictions import KALMAN
from traj_predictor.core.schema import updated
from traj_predictor.pipeline.families import FAMILIES, WITH_RISK
from traj_predictor.pipeline.settings import Settings
from traj_predictor.runtime.bundle import open_bundle, shipped_names
from traj_predictor.runtime.model import Model
from traj_predictor.stages._fusion.fusion import Fusion
from traj_predictor.stages.agent.stage import AgentStage
from traj_predictor.stages.box.stage import BoxStage
from traj_predictor.stages.heatmap.gre import takes_prior
from traj_predictor.stages.heatmap.stage import HeatmapStage
from traj_predictor.stages.risk.stage import RiskStage
from traj_predictor.stages.stage import Stage, TrackOptions

_log = logging.getLogger(__name__)
_OPEN_BUNDLES = {family.open_bundle for family in FAMILIES.values() if family.open_bundle}

POSE_INPUTS = ("tf_static", "tf", "odom")
TRACK_INPUTS = ("boxes", "objects")
STAGE_INPUTS = {
    "box": (*POSE_INPUTS, "camera_info", "image", "boxes"),
    "agent": (*POSE_INPUTS, "objects"),
    "heatmap": (*POSE_INPUTS, "objects"),
}
"""Of the stages that run by default. The tracks, which trigger a prediction, come last."""

MODEL_SETTINGS = {name: family.setting for name, family in FAMILIES.items()}
"""The setting that names the bundle of each family. It starts with its stage's name."""

BOX_PREDICTIONS_TOPIC = "predictions/boxes"
GROUND_TRACKS_TOPIC = "predictions/ground_tracks"
TRAJECTORIES_TOPIC = "predictions/trajectories"
PREDICTED_OBJECTS_TOPIC = "predictions/objects"
PROCESSING_TIME_TOPIC = "predictions/debug/processing_time_ms"
CYCLIC_TIME_TOPIC = "predictions/debug/cyclic_time_ms"
HEATMAPS_TOPIC = "predictions/heatmaps"
OCCUPANCY_TOPIC = "predictions/occupancy"
RISK_TOPIC = "predictions/risk"
RISK_GRID_TOPIC = "predictions/risk_grid"
SPEED_LIMIT_TOPIC = "predictions/speed_limit"
MARKERS_TOPIC = "predictions/markers"
HEAT_CLOUD_TOPIC = "predictions/heat_cloud"
OVERLAY_TOPIC = "predictions/overlay"
SCORES_TOPIC = "predictions/scores"

STAGE_OUTPUTS = {"box": BOX_PREDICTIONS_TOPIC, "agent": TRAJECTORIES_TOPIC, "heatmap": HEATMAPS_TOPIC}


def inputs_of(stage: str, settings: Settings) -> tuple[str, ...]:
    """Those in `STAGE_INPUTS`, the box stage's depth, a fixed camera's, and with a map the signals."""
    if stage == "risk":
        return *POSE_INPUTS, "plan"
    if stage == "box":
        return "depth", *STAGE_INPUTS[stage]
    camera = ("image", "boxes") if stage == "heatmap" and settings.heatmap.homography else ()
    signals = ("signals",) if settings.map.file else ()
    return *STAGE_INPUTS[stage], *camera, *signals


def settings_for(stages: Collection[str], settings: Settings) -> Settings:
    """The settings with which these stages run together."""
    return updated(settings, WITH_RISK) if "risk" in stages else settings


def model_names(settings: Settings) -> dict[str, str]:
    """The bundle that each of the `MODEL_SETTINGS` chooses, by its key."""
    return {key: _chosen(attrgetter(key)(settings), settings) for key in MODEL_SETTINGS.values()}


def _chosen(name: str, settings: Settings) -> str:
    """`models: open` replaces the default bundles, which parameter files often name, and no other."""
    family = FAMILIES.get(name) if settings.models == "open" else None
    return family.open_bundle if family and family.open_bundle else name


def open_stage(
    name: str,
    settings: Settings,
    health: Health,
    lanes: LaneGraph | None = None,
    *,
    background: bool = False,
    agent: AgentStage | None = None,
) -> tuple[Any, list[Model]]:
    """The stage of that name, and the models that were opened for it. See `Model` for `background`.

    `agent` is an agent stage with these settings that gets the same values. The heatmaps then build on its
    predictions, and else on their own with the same bundles.
    """
    bundles = model_names(settings)
    models = {
        family.argument: open_model(bundles[family.setting], settings, background=background)
        for family in FAMILIES.values()
        if family.stage == name
    }
    # A fixed camera's tracks, or other gaps, give the heatmap stage other histories.
    alike = not settings.heatmap.homography and settings.heatmap.max_gap == settings.agent.max_gap
    shared = agent if alike else None
    if name == "heatmap" and not shared:
        models |= _prior_models(models["model"], settings, background)
    builders: dict[str, Callable[..., Stage[Any, Any] | RiskStage]] = {
        "box": box_stage,
        "agent": partial(agent_stage, lanes=lanes),
        "heatmap": partial(_heatmap_stage, lanes=lanes, shared=shared),
        "risk": risk_stage,
    }
    stage = builders[name](settings=settings, health=health, **models)
    return stage, [model for model in models.values() if model]


def open_model(name: str, settings: Settings, *, background: bool = False) -> Model | None:
    """A bundle on its back end; None for `kalman`. See `Model` for `background`."""
    if name == KALMAN:
        return None
    name = _chosen(name, settings)
    if settings.models == "open" and name in _OPEN_BUNDLES and name not in shipped_names():
        raise InputError(
            f"models is `open`, but the bundle '{name}' is not installed: install traj_predictor again, "
            "or name another bundle or `kalman` in its place"
        )
    model = Model(open_bundle(name), settings, background=background)
    _log.info("%s was trained on %s", model.bundle.name, model.bundle.data_licence)
    return model


def box_stage(model: Model | None, settings: Settings, health: Health) -> BoxStage:
    """The box stage with its part of the settings."""
    return BoxStage(
        model,
        settings.box,
        settings.camera,
        settings.frames,
        health,
        adapt=settings.adapt,
        options=_track_options(settings),
    )


def agent_stage(
    model: Model | None,
    settings: Settings,
    health: Health,
    *,
    vehicle_model: Model | None = None,
    lanes: LaneGraph | None = None,
) -> AgentStage:
    """The agent stage with its part of the settings."""
    return AgentStage(
        model,
        settings.agent,
        settings.frames,
        health,
        vehicle_model=vehicle_model,
        lanes=lanes,
        adapt=settings.adapt,
        options=_track_options(settings),
    )


def heatmap_stage(
    model: Model | None, settings: Settings, health: Health, *, lanes: LaneGraph | None = None
) -> HeatmapStage:
    """The heatmap stage with its part of the settings. It opens the agent stage's bundles if need be."""
    return _heatmap_stage(model, settings, health, lanes, None, **_prior_models(model, settings, False))


def risk_stage(settings: Settings, health: Health) -> RiskStage:
    """The risk stage with its part of the settings. Tracks that are reported as missing are stale too."""
    timeout = min(settings.risk.tracks_timeout, settings.input_timeout)
    return RiskStage(replace(settings.risk, tracks_timeout=timeout), settings.frames, health)


def fusion_of(topics: Sequence[str], settings: Settings, health: Health) -> Fusion | None:
    """What joins these topics of `objects` into one scene; None unless there are several."""
    if len(topics) < 2:
        return None
    return Fusion(topics, settings.frames, settings.agent.max_gap, health, _track_options(settings))


def _heatmap_stage(
    model: Model | None,
    settings: Settings,
    health: Health,
    lanes: LaneGraph | None,
    shared: AgentStage | None,
    agent_model: Model | None = None,
    vehicle_model: Model | None = None,
) -> HeatmapStage:
    return HeatmapStage(
        model,
        settings.heatmap,
        settings.frames,
        health,
        agent=settings.agent,
        agent_model=agent_model,
        vehicle_model=vehicle_model,
        lanes=lanes,
        shared=shared,
        adapt=settings.adapt,
        options=_track_options(settings),
    )


def _prior_models(model: Model | None, settings: Settings, background: bool) -> dict[str, Model | None]:
    """The agent stage's bundles, if this heatmap bundle builds on their predictions."""
    names = {"agent_model": settings.agent.model, "vehicle_model": settings.agent.vehicle_model}
    wanted = names.items() if takes_prior(model) else ()
    return {argument: open_model(name, settings, background=background) for argument, name in wanted}


def _track_options(settings: Settings) -> TrackOptions:
    return TrackOptions(settings.associate, settings.labels)
