"""Training Social-STAGE on ETH/UCY, SDD and KITTI, or on bags."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from traj_predictor.core.arrays import Ints, Tensors
from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import setting
from traj_predictor.datasets import credits, ethucy, kitti, sdd
from traj_predictor.datasets.scenes.people import GroundScene, Tracked
from traj_predictor.datasets.scenes.people_from_drive import drive_scenes
from traj_predictor.datasets.tables.social_stage import GroundTable
from traj_predictor.evaluation.bag_tracks import SCENE_STEP, BagScene
from traj_predictor.features.social_stage.tensors import ground_tensors, input_shapes
from traj_predictor.features.social_stage.windows import (
    CLASSES,
    CYCLIST,
    FUTURE_STEPS,
    HISTORY_STEPS,
    MIN_HISTORY_STEPS,
    STEP,
    GroundFeatures,
    GroundWindows,
)
from traj_predictor.models.network import Network
from traj_predictor.models.social_stage.config import SocialStageConfig
from traj_predictor.models.social_stage.network import SocialStage
from traj_predictor.runtime.bundle import MAIN_GRAPH, Shape
from traj_predictor.stages.ground.history import SAMPLE_TIMES, steadied_history
from traj_predictor.training.bags.data import ground_scenes
from traj_predictor.training.mode_calibration import calibrate_modes
from traj_predictor.training.social_stage.augmentation import GroundAugmentation, augmented
from traj_predictor.training.task import GraphSpec, RunConfig, Task, TrainingData

_PHASES = round(STEP / SCENE_STEP)
_AGES = np.rint(-SAMPLE_TIMES / SCENE_STEP).astype(np.intp)
_FOLDS = (*ethucy.FOLDS, "all")
_MAX_AGENTS = 256


@dataclass(frozen=True)
class GroundData:
    """Which tracks are learned from."""

    ethucy: str = setting("ethucy", "ETH/UCY's folder, relative to the data folder; empty skips it")
    fold: str = setting("all", "The ETH/UCY scene to leave out, or `all` to use all", choices=_FOLDS)
    sdd: str = setting("sdd", "SDD's folder, relative to the data folder; empty skips it")
    sdd_original: bool = setting(True, "Also use SDD's original annotations, which have cyclists")
    kitti: str = setting("kitti", "KITTI tracking's folder, relative to the data folder; empty skips it")
    observed: int = setting(
        2, "Minimum steps of history in a window", low=MIN_HISTORY_STEPS, high=HISTORY_STEPS
    )
    future: int = setting(6, "Minimum known future steps in a training window", low=1, high=FUTURE_STEPS)
    balance: float = setting(0.5, "0 samples all windows equally, 1 all recordings equally", low=0, high=1)
    validation: str = setting(
        "augmented",
        "Validate on windows like those of training, or on the benchmarks' whole and clean ones",
        choices=("augmented", "clean"),
    )


@dataclass(frozen=True)
class GroundRunConfig(RunConfig):
    """A training config with `model: social-stage`."""

    data: GroundData = GroundData()
    augmentation: GroundAugmentation = GroundAugmentation()
    features: GroundFeatures = GroundFeatures()
    network: SocialStageConfig = SocialStageConfig()


class GroundTrainingData(TrainingData):
    """With the paper's graph a batch is one moment of one scene, whatever size is asked for."""

    def __init__(
        self, config: GroundRunConfig, training: list[GroundScene], validation: list[GroundScene]
    ) -> None:
        self._config = config
        data, backwards = config.data, config.augmentation.backwards
        if not training or not validation:
            raise InputError("no recordings to train or validate on: set data.ethucy, data.sdd or data.kitti")
        reversals = [scene.backwards() for scene in training] if backwards else []
        self._table = GroundTable(training + reversals, config.features)
        self._rows = self._table.rows(data.observed, data.future)
        self._moments = self._table.by_moment(self._rows) if config.features.graph == "scene" else []
        scenes = self._table.scenes[self._rows]
        weights = np.bincount(scenes)[scenes] ** -data.balance
        self._chances = np.cumsum(weights * np.where(scenes < len(training), 1 - backwards, backwards))
        self._validation = self._validation_batches(GroundTable(validation, config.features))
        if not len(self._rows) or not self._validation:
            raise InputError("the training or the validation data has no track of 20 steps of 0.4 s")

    def __len__(self) -> int:
        return len(self._moments) or len(self._rows)

    def training_batch(self, size: int, rng: np.random.Generator) -> Tensors:
        if self._moments:
            rows = self._moments[rng.integers(len(self._moments))]
        else:
            rows = self._rows[np.searchsorted(self._chances, rng.random(size) * self._chances[-1])]
        return self._batch(self._table, rows, rng)

    def validation_batches(self) -> Iterator[Tensors]:
        return iter(self._validation)

    def _validation_batches(self, table: GroundTable) -> list[Tensors]:
        clean = self._config.data.validation == "clean" and not self._config.bags.training
        rows = table.rows(HISTORY_STEPS if clean else self._config.data.observed)
        rng = None if clean or self._config.bags.training else np.random.default_rng(0)
        return [self._batch(table, part, rng) for part in table.batches(rows) if len(part)]

    def _batch(self, table: GroundTable, rows: Ints, rng: np.random.Generator | None) -> Tensors:
        windows: GroundWindows = table.windows(rows)
        future, lengths = table.future(rows)
        if rng is not None:
            windows, future = augmented(windows, future, self._config.augmentation, rng)
        inputs, frames = ground_tensors(windows, self._config.features)
        known = (np.arange(FUTURE_STEPS) < lengths[:, None]).astype(np.float32)
        return {**inputs, "future": frames.local(future), "future_known": known, "unit": frames.units}


