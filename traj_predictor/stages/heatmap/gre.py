"""Running a GRE bundle, for the heatmap stage and the benchmarks alike."""

import math
from collections.abc import Sequence

import numpy as np

from traj_predictor.core._kernels import Changed, Singles2, kernel
from traj_predictor.core._scalars import scale, total
from traj_predictor.core.arrays import Floats, Ints, Tensors
from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.features.gre._outlook import Outlook
from traj_predictor.features.gre._prior_tensors import prior_tensors
from traj_predictor.features.gre.scenes import FAMILY, HeatmapFeatures, HeatmapScenes
from traj_predictor.features.gre.tensors import dropout_masks, heatmap_tensors
from traj_predictor.features.social_stage.tensors import AgentFrames
from traj_predictor.runtime.bundle import MAIN_GRAPH, Bundle, damaged
from traj_predictor.runtime.model import Model
from traj_predictor.stages.heatmap.maps import rounded


class HeatmapNetwork:
    """One moment in, its targets' maps in metres out."""

    def __init__(self, model: Model, seed: int = 0) -> None:
        bundle = model.bundle
        self.features = bundle.features(HeatmapFeatures(), FAMILY, "heatmaps")
        _check_dropout(bundle)
        graph = bundle.graphs[MAIN_GRAPH]
        self.name, self.classes = bundle.name, bundle.classes
        self.size = int(graph.outputs["maps"][-1])  # cells along a map's side
        self.most_agents = graph.limits["agents"]
        self.takes_prior = takes_prior(model)
        self._model, self._seed = model, seed

    def predict(self, scene: HeatmapScenes, ids: Sequence[str]) -> tuple[Heatmaps, Floats]:
        """The maps of the targets with these ids, and the (N, T) m² variance of their peaks under dropout.

        What is not finite is left for the caller to find. A bundle that takes a prior gets constant velocity.
        """
        if self.takes_prior:
            return self.corrected(*Outlook.of_scene(scene), ids)
        return self._run(*heatmap_tensors(scene, self.features), ids)

    def corrected(
        self, outlook: Outlook, rows: Ints, ids: Sequence[str], widening: Floats | float = 1.0
    ) -> tuple[Heatmaps, Floats]:
        """Likewise, for (N,) rows of an outlook. `widening` is (N, T): a factor on the maps' spread."""
        inputs, frames = prior_tensors(outlook, rows, self.features)
        inputs["widening"] *= widening
        return self._run(inputs, frames, ids)

    def _run(self, inputs: Tensors, frames: AgentFrames, ids: Sequence[str]) -> tuple[Heatmaps, Floats]:
        masks = dropout_masks(self._model.bundle.config["network"], self._seed, ids)
        outputs = self._model.run(inputs | masks)
        with np.errstate(invalid="ignore", over="ignore"):
            return _in_metres(outputs, frames), outputs["variance"] * frames.units[:, None] ** 2


def takes_prior(model: Model | None) -> bool:
    """Whether it is a GRE bundle that builds on the agent stage's trajectories."""
    return model is not None and model.bundle.features(HeatmapFeatures(), FAMILY, "heatmaps").frame == "prior"


def _check_dropout(bundle: Bundle) -> None:
    """The masks are drawn by the config, so a fault in it would otherwise show at every frame."""
    try:
        masks = dropout_masks(bundle.config["network"], 0, [""])
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(bundle.folder, f"config.network: {error}") from error
    # A network that does not look at the frames takes no masks.
    shapes = bundle.graphs[MAIN_GRAPH].inputs
    if any(name in shapes and shapes[name][-2:] != each.shape[-2:] for name, each in masks.items()):
        raise damaged(bundle.folder, "config.network does not fit the graph's dropout masks")


def _in_metres(outputs: Tensors, frames: AgentFrames) -> Heatmaps:
    cells = np.require(outputs["maps"], np.float32, ["C", "W"])
    _normalise(cells.reshape(-1, math.prod(cells.shape[2:])))
    undirected = frames.axes == 0
    if undirected.any():
        cells[undirected] = rounded(cells[undirected])
    centres = frames.world(outputs["centres"][:, None])[:, 0]
    return Heatmaps(centres, outputs["resolutions"] * frames.units[:, None], np.angle(frames.axes), cells)


@kernel
def _normalise(maps: Changed[Singles2]) -> None:
    """In FP16 the sum of a map is only near 1. A map that is not finite gets NaN in every cell."""
    for row in range(len(maps)):
        whole = total(maps[row])
        scale(maps[row], np.float32(1 / whole if math.isfinite(whole) else math.nan))
