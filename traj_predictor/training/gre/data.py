"""GRE's batches: moments of many recordings, each with several targets that share its frames."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from traj_predictor.core.arrays import Floats, Tensors
from traj_predictor.core.errors import InputError
from traj_predictor.datasets.tables.gre import HeatmapRecording, HeatmapTable
from traj_predictor.features.gre.scenes import HeatmapFeatures, HeatmapScenes
from traj_predictor.features.gre.tensors import heatmap_tensors
from traj_predictor.features.social_stage.windows import FUTURE_STEPS, HISTORY_STEPS, GroundWindows
from traj_predictor.training.gre.sources import HeatmapSources
from traj_predictor.training.social_stage.augmentation import GroundAugmentation, augmented
from traj_predictor.training.task import TrainingData

_MISTAKEN = 0.01  # of the moments, in which a tracker with headings is treated as one without, or the reverse
_VALIDATION_BATCH = {"agent": 100, "view": 4}  # moments; the paper's maps are large


class Moments:
    """Draws augmented moments from some recordings."""

    def __init__(
        self,
        recordings: list[HeatmapRecording],
        data: HeatmapSources,
        features: HeatmapFeatures,
        augmentation: GroundAugmentation,
    ) -> None:
        if not recordings:
            raise InputError(
                "no recordings to train or validate on: set data.sdd, or another data set's folder"
            )
        self._data, self._features, self._augmentation = data, features, augmentation
        self._table = table = HeatmapTable(recordings, features)
        self.rows = table.rows(data.observed, data.future)
        if not len(self.rows):
            steps = data.observed + data.future
            raise InputError(f"the training or the validation data has no track of {steps} steps of 0.4 s")
        self._suited = np.zeros(len(table.kinds) + 1, bool)  # by row; the last is for an empty slot
        self._suited[self.rows] = True
        sources = np.unique([recording.source for recording in recordings], return_inverse=True)[1]
        groups = 3 * sources[table.scenes[self.rows]] + table.kinds[self.rows]
        # People in crowds are also sampled as neighbours.
        crowding = np.minimum(self._suited[table.company(self.rows)].sum(1), data.targets)
        self._chances = np.cumsum(np.bincount(groups)[groups] ** -data.balance / np.sqrt(crowding))

    def batch(self, size: int, rng: np.random.Generator) -> Tensors:
        """The targets of `size` moments. `scene` and `slot` say which moment each is of, and which in it."""
        company = self._table.company(
            self.rows[np.searchsorted(self._chances, rng.random(size) * self._chances[-1])]
        )
        suited = self._suited[company]
        turns = np.where(suited, rng.random(suited.shape), 2)
        turns[:, 0] = -1
        targets = suited & (turns.argsort(1).argsort(1) < self._data.targets)
        future, lengths = self._table.future(company[targets])
        scenes, factors = _augmented(self._table.moments(company, targets), self._augmentation, rng)
        inputs, frames = heatmap_tensors(scenes, self._features)
        scene = np.nonzero(targets)[0]
        return inputs | {
            "scene": scene.astype(np.float32),
            "slot": (targets.cumsum(1) - 1)[targets].astype(np.float32),
            "future": frames.local(future * factors[scene, None]),
            "future_known": (np.arange(FUTURE_STEPS) < lengths[:, None]).astype(np.float32),
            "unit": frames.units,
        }


class HeatmapTrainingData(TrainingData):
    """A batch's size counts moments."""

    def __init__(self, training: Moments, validation: Moments, count: int, features: HeatmapFeatures) -> None:
        """`count` moments are drawn for validation, once."""
        self._training, rng, size = training, np.random.default_rng(0), _VALIDATION_BATCH[features.frame]
        self._validation = [validation.batch(min(size, count - done), rng) for done in range(0, count, size)]

    def __len__(self) -> int:
        return len(self._training.rows)

    def training_batch(self, size: int, rng: np.random.Generator) -> Tensors:
        return self._training.batch(size, rng)

    def validation_batches(self) -> Iterator[Tensors]:
        return iter(self._validation)


def _augmented(
    scenes: HeatmapScenes, options: GroundAugmentation, rng: np.random.Generator
) -> tuple[HeatmapScenes, Floats]:
    """Moments whose agents share a scale and a kind of noise, and the (S, 2) factors on their x and y."""
    count = len(scenes.history)
    windows = GroundWindows(
        history=scenes.history[:, 0],
        lengths=np.full(count, HISTORY_STEPS),
        cyclists=np.zeros(count, bool),
        covariances=np.zeros((count, 2, 2)),
        others=scenes.history[:, 1:],
        other_lengths=scenes.lengths[:, 1:],
    )
    windows, ones = augmented(windows, np.ones((count, 1, 2)), options, rng)
    factors, lengths = ones[:, 0], np.minimum(scenes.lengths, windows.lengths[:, None])
    history = np.concatenate([windows.history[:, None], windows.others], 1)
    seen = np.maximum(np.arange(HISTORY_STEPS), HISTORY_STEPS - np.maximum(lengths, 1)[..., None])
    footage = scenes.footage and [
        replace(each, homography=np.diag([*factor, 1]) @ each.homography)
        for each, factor in zip(scenes.footage, factors, strict=True)
    ]
    changed = replace(
        scenes,
        history=np.take_along_axis(history, seen[..., None], 2),
        lengths=lengths,
        headed=scenes.headed ^ (rng.random((count, 1)) < _MISTAKEN),
        covariances=scenes.covariances + windows.covariances[:, None],
        footage=footage,
    )
    return changed, factors
