"""Batches and calibration of a GRE with a prior, from the samples of `ClipPlayer`."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, Tensors
from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.features.gre._prior_tensors import KIND_COUNT
from traj_predictor.features.gre._surroundings import LEFTWARD_CHANNELS
from traj_predictor.features.gre.scenes import VEHICLE
from traj_predictor.features.gre.tensors import dropout_masks
from traj_predictor.features.social_stage.windows import FUTURE_TIMES, STEP
from traj_predictor.models.gre.config import GreConfig
from traj_predictor.models.network import Network
from traj_predictor.training.gre._clips import RASTER_CODES, Clips
from traj_predictor.training.social_stage.augmentation import GroundAugmentation
from traj_predictor.training.task import TrainingData

_VALIDATION_BATCH, _VALIDATION_BATCHES = 250, 16
_MOVING = 0.3  # m/s
_FAST, _MOST_BOOST = 10.0, 25.0  # m/s
_LENGTHS = ("motion", "paths", "deviations", "lane_path", "pixel", "blocks", "future")  # in metres
_FEWEST = 50  # moving targets, below which a kind is not calibrated
_WIDENINGS = np.array([0.8, 1.0, 1.25])


class PriorData(TrainingData):
    """A batch's size counts targets."""

    def __init__(
        self,
        training: Tensors,
        validation: Tensors,
        clips: Clips,
        balance: float,
        options: GroundAugmentation,
    ) -> None:
        """`balance` is as in `HeatmapSources`, with those that stand as a kind of their own."""
        self._training, self._clips, self._options = training, clips, options
        self._chances = np.cumsum(_chances(training, balance))
        chances = _chances(validation, balance)
        count = min(len(chances), _VALIDATION_BATCH * _VALIDATION_BATCHES)
        rows = np.random.default_rng(0).choice(len(chances), count, p=chances / chances.sum())
        self._validation = [
            _taken(validation, rows[start : start + _VALIDATION_BATCH])
            for start in range(0, count, _VALIDATION_BATCH)
        ]

    def __len__(self) -> int:
        return len(self._chances)

    def training_batch(self, size: int, rng: np.random.Generator) -> Tensors:
        batch = _taken(self._training, np.searchsorted(self._chances, rng.random(size) * self._chances[-1]))
        _mirror(batch, round(size * self._options.mirror))
        factors = np.exp(rng.normal(0, self._options.scale, size))
        for name in _LENGTHS:
            batch[name] *= factors.reshape(-1, *[1] * (batch[name].ndim - 1))
        batch["block_shapes"][..., :2] *= factors[:, None, None]
        fast = (batch["traits"][:, VEHICLE] > 0) & (batch["motion"][:, -1, 0] > _FAST * STEP)
        _boost(batch, rng.uniform(0, _MOST_BOOST, size) * (fast & (rng.random(size) < self._clips.motorway)))
        # Other bundles are more or less sure of themselves.
        doubt = np.exp(rng.normal(0, self._clips.perturbation, (2, size, 1)))
        batch["deviations"] *= doubt[0, ..., None, None]
        batch["probabilities"] **= doubt[1]
        batch["probabilities"] /= batch["probabilities"].sum(1, keepdims=True)
        return batch

    def validation_batches(self) -> Iterator[Tensors]:
        return iter(self._validation)


def calibrate_widening(network: Network, data: TrainingData, config: GreConfig) -> None:
    """Fit each kind's `widening`, so that 90 % regions hold 90 % of the truths of those that move."""
    batches = [
        {name: each[_moving(batch)] for name, each in batch.items()} for batch in data.validation_batches()
    ]
    batches = [batch for batch in batches if len(batch["future"])]
    hits, counts, targets = (
        np.zeros((len(_WIDENINGS), KIND_COUNT)),
        np.zeros(KIND_COUNT),
        np.zeros(KIND_COUNT),
    )
    for batch in batches:
        kinds, known = batch["traits"][:, :KIND_COUNT], batch["future_known"]
        counts, targets = counts + known.sum(1) @ kinds, targets + kinds.sum(0)
        masks = dropout_masks(asdict(config), 0, list(map(str, range(len(kinds)))))
        for index, factor in enumerate(_WIDENINGS):
            outputs = network.run(batch | masks | {"widening": batch["widening"] * factor})
            maps = Heatmaps(outputs["centres"], outputs["resolutions"], np.zeros(len(kinds)), outputs["maps"])
            hits[index] += ((maps.level(batch["future"]) <= 0.9) * known).sum(1) @ kinds
    for kind in np.flatnonzero(targets >= _FEWEST):
        factor = np.exp(np.interp(0.9, hits[:, kind] / counts[kind], np.log(_WIDENINGS)))
        network.get_buffer("widening")[kind] *= float(factor)


def _moving(samples: Tensors) -> Bools:
    return np.hypot(*samples["motion"].sum(1).T) > _MOVING * STEP * samples["known"].sum(1)


def _chances(samples: Tensors, balance: float) -> Floats:
    """(N,): of drawing each sample, not normalised."""
    kinds = samples["traits"][:, :KIND_COUNT].argmax(1)
    groups = (samples["source"].astype(int) * KIND_COUNT + kinds) * 2 + _moving(samples)
    return np.bincount(groups)[groups] ** -balance


def _taken(samples: Tensors, rows: Ints) -> Tensors:
    batch = {name: values[rows] for name, values in samples.items()}
    return batch | {"raster": batch["raster"] * np.float32(1 / RASTER_CODES)}


def _mirror(batch: Tensors, count: int) -> None:
    """Swap left and right for the first targets."""
    for name in ("motion", "paths", "lane_path", "blocks", "future"):
        batch[name][:count, ..., 1] *= -1
    batch["raster"][:count] = batch["raster"][:count, :, ::-1]
    batch["raster"][:count, LEFTWARD_CHANNELS] *= -1


def _boost(batch: Tensors, speeds: Floats) -> None:
    """The same traffic, with (N,) m/s added to all of it."""
    ways = speeds[:, None] * FUTURE_TIMES
    batch["pixel"][:, 0] *= 1 + speeds * STEP / np.maximum(batch["motion"][:, -1, 0], _FAST * STEP)
    batch["motion"][..., 0] += speeds[:, None] * STEP * batch["known"]
    batch["future"][..., 0] += ways
    batch["lane_path"][..., 0] += ways * batch["on_lane"]
    for name in ("paths", "blocks"):
        batch[name][..., 0] += ways[:, None]
