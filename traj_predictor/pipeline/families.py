"""The one table of model families. The launch files read it too, so it imports no third-party package."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Family:
    """Where a kind of model runs, how a user chooses its bundle, and how it is trained."""

    setting: str  # names the bundle: `STAGE.ARGUMENT`, where the stage takes the model as ARGUMENT
    launch_argument: str  # replaces that setting
    predicts: str  # in words, for help texts
    task: str  # `module:Class` under `traj_predictor.training`, which needs torch and is imported late
    open_bundle: str = ""  # takes the shipped one's place with `models: open`

    @property
    def stage(self) -> str:
        """The name of the stage that runs it."""
        return self.setting.partition(".")[0]

    @property
    def argument(self) -> str:
        """Its field in that stage's settings, and its argument in the stage's constructor."""
        return self.setting.partition(".")[2]


FAMILIES = {
    "iaptp": Family("box.model", "box_model", "boxes", "iaptp.task:BoxTask"),
    "social-stage": Family(
        "agent.model",
        "agent_model",
        "pedestrians and cyclists",
        "social_stage.task:GroundTask",
        "social-stage-open",
    ),
    "frm": Family("agent.vehicle_model", "vehicle_model", "vehicles", "frm.task:VehicleTask", "frm-open"),
    "gre": Family("heatmap.model", "heatmap_model", "heatmaps", "gre.task:HeatmapTask", "gre-open"),
}
"""By the `family` of a bundle, which is also the name of the shipped one."""

DEFAULT_STAGES = tuple(dict.fromkeys(family.stage for family in FAMILIES.values()))
STAGES = (*DEFAULT_STAGES, "risk")
"""In the order in which they run. The risk stage runs only when asked for, on the agent stage's results."""

WITH_RISK = {"heatmap.keep_missed": True}
"""The settings that the risk stage turns on for the other stages."""


def topic_list(text: str) -> list[str]:
    """The topics in `/a,/b`, also as a YAML list or with spaces or semicolons between."""
    return re.findall(r"[^\s,;'\"\[\]]+", text)
