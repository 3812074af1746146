"""Training FRM on recorded and simulated traffic, or on bags."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Tensors, pairs
from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import setting
from traj_predictor.datasets import argoverse, argoverse2, credits, kitti
from traj_predictor.datasets._catalogue import SceneSets
from traj_predictor.datasets._traffic import scenes as simulator
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.scenes.vehicles import VehicleScene
from traj_predictor.datasets.scenes.vehicles_from_drive import drive_scene
from traj_predictor.datasets.tables.frm import VehicleTable, VehicleTracks
from traj_predictor.features.frm._bodies import FIXTURES
from traj_predictor.features.frm.tensors import input_shapes, vehicle_tensors
from traj_predictor.features.frm.windows import (
    CLASSES,
    FUTURE_STEPS,
    HISTORY_STEPS,
    HORIZON,
    MIN_HISTORY_STEPS,
    ON_LANES,
    STEP,
    LocalLanes,
    VehicleFeatures,
)
from traj_predictor.models.frm.config import FrmConfig
from traj_predictor.models.frm.network import Frm, noise_shapes
from traj_predictor.models.network import Network
from traj_predictor.runtime.bundle import MAIN_GRAPH, Shape
from traj_predictor.training.bags.data import ground_scenes
from traj_predictor.training.frm._obstacles import put_obstacles
from traj_predictor.training.frm._twins import with_twins
from traj_predictor.training.frm.augmentation import VehicleAugmentation, augmented
from traj_predictor.training.mode_calibration import calibrate_modes
from traj_predictor.training.task import GraphSpec, RunConfig, Task, TrainingData

_MOVING = 4.0  # m from a window's start to its end
_VALIDATION_WINDOWS, _VALIDATION_BATCH = 4096, 256
_MAX_AGENTS = 256
_SIMULATED_VALIDATION = 0.1  # scenes for each one of training

_Scenes = Sequence[VehicleScene | Scene]


@dataclass(frozen=True)
class VehicleData:
    """Which tracks are learned from."""

    argoverse: str = setting(
        "argoverse", "The Argoverse 1 subset's folder, relative to the data folder; empty skips it"
    )
    argoverse2: str = setting("", "Argoverse 2's folder with `train` and `val`, relative to the data folder")
    kitti: str = setting("kitti", "KITTI tracking's folder, relative to the data folder; empty skips it")
    stride: int = setting(5, "Steps between a track's windows; 0 takes only a benchmark's focal one", low=0)
    observed: int = setting(5, "Minimum steps of history", low=MIN_HISTORY_STEPS, high=HISTORY_STEPS)
    future: int = setting(20, "Minimum known future steps in training", low=1, high=FUTURE_STEPS)
    focal: float = setting(
        3.0, "How much more often a focal track is sampled, because it turns more", low=0.01
    )
    standing: float = setting(0.2, "Share of the windows without motion that is used", low=0.01, high=1)
    validation: str = setting(
        "augmented",
        "Validate on windows like those of training, or on clean ones",
        choices=("augmented", "clean"),
    )
    sets: SceneSets = SceneSets()
    shares: tuple[float, ...] = setting(
        (), "Each of sets.names' share of the samples; those without one split the rest", low=0, high=1
    )
    simulated: int = setting(0, "Scenes of simulated traffic", low=0)
    simulated_share: float = setting(0.3, "Their share of the samples", low=0, high=1)
    mapless: float = setting(
        0.0, "Share of the batches without lanes, which take half the time", low=0, high=1
    )


@dataclass(frozen=True)
class VehicleRunConfig(RunConfig):
    """A training config with `model: frm`."""

    data: VehicleData = VehicleData()
    augmentation: VehicleAugmentation = VehicleAugmentation()
    features: VehicleFeatures = VehicleFeatures()
    network: FrmConfig = FrmConfig()


class VehicleTrainingData(TrainingData):
    """A sample is one vehicle, with its neighbours and lanes."""

    def __init__(self, config: VehicleRunConfig, training: _Scenes, validation: _Scenes) -> None:
        self._config = config
        if not training or not validation:
            raise InputError(
                "no scenes to train or validate on: set data.argoverse, data.argoverse2, data.kitti, "
                "data.sets.names or data.simulated"
            )
        rng = np.random.default_rng(0)
        self._table = self._table_of(training, config.data.future, None, rng)
        self._chances = np.cumsum(
            self._by_source(self._table.tracks, self._table.rows, self._weights(self._table))
        )
        table = self._table_of(validation, FUTURE_STEPS, _VALIDATION_WINDOWS, rng)
        parts = np.split(np.arange(len(table)), range(_VALIDATION_BATCH, len(table), _VALIDATION_BATCH))
        self._validation = [
            self._batch(table, part, config.data.validation == "augmented", rng) for part in parts
        ]

    def __len__(self) -> int:
        return len(self._table)

    def training_batch(self, size: int, rng: np.random.Generator) -> Tensors:
        indices = np.searchsorted(self._chances, rng.random(size) * self._chances[-1])
        return self._batch(self._table, indices, True, rng, training=True)

    def validation_batches(self) -> Iterator[Tensors]:
        return iter(self._validation)

    def _table_of(
        self, scenes: _Scenes, future: int, most: int | None, rng: np.random.Generator
    ) -> VehicleTable:
        data, tracks = self._config.data, VehicleTracks(scenes)
        due = (tracks.steps + 1) % data.stride == 0 if data.stride else tracks.focal
        whole = (tracks.observed >= data.observed) & (tracks.ahead >= future)
        rows = np.flatnonzero(due & whole & tracks.seen & tracks.vehicles)
        rows = rows[(tracks.travelled(rows) > _MOVING) | (rng.random(len(rows)) < data.standing)]
        if not len(rows):
            raise InputError(
                f"no vehicle in {scenes[0].name} or the scenes beside it moves and is tracked for "
                f"{data.observed + future} steps of 0.1 s: give more data, or lower data.observed"
            )
        if most is not None and len(rows) > most:
            chances = self._by_source(tracks, rows, np.ones(len(rows)))
            rows = np.sort(rows[np.argsort(rng.exponential(size=len(rows)) / (chances + 1e-12))[:most]])
        return VehicleTable(tracks, rows, self._config.features)

    def _by_source(self, tracks: VehicleTracks, rows: Ints, weights: Floats) -> Floats:
        """The (N,) rows' weights, scaled so that each data set has its share."""
        data = self._config.data
        shares = {
            simulator.SOURCE: data.simulated_share,
            **dict(zip(data.sets.names, data.shares, strict=False)),
        }
        sources = [getattr(scene, "source", "") for scene in tracks.scenes]
        names, groups = np.unique([source * (source in shares) for source in sources], return_inverse=True)
        rest = max(1 - sum(shares.get(name, 0) for name in names), 1e-3)
        wanted, groups = np.array([shares.get(name, rest) for name in names]), groups[tracks.scene_of[rows]]
        return weights * wanted[groups] / np.bincount(groups, weights)[groups]

    def _weights(self, table: VehicleTable) -> Floats:
        tracks, rows = table.tracks, table.rows
        weights = np.where(
            np.isin(tracks.track_of[rows], tracks.track_of[tracks.focal]), self._config.data.focal, 1
        )
        # Whole windows are what is predicted most, and only they teach the far end of a path.
        return weights * tracks.observed[rows] * tracks.ahead[rows] ** 3.0

    def _batch(
        self,
        table: VehicleTable,
        indices: Ints,
        augment: bool,
        rng: np.random.Generator,
        training: bool = False,
    ) -> Tensors:
        data, traffic = self._config.data, self._config.features.traffic
        windows, (futures, known) = table.windows(indices), table.futures(indices)
        options = self._config.augmentation
        twins: Tensors = {}
        if (
            training
            and data.mapless
            and self._config.network.goals == "learned"
            and rng.random() < data.mapless
        ):
            # One slot stands for all, and the augmentation empties it.
            lanes, options = windows.lanes, replace(options, no_map=1.0)
            one = LocalLanes(lanes.points[:, :1], lanes.seen[:, :1], lanes.edges[:, :1, :1], lanes.ways)
            windows = replace(windows, lanes=one)
        if training and traffic and options.obstacle:
            chosen = known[:, 0, -1] & (rng.random(len(indices)) < options.obstacle)
            put_obstacles(windows, futures, np.flatnonzero(chosen), rng)
        if augment:
            windows, futures = augmented(windows, futures, options, rng)
        if training and traffic:
            windows, rows, twins = with_twins(windows, rng)
            indices, futures, known = indices[rows], futures[rows], known[rows]
        inputs, frames = vehicle_tensors(windows, traffic=traffic)
        standing = table.tracks.travelled(table.rows[indices]) <= _MOVING
        inputs["weight"] = np.where(standing, 1 / data.standing, 1)
        known &= windows.lengths[..., None] > 0
        for name, shape in noise_shapes(self._config.features, self._config.network).items():
            inputs[name] = rng.standard_normal((len(indices), *shape), np.float32)
        return {
            **inputs,
            **twins,
            "future": pairs(frames.local(futures) * known),
            "future_known": known.astype(np.float32),
        }


