"""Training GRE, on a raster of tracks or on a fixed camera's frames."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, ClassVar

from traj_predictor.core.errors import InputError
from traj_predictor.datasets.credits import Credit
from traj_predictor.datasets.tables.gre import HeatmapRecording
from traj_predictor.features.gre.scenes import KINDS, HeatmapFeatures
from traj_predictor.features.gre.tensors import agent_shapes, dropout_masks, frames_shape
from traj_predictor.features.social_stage.windows import FUTURE_STEPS, STEP
from traj_predictor.models.gre.config import GreConfig
from traj_predictor.models.gre.network import Gre
from traj_predictor.models.network import Network
from traj_predictor.runtime.bundle import MAIN_GRAPH, Shape
from traj_predictor.training.bags.data import ground_scenes
from traj_predictor.training.gre.calibration import calibrate
from traj_predictor.training.gre.data import HeatmapTrainingData, Moments
from traj_predictor.training.gre.sources import HeatmapSources, bag_recordings, read_recordings
from traj_predictor.training.social_stage.augmentation import GroundAugmentation
from traj_predictor.training.task import GraphSpec, Optimisation, RunConfig, Task, TrainingData

_MAX_AGENTS = 128


@dataclass(frozen=True)
class HeatmapRunConfig(RunConfig):
    """A training config with `model: gre`."""

    data: HeatmapSources = HeatmapSources()
    augmentation: GroundAugmentation = GroundAugmentation(backwards=0, jitter=0.25, lift=0.2)
    features: HeatmapFeatures = HeatmapFeatures()
    network: GreConfig = GreConfig()
    training: Optimisation = Optimisation(batch_size=32)


class HeatmapTask(Task[HeatmapRunConfig]):
    """GRE."""

    defaults = HeatmapRunConfig()
    step = STEP
    horizon = round(STEP * FUTURE_STEPS, 6)
    classes = tuple(KINDS)
    limits = (
        "Its training data is for research and other non-commercial use only.",
        "It sees no lane map, kerb or signal. A vehicle's maps do not know where the road bends.",
        "It learned from far fewer cyclists than pedestrians, and treats every vehicle as a car.",
        "It is not a safety function: a map is a square, and some futures lie beyond it.",
    )
    fine_tuning: ClassVar[Mapping[str, Any]] = {
        **Task.fine_tuning,
        "training.guard": ("nll", "ade"),
        **{f"augmentation.{name}": 0 for name in ("scale", "jitter", "lift", "shorten")},
    }

    def network(self) -> Gre:
        return Gre(self.config.features, self.config.network)

    def data(self, root: Path) -> TrainingData:
        config = self.config
        return self._data(
            *(read_recordings(config.data, config.features, root, split) for split in ("train", "val"))
        )

    def bag_data(self) -> TrainingData:
        if self.config.features.source == "camera":
            raise InputError("a GRE that looks at a camera cannot learn from bags: start from `gre`")
        past = STEP * (self.config.data.observed - 1)
        splits = ground_scenes(self.config.bags, self.classes, STEP * self.config.data.future, past)
        return self._data(
            *([each for scene in split for each in bag_recordings("bags", scene)] for split in splits)
        )

    def calibrate(self, network: Network, data: TrainingData) -> None:
        calibrate(network, data, self.config.network)

    def graphs(self, network: Network) -> dict[str, GraphSpec]:
        features = self.config.features
        masks = dropout_masks(asdict(self.config.network), 0, [""])
        inputs: dict[str, Shape] = {
            name: ("agents", *shape) for name, shape in agent_shapes(features).items()
        }
        inputs["agent_masks"] = ("agents", *masks["agent_masks"].shape[1:])
        inputs |= {"frames": (1, *frames_shape(features)), "scene_masks": masks["scene_masks"].shape}
        return {MAIN_GRAPH: GraphSpec(network, inputs, {"agents": _MAX_AGENTS})}

    def credits(self) -> list[Credit]:
        return self.config.data.credits()

    def _data(self, training: list[HeatmapRecording], validation: list[HeatmapRecording]) -> TrainingData:
        config = self.config
        if config.augmentation.backwards:
            raise InputError("GRE plays no recording in reverse: set augmentation.backwards to 0")
        first, second = (
            Moments(each, config.data, config.features, config.augmentation)
            for each in (training, validation)
        )
        return HeatmapTrainingData(first, second, config.data.validation_moments, config.features)
