"""Batches for FRM."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Tensors, pairs
from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import setting
from traj_predictor.datasets.vehicle_scene import VehicleScene
from traj_predictor.datasets.vehicle_table import VehicleTable, VehicleTracks
from traj_predictor.features.vehicle_tensors import vehicle_tensors
from traj_predictor.features.vehicle_windows import (
    FUTURE_STEPS,
    HISTORY_STEPS,
    MIN_HISTORY_STEPS,
    VehicleFeatures,
)
from traj_predictor.models.frm.config import FrmConfig
from traj_predictor.models.frm.network import noise_shapes
from traj_predictor.training.task import RunConfig, TrainingData
from traj_predictor.training.vehicle_augmentation import VehicleAugmentation, augmented

_MOVING = 4.0  # m from a window's start to its end
_VALIDATION_WINDOWS, _VALIDATION_BATCH = 4096, 256


@dataclass(frozen=True)
class VehicleData:
    """Which tracks are learned from."""

    argoverse: str = setting(
        "argoverse", "The Argoverse 1 subset's folder, from the data folder; empty leaves it out"
    )
    argoverse2: str = setting("", "Argoverse 2's folder with `train` and `val`, likewise")
    kitti: str = setting("kitti", "KITTI tracking's folder, likewise")
    stride: int = setting(5, "Steps between a track's windows; 0 takes only a benchmark's focal one", low=0)
    observed: int = setting(5, "Fewest steps of history", low=MIN_HISTORY_STEPS, high=HISTORY_STEPS)
    future: int = setting(20, "Fewest known future steps in training", low=1, high=FUTURE_STEPS)
    focal: float = setting(3.0, "How much more often a focal track is drawn, for its turns", low=0.01)
    standing: float = setting(0.2, "Share that is used of the windows without motion", low=0.01, high=1)
    validation: str = setting(
        "augmented",
        "Validate on windows like those of training, or on clean ones",
        choices=("augmented", "clean"),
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

    def __init__(
        self, config: VehicleRunConfig, training: Sequence[VehicleScene], validation: Sequence[VehicleScene]
    ) -> None:
        self._config = config
        if not training or not validation:
            raise InputError(
                "no scenes to train or validate on: set data.argoverse, data.argoverse2 or data.kitti"
            )
        rng = np.random.default_rng(0)
        self._table = self._table_of(training, config.data.future, None, rng)
        self._chances = np.cumsum(self._weights(self._table))
        table = self._table_of(validation, FUTURE_STEPS, _VALIDATION_WINDOWS, rng)
        parts = np.split(np.arange(len(table)), range(_VALIDATION_BATCH, len(table), _VALIDATION_BATCH))
        self._validation = [
            self._batch(table, part, config.data.validation == "augmented", rng) for part in parts
        ]

    def __len__(self) -> int:
        return len(self._table)

    def training_batch(self, size: int, rng: np.random.Generator) -> Tensors:
        return self._batch(
            self._table, np.searchsorted(self._chances, rng.random(size) * self._chances[-1]), True, rng
        )

    def validation_batches(self) -> Iterator[Tensors]:
        return iter(self._validation)

    def _table_of(
        self, scenes: Sequence[VehicleScene], future: int, most: int | None, rng: np.random.Generator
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
        return VehicleTable(tracks, np.sort(rng.permutation(rows)[:most]), self._config.features)

    def _weights(self, table: VehicleTable) -> Floats:
        tracks, rows = table.tracks, table.rows
        weights = np.where(
            np.isin(tracks.track_of[rows], tracks.track_of[tracks.focal]), self._config.data.focal, 1
        )
        # Whole windows are what is predicted most, and only they teach the far end of a path.
        return weights * tracks.observed[rows] * tracks.ahead[rows] ** 3.0

    def _batch(self, table: VehicleTable, indices: Ints, augment: bool, rng: np.random.Generator) -> Tensors:
        windows, (futures, known) = table.windows(indices), table.futures(indices)
        if augment:
            windows, futures = augmented(windows, futures, self._config.augmentation, rng)
        inputs, frames = vehicle_tensors(windows)
        standing = table.tracks.travelled(table.rows[indices]) <= _MOVING
        inputs["weight"] = np.where(standing, 1 / self._config.data.standing, 1)
        known &= windows.lengths[..., None] > 0
        for name, shape in noise_shapes(self._config.features, self._config.network).items():
            inputs[name] = rng.standard_normal((len(indices), *shape), np.float32)
        return {
            **inputs,
            "future": pairs(frames.local(futures) * known),
            "future_known": known.astype(np.float32),
        }