class VehicleTask(Task[VehicleRunConfig]):
    """FRM."""

    defaults = VehicleRunConfig()
    step = STEP
    horizon = HORIZON
    # The bags bring their tracker's own noise, and every step of them counts.
    fine_tuning: ClassVar[Mapping[str, Any]] = {
        **Task.fine_tuning,
        **{f"augmentation.{name}": 0 for name in ("jitter", "lift", "filtered", "fine_jitter")},
        "training.guard": ("min_ade",),
        "data.stride": 1,
        "data.standing": 0.5,
        "data.validation": "clean",
        "data.mapless": 0,
    }

    def __init__(self, config: VehicleRunConfig) -> None:
        super().__init__(config)
        self.classes = CLASSES + ON_LANES * config.features.traffic

    @property
    def limits(self) -> tuple[str, ...]:  # type: ignore[override]
        """Sentences for the model card."""
        traffic = self.config.features.traffic
        return (
            "It sees tracks and centrelines alone: no signal, sign, stop line, crossing or indicator.",
            "Its recordings come from few places, all with traffic on the right.",
            "It predicts a cyclist only on a lane of a map, and learned that mostly from simulated ones."
            if traffic
            else "It does not know a vehicle's class or size.",
            "It is not a safety function: drivers do what no model has seen.",
        )

    def network(self) -> Frm:
        return Frm(self.config.network, self.config.features.traffic)

    def data(self, root: Path) -> TrainingData:
        data = self.config.data
        training, validation = (
            argoverse.read_splits(root / data.argoverse, "train", "holdout") if data.argoverse else ([], [])
        )
        for name in kitti.sequence_names(root / data.kitti) if data.kitti else []:
            if name not in kitti.TEST:
                scenes = validation if name in kitti.VALIDATION else training
                scenes.append(drive_scene(kitti.read_drive(root / data.kitti, name)))
        splits = (
            [*given, *self._usable(self._with_classes(root, split) + simulator.traffic_scenes(count, seed))]
            for given, split, count, seed in (
                (training, "train", data.simulated, 0),
                (validation, "val", math.ceil(_SIMULATED_VALIDATION * data.simulated), 1),
            )
        )
        return VehicleTrainingData(self.config, *splits)

    def bag_data(self) -> TrainingData:
        past = STEP * (self.config.data.observed - 1)
        splits = ground_scenes(self.config.bags, CLASSES, self.horizon, past)
        return VehicleTrainingData(self.config, *map(self._usable, splits))

    def calibrate(self, network: Network, data: TrainingData) -> None:
        calibrate_modes(network, ((batch, batch["future"][:, 0]) for batch in data.validation_batches()))

    def graphs(self, network: Network) -> dict[str, GraphSpec]:
        shapes = input_shapes(self.config.features) | noise_shapes(self.config.features, self.config.network)
        inputs: dict[str, Shape] = {name: ("agents", *shape) for name, shape in shapes.items()}
        return {MAIN_GRAPH: GraphSpec(network, inputs, {"agents": _MAX_AGENTS})}

    def credits(self) -> list[credits.Credit]:
        data = self.config.data
        used = {
            credits.ARGOVERSE: data.argoverse,
            credits.ARGOVERSE_2: data.argoverse2,
            credits.KITTI: data.kitti,
        }
        own = [credit for credit, folder in used.items() if folder]
        return list(dict.fromkeys(own + data.sets.credits() + [credits.SIMULATED] * bool(data.simulated)))

    def _with_classes(self, root: Path, split: str) -> list[Scene]:
        data = self.config.data
        scenes = argoverse2.read_road_users(root / data.argoverse2 / split) if data.argoverse2 else []
        return scenes + data.sets.read(root, split)

    def _usable(self, scenes: Sequence[Scene]) -> _Scenes:
        """At the model's step, with the classes that it can see."""
        if not self.config.features.traffic:
            return list(map(VehicleScene.of, scenes))
        return [each.take(~np.isin(each.labels, list(FIXTURES))).resampled(STEP) for each in scenes]
