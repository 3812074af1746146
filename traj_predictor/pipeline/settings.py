"""Every setting of the nodes and of `replay`, and the files that hold them."""

import difflib
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_yaml
from traj_predictor.core.labels import LabelTable
from traj_predictor.core.schema import entries, flatten, setting, updated
from traj_predictor.io.autoware_output import AutowareSettings
from traj_predictor.io.maps.load import MapSettings
from traj_predictor.runtime.settings import RuntimeSettings
from traj_predictor.stages.agent.stage import AgentSettings
from traj_predictor.stages.box.camera import CameraSettings
from traj_predictor.stages.box.stage import BoxSettings
from traj_predictor.stages.heatmap.stage import HeatmapSettings
from traj_predictor.stages.risk.stage import RiskSettings
from traj_predictor.stages.stage import FrameSettings


@dataclass(frozen=True)
class ScoreSettings:
    """Scoring predictions against their tracks' later positions."""

    horizon: float = setting(3.0, "How far ahead paths on the ground are scored", "s", low=0.1, high=30)
    max_gap: float = setting(
        0.25, "Longest gap over which the ground truth is interpolated", "s", low=0.01, high=5
    )
    miss_distance: float = setting(
        2.0, "On the ground, a miss is when every mode's final error is larger", "m", low=0.01, high=100
    )


_log = logging.getLogger(__name__)
_RELIABILITIES = ("auto", "reliable", "best_effort")
_OUR_NODES = (
    "*",
    "**",
    "box_predictor",
    "agent_predictor",
    "heatmap_predictor",
    "risk_predictor",
    "visualizer",
    "evaluator",
)
_ROS_PARAMETERS = ("use_sim_time", "qos_overrides", "start_type_description_service")


@dataclass(frozen=True)
class Settings(RuntimeSettings):
    """All nodes take the same settings, so that one file serves them and `replay`."""

    sync: str = setting(
        "stamp",
        "Pair boxes with the image of the same stamp, or with the nearest image (nodes only)",
        choices=("stamp", "approximate"),
    )
    sync_slop: float = setting(
        0.05, "Largest difference of paired stamps, with `approximate`", "s", low=0, high=10
    )
    reliability: str = setting(
        "auto", "QoS reliability of the subscriptions; `auto` matches the publishers", choices=_RELIABILITIES
    )
    image_reliability: str = setting(
        "auto", "QoS reliability of the image subscription", choices=_RELIABILITIES
    )
    input_timeout: float = setting(
        2.0, "Report a fault if no tracks arrive for this long", "s", low=0.1, high=3600
    )
    shed_load: bool = setting(
        True, "A node that is too slow gives the models only to the nearest and most threatening agents"
    )
    models: str = setting(
        "default",
        "`open` replaces `social-stage`, `frm` and `gre` with bundles whose data allows commercial use",
        choices=("default", "open"),
    )
    adapt: bool = setting(True, "Learn on the job: correct paths and spread by what the tracks then did")
    box: BoxSettings = BoxSettings()
    agent: AgentSettings = AgentSettings()
    heatmap: HeatmapSettings = HeatmapSettings()
    map: MapSettings = MapSettings()
    autoware: AutowareSettings = AutowareSettings()
    camera: CameraSettings = CameraSettings()
    frames: FrameSettings = FrameSettings()
    labels: LabelTable = LabelTable()
    scoring: ScoreSettings = ScoreSettings()
    risk: RiskSettings = RiskSettings()
    associate: bool = setting(True, "Give ids to detections that have no usable one; others keep theirs")
    object_topics: tuple[str, ...] = setting(
        (), "Several topics of 3D tracks to join into one scene, the most exact first; replaces `objects`"
    )


def load_settings(path: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The defaults, then a ROS parameter file or a plain YAML mapping, then the overrides."""
    settings = Settings()
    if path is not None:
        values = _parameters_in(flatten(read_yaml(path)))
        try:
            settings = updated(settings, values)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return updated(settings, overrides or {})


def own_parameters(values: Mapping[str, Any]) -> dict[str, Any]:
    """Of a node's ROS parameters, our settings and what looks like a misspelt one.

    Launch systems hand some parameters to every node, so unknown ones are not an error.
    """
    names = {entry.key for entry in entries(Settings())}
    groups = {name.partition(".")[0] for name in names}
    own = {}
    for key, value in values.items():
        group = key.partition(".")[0]
        if group in groups or difflib.get_close_matches(key, names, cutoff=0.8):
            own[key] = value
        elif group not in _ROS_PARAMETERS:
            _log.warning("ignoring the unknown parameter '%s'", key)
    return own


def _parameters_in(values: dict[str, Any]) -> dict[str, Any]:
    """Those of our nodes, in any namespace. A node's own win over a wildcard's."""
    found, plain = [], {}
    for key, value in values.items():
        node, section, name = key.partition(".ros__parameters")
        node = node.replace(".", "/").rpartition("/")[2]
        if not section:
            plain[key] = value
        elif node in _OUR_NODES and name:
            found.append((_OUR_NODES.index(node), name[1:], value))
    if values and not found and not plain and not any(key.endswith("ros__parameters") for key in values):
        raise InputError(f"the parameter file has no section for /** or {', '.join(_OUR_NODES[2:])}")
    return plain | own_parameters({key: value for _, key, value in sorted(found, key=lambda each: each[0])})