class GroundTask(Task[GroundRunConfig]):
    """Social-STAGE."""

    defaults = GroundRunConfig()
    step = STEP
    horizon = round(STEP * FUTURE_STEPS, 6)
    classes = CLASSES
    limits = (
        "Its training data is for research and other non-commercial use only.",
        "It sees tracks of pedestrians and cyclists alone: no map, kerb, signal or vehicle.",
        "It learned mostly on campuses and pavements, and from far fewer cyclists than pedestrians; "
        "from none, if its data is only ETH/UCY or TrajNet's part of SDD.",
        "It is not a safety function: people do what no model has seen.",
    )
    fine_tuning: ClassVar[Mapping[str, Any]] = {
        **Task.fine_tuning,
        "training.steps": 0,
        "training.batch_size": 64,
        "training.learning_rate": 3e-4,
        "training.guard": ("ade", "min_ade"),
        # Bags bring their tracker's own noise and short histories.
        **{f"augmentation.{name}": 0 for name in ("backwards", "jitter", "lift", "shorten")},
    }

    def network(self) -> SocialStage:
        return SocialStage(self.config.features, self.config.network)

    def data(self, root: Path) -> TrainingData:
        return GroundTrainingData(self.config, self._read(root, "train"), self._read(root, "val"))

    def bag_data(self) -> TrainingData:
        past = STEP * (self.config.data.observed - 1)
        training, validation = (
            [phase for scene in scenes for phase in walker_scenes(scene)]
            for scenes in ground_scenes(self.config.bags, self.classes, self.horizon, past, mapped=False)
        )
        return GroundTrainingData(self.config, training, validation)

    def calibrate(self, network: Network, data: TrainingData) -> None:
        calibrate_modes(network, ((batch, batch["future"]) for batch in data.validation_batches()))

    def graphs(self, network: Network) -> dict[str, GraphSpec]:
        inputs: dict[str, Shape] = {
            name: ("agents", *shape) for name, shape in input_shapes(self.config.features).items()
        }
        return {MAIN_GRAPH: GraphSpec(network, inputs, {"agents": _MAX_AGENTS})}

    def credits(self) -> list[credits.Credit]:
        data = self.config.data
        used = {
            credits.ETH: data.ethucy,
            credits.UCY: data.ethucy,
            credits.SDD: data.sdd,
            credits.KITTI: data.kitti,
        }
        return [credit for credit, folder in used.items() if folder]

    def _read(self, root: Path, split: str) -> list[GroundScene]:
        data, scenes = self.config.data, []
        if data.ethucy:
            scenes += ethucy.read_split(root / data.ethucy, data.fold, split)
        if data.sdd:
            scenes += sdd.read_split(root / data.sdd, split)
        if data.sdd and data.sdd_original:
            scenes += sdd.read_original(root / data.sdd, split)
        for name in kitti.sequence_names(root / data.kitti) if data.kitti else []:
            if name not in kitti.TEST and (name in kitti.VALIDATION) == (split == "val"):
                scenes += drive_scenes(kitti.read_drive(root / data.kitti, name))
        return scenes


def walker_scenes(scene: BagScene) -> list[GroundScene]:
    """Scenes that start 0.1 s apart, with the histories that the agent stage would hand the network."""
    before, scenes = scene.before, []
    for phase in range(_PHASES):
        rows = np.flatnonzero(np.isin(scene.labels, CLASSES) & (scene.steps % _PHASES == phase))
        if len(rows):
            samples = scene.positions[rows[:, None] - np.minimum(_AGES, before[rows, None])]
            histories = steadied_history(samples, np.minimum(before[rows] + 1, len(_AGES)))
            scenes.append(
                GroundScene(
                    name=scene.name,
                    steps=scene.steps[rows] // _PHASES,
                    ids=scene.ids[rows],
                    positions=scene.positions[rows],
                    cyclists=scene.labels[rows] == CYCLIST,
                    tracked=Tracked(histories, scene.covariances[rows], scene.seen[rows]),
                )
            )
    return scenes
