"""Short ways to put tracks through the heatmap stage."""

from functools import cache

from traj_predictor.core.health import Health
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings
from traj_predictor.stages.heatmap.stage import HeatmapSettings, HeatmapStage
from traj_predictor.stages.stage import FrameSettings


def heatmap_stage(model=None, **settings):
    return HeatmapStage(model, HeatmapSettings(**settings), FrameSettings(), Health())


@cache
def opened(bundle="gre"):
    return Model(open_bundle(bundle), RuntimeSettings(backend="onnxruntime"))
