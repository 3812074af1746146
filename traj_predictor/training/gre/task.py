"""Training GRE: around a prior, on a raster of tracks, or on a fixed camera's frames."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.datasets.credits import Credit
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.tables.gre import HeatmapRecording
from traj_predictor.features.gre._prior_tensors import input_shapes
from traj_predictor.features.gre.scenes import KINDS, HeatmapFeatures
from traj_predictor.features.gre.tensors import agent_shapes, dropout_masks, frames_shape
from traj_predictor.features.social_stage.windows import FUTURE_STEPS, STEP
from traj_predictor.models.gre._prior_network import PriorGre
from traj_predictor.models.gre.config import GreConfig
from traj_predictor.models.gre.network import Gre
from traj_predictor.models.network import Network
from traj_predictor.runtime.bundle import MAIN_GRAPH, Shape
from traj_predictor.training.bags.data import ground_scenes
from traj_predictor.training.gre._clips import ClipPlayer, Clips, check_priors, prior_names
from traj_predictor.training.gre._prior_data import PriorData, calibrate_widening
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
    clips: Clips = Clips()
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
        "It sees no kerb or signal, and lanes only if `features.frame` is `prior` and it is given a map.",
        "It learned from far fewer cyclists than pedestrians.",
        "It is not a safety function: a map is a square, and some futures lie beyond it.",
    )
    fine_tuning: ClassVar[Mapping[str, Any]] = {
        **Task.fine_tuning,
        "training.guard": ("nll", "ade"),
        **{f"augmentation.{name}": 0 for name in ("scale", "jitter", "lift", "shorten")},
        **{f"clips.{name}": 0 for name in ("kalman", "blind", "motorway")},
        "clips.count": 400,
        "clips.validation_count": 100,
    }

    @property
    def _takes_prior(self) -> bool:
        return self.config.features.frame == "prior"

    def network(self) -> Network:
        return (PriorGre if self._takes_prior else Gre)(self.config.features, self.config.network)

    def data(self, root: Path) -> TrainingData:
        config = self.config
        if self._takes_prior:
            check_priors(config.clips)
            return self._played([config.clips.sets.read(root, split) for split in ("train", "val")])
        return self._data(
            *(read_recordings(config.data, config.features, root, split) for split in ("train", "val"))
        )

    def bag_data(self) -> TrainingData:
        if self.config.features.source == "camera":
            raise InputError("a GRE that looks at a camera cannot learn from bags: start from `gre`")
        past = STEP * (self.config.data.observed - 1)
        splits = ground_scenes(self.config.bags, self.classes, STEP * self.config.data.future, past)
        if self._takes_prior:
            return self._played(splits)
        return self._data(
            *([each for scene in split for each in bag_recordings("bags", scene)] for split in splits)
        )

    def calibrate(self, network: Network, data: TrainingData) -> None:
        (calibrate_widening if self._takes_prior else calibrate)(network, data, self.config.network)

    def graphs(self, network: Network) -> dict[str, GraphSpec]:
        features = self.config.features
        masks = dropout_masks(asdict(self.config.network), 0, [""])
        shapes = (input_shapes if self._takes_prior else agent_shapes)(features)
        inputs: dict[str, Shape] = {name: ("agents", *shape) for name, shape in shapes.items()}
        inputs["agent_masks"] = ("agents", *masks["agent_masks"].shape[1:])
        if not self._takes_prior:
            inputs |= {"frames": (1, *frames_shape(features)), "scene_masks": masks["scene_masks"].shape}
        return {MAIN_GRAPH: GraphSpec(network, inputs, {"agents": _MAX_AGENTS})}

    def credits(self) -> list[Credit]:
        return (self.config.clips.sets if self._takes_prior else self.config.data).credits()

    def other_sources(self) -> list[str]:
        if not self._takes_prior:
            return []
        names = [f"`{Path(name).name}`" for name in prior_names(self.config.clips)]
        names += ["the Kalman filter"] * bool(self.config.clips.kalman or not names)
        return [
            f"Its priors in training were the predictions of {', '.join(names)}. Their cards list their data."
        ]

    def _played(self, splits: Sequence[Sequence[Scene]]) -> TrainingData:
        """From the training and the validation scenes."""
        config = self.config
        player = ClipPlayer(config.clips, config.data, config.features, config.augmentation)
        training, validation = (
            player.samples(scenes, count, np.random.default_rng([config.training.seed, count]))
            for scenes, count in zip(splits, (config.clips.count, config.clips.validation_count), strict=True)
        )
        return PriorData(training, validation, config.clips, config.data.balance, config.augmentation)

    def _data(self, training: list[HeatmapRecording], validation: list[HeatmapRecording]) -> TrainingData:
        config = self.config
        if config.augmentation.backwards:
            raise InputError("GRE plays no recording in reverse: set augmentation.backwards to 0")
        first, second = (
            Moments(each, config.data, config.features, config.augmentation)
            for each in (training, validation)
        )
        return HeatmapTrainingData(first, second, config.data.validation_moments, config.features)
