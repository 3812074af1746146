"""Training Social-STAGE on public data sets and simulated scenes, or on bags."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Tensors
from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import setting
from traj_predictor.datasets import credits, ethucy, kitti, sdd
from traj_predictor.datasets._catalogue import CATALOGUE, SceneSets
from traj_predictor.datasets._simulated_people import simulated_people
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.scenes.people import GroundScene, Tracked
from traj_predictor.datasets.scenes.people_from_drive import drive_scenes
from traj_predictor.datasets.tables._social_stage_users import RoadUserTable
from traj_predictor.datasets.tables.social_stage import GroundTable
from traj_predictor.evaluation.bag_tracks import SCENE_STEP, BagScene
from traj_predictor.features.social_stage._encounters import obstacles
from traj_predictor.features.social_stage.tensors import ground_tensors, input_shapes
from traj_predictor.features.social_stage.windows import (
    CLASSES,
    CYCLIST,
    FUTURE_STEPS,
    HISTORY_STEPS,
    MIN_HISTORY_STEPS,
    ROAD_USERS,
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
from traj_predictor.training.social_stage._mixture import Mixture, chances
from traj_predictor.training.social_stage._trackers import tracked
from traj_predictor.training.social_stage.augmentation import GroundAugmentation, augmented
from traj_predictor.training.task import GraphSpec, RunConfig, Task, TrainingData

_PHASES = round(STEP / SCENE_STEP)
_AGES = np.rint(-SAMPLE_TIMES / SCENE_STEP).astype(np.intp)
_FOLDS = (*ethucy.FOLDS, "all")
_MAX_AGENTS = 256
_VALIDATION_WINDOWS = 12_288
_VALIDATION_BATCH = 1024
_VALIDATION_PART = 6  # times fewer moments and episodes than for training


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
    sets: SceneSets = SceneSets()  # beside the three above. These two groups need the graph `road_users`
    mixture: Mixture = Mixture()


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
        return self._drawn(rows, rng)

    def validation_batches(self) -> Iterator[Tensors]:
        return iter(self._validation)

    def _drawn(self, rows: Ints, rng: np.random.Generator) -> Tensors:
        return self._batch(self._table, rows, rng)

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
        return self._tensors(windows, future, lengths)

    def _tensors(self, windows: GroundWindows, future: Floats, lengths: Ints) -> Tensors:
        inputs, frames = ground_tensors(windows, self._config.features)
        if self._config.features.graph == ROAD_USERS:
            inputs["obstacles"] = obstacles(windows, frames.axes)
        known = (np.arange(FUTURE_STEPS) < lengths[:, None]).astype(np.float32)
        return {**inputs, "future": frames.local(future), "future_known": known, "unit": frames.units}


class _RoadUserData(GroundTrainingData):
    """Windows among road users of every class, from scenes at their own rates."""

    def __init__(
        self, config: GroundRunConfig, training: Sequence[Scene], validation: Sequence[Scene]
    ) -> None:
        self._config, self._moments = config, []
        data, bags = config.data, bool(config.bags.training)
        if not training or not validation:
            raise InputError("no recordings to train or validate on: set data.ethucy, data.sdd or data.kitti")
        most = 0 if bags else data.mixture.most
        self._users = RoadUserTable(training, config.features, most)
        self._rows = self._users.rows(data.observed, data.future)
        self._chances = chances(training, self._users, self._rows, data.mixture, data.balance).cumsum()
        table = RoadUserTable(validation, config.features, most // _VALIDATION_PART)
        clean = bags or data.validation == "clean"
        rows, rng = (
            table.rows(HISTORY_STEPS if clean and not bags else data.observed),
            np.random.default_rng(0),
        )
        if not len(self._rows) or not len(rows):
            raise InputError("the training or the validation data has no track of 20 steps of 0.4 s")
        if not bags:
            shares = chances(validation, table, rows, data.mixture, data.balance)
            rows = rng.choice(rows, min(len(rows), _VALIDATION_WINDOWS), p=shares)
        self._validation = [
            self._cut(table, rows[start : start + _VALIDATION_BATCH], None if clean else rng)
            for start in range(0, len(rows), _VALIDATION_BATCH)
        ]

    def _drawn(self, rows: Ints, rng: np.random.Generator) -> Tensors:
        return self._cut(self._users, rows, rng)

    def _cut(self, table: RoadUserTable, rows: Ints, rng: np.random.Generator | None) -> Tensors:
        future, lengths = table.future(rows)
        if rng is None:
            return self._tensors(table.windows(rows), future, lengths)
        return self._tensors(*tracked(table, rows, self._config.augmentation, rng), lengths)


class GroundTask(Task[GroundRunConfig]):
    """Social-STAGE."""

    defaults = GroundRunConfig()
    step = STEP
    horizon = round(STEP * FUTURE_STEPS, 6)
    classes = CLASSES
    limits = (
        "It sees tracks alone: no map, kerb, wall or signal. Vehicles need the graph `road_users`.",
        "Recordings of cyclists, and of people at parked cars, are scarce. Much of what it knows of them is "
        "simulated, if its data has simulated scenes.",
        "It is not a safety function: people do what no model has seen.",
    )
    fine_tuning: ClassVar[Mapping[str, Any]] = {
        **Task.fine_tuning,
        "training.steps": 0,
        "training.batch_size": 64,
        "training.learning_rate": 3e-4,
        "training.guard": ("ade", "min_ade"),
        # Bags bring their tracker's own noise and short histories.
        **{
            f"augmentation.{name}": 0
            for name in ("backwards", "jitter", "lift", "shorten", "smooth", "noise", "slow", "mislabel")
        },
    }

    def network(self) -> SocialStage:
        return SocialStage(self.config.features, self.config.network)

    def data(self, root: Path) -> TrainingData:
        if self._among_road_users():
            return _RoadUserData(self.config, self._scenes(root, "train"), self._scenes(root, "val"))
        if self.config.data.sets != SceneSets() or self.config.data.mixture != Mixture():
            raise InputError(f"data.sets and data.mixture need features.graph={ROAD_USERS}")
        return GroundTrainingData(self.config, self._read(root, "train"), self._read(root, "val"))

    def bag_data(self) -> TrainingData:
        past = STEP * (self.config.data.observed - 1)
        splits = ground_scenes(self.config.bags, self.classes, self.horizon, past, mapped=False)
        if self._among_road_users():
            return _RoadUserData(self.config, *splits)
        training, validation = (
            [phase for scene in scenes for phase in walker_scenes(scene)] for scenes in splits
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
        own = [credit for name in self._folders() for credit in CATALOGUE[name].credits]
        return [*dict.fromkeys(own), *[credits.SIMULATED] * bool(self.config.data.mixture.episodes)]

    def _among_road_users(self) -> bool:
        return self.config.features.graph == ROAD_USERS

    def _folders(self) -> dict[str, str]:
        """By the catalogue's name of each set that is learned from, its folder below the data folder."""
        data = self.config.data
        own = {
            "ethucy": data.ethucy,
            "sdd": data.sdd,
            "sdd_original": data.sdd * data.sdd_original,
            "kitti": data.kitti,
        }
        sets = replace(data.sets, names=(*(name for name in own if own[name]), *data.sets.names))
        return {name: own.get(name) or CATALOGUE[name].folder for name in sets.chosen()}

    def _scenes(self, root: Path, split: str) -> list[Scene]:
        data, scenes = self.config.data, []
        for name, folder in self._folders().items():
            if name == "ethucy":
                own = [each.as_scene() for each in ethucy.read_split(root / folder, data.fold, split)]
            else:
                own = CATALOGUE[name].read(root / folder, split)
            scenes += [replace(scene, source=name) for scene in own]
        if data.mixture.episodes:
            validates = split == "val"
            episodes = -(-data.mixture.episodes // (_VALIDATION_PART if validates else 1))
            scenes.append(simulated_people(episodes, 2 * self.config.training.seed + validates))
        return scenes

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
