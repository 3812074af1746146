"""Training IA-PTP on bags, with the box stage's post-processing in the loss."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from torch import Tensor

from traj_predictor.core.arrays import Tensors
from traj_predictor.core.errors import InputError
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.features.iaptp.tensors import REFERENCE_WIDTH, box_tensors
from traj_predictor.features.iaptp.windows import FUTURE_TIMES, STEP, BoxFeatures
from traj_predictor.models.iaptp.network import IaPtp
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.stages.box.forecast import STEADY_TRUST, BoxKalman, features_of
from traj_predictor.stages.box.kalman import BoxTraits
from traj_predictor.stages.box.lift import cut_sides
from traj_predictor.training.bags.data import BagFormat, Windows, read_bags
from traj_predictor.training.iaptp.augmentation import BoxAugmentation, refilmed
from traj_predictor.training.iaptp.bag_windows import BagBoxes, BoxSamples, joined, read_boxes
from traj_predictor.training.task import RunConfig, TrainingData

_VALIDATION_BATCH = 256


class StagedIaPtp(IaPtp):
    """In training it adds what the stage adds: the mean with the Kalman filter, and ego-motion variance."""

    def forward(self, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        """A batch adds the `filtered` path (N, 45, 4), its `filter_share` (N,), and `doubt` (N, 45, 2)."""
        outputs = super().forward(inputs)
        if "filtered" not in inputs:
            return outputs
        pull = inputs["filter_share"][:, None, None] * (inputs["filtered"] - outputs["best"])
        return outputs | {
            "best": outputs["best"] + pull,
            "modes": outputs["modes"] + pull.detach()[:, None],
            "spread": (outputs["spread"].square() + inputs["doubt"][:, None]).sqrt(),
        }


class BagBoxData(TrainingData):
    """Augmented windows to train on, and the stage's own to validate on."""

    def __init__(
        self, features: BoxFeatures, shares: BoxAugmentation, training: BoxSamples, validation: BoxSamples
    ) -> None:
        self._features, self._shares = features, shares
        self._training, self._validation = training, validation
        self._kalman = BoxKalman(features.history_steps, steady=True)

    def __len__(self) -> int:
        return len(self._training.tracks)

    def training_batch(self, size: int, rng: np.random.Generator) -> Tensors:
        samples = self._training.take(rng.integers(len(self), size=size))
        windows, future = refilmed(samples.windows, samples.future, self._features, self._shares, rng)
        return self._batch(replace(samples, windows=windows, future=future))

    def validation_batches(self) -> Iterator[Tensors]:
        for start in range(0, len(self._validation.tracks), _VALIDATION_BATCH):
            yield self._batch(self._validation.take(slice(start, start + _VALIDATION_BATCH)))

    def _batch(self, samples: BoxSamples) -> Tensors:
        windows = samples.windows
        inputs, scale = box_tensors(windows, self._features)
        heights = (windows.history[:, -1, 3] - windows.history[:, -1, 1]) / scale.unit
        traits = BoxTraits(np.zeros(len(heights), bool), cut_sides(windows.history[:, -1], windows.picture))
        return {
            **inputs,
            "doubt": samples.doubt * heights[:, None, None] ** 2,
            "future": scale.normalised(samples.future),
            "pixels": samples.zoom * scale.unit * REFERENCE_WIDTH / windows.picture[:, 0],
            "filtered": scale.normalised(
                self._kalman.forecast(windows.history, windows.lengths, traits=traits)[0]
            ),
            "filter_share": (1 - STEADY_TRUST) * windows.steady,
        }


def box_samples(config: RunConfig, features: BoxFeatures) -> tuple[BoxSamples, BoxSamples]:
    """The training and the validation windows of `config.bags`."""
    bundle = open_bundle(config.start_from) if config.start_from else None
    if features != (features_of(bundle) if bundle else BoxFeatures()):
        raise InputError(
            "bags are read by the box stage, with the `features` of the start_from bundle or the default "
            "ones: leave those settings as they are"
        )
    settings = config.bags.replay_settings()
    model = Model(bundle, replace(settings, backend="onnxruntime", precision="fp32")) if bundle else None
    reach = FUTURE_TIMES[-1] + STEP * features.history_steps

    def windows(boxes: BagBoxes) -> Windows:
        if boxes.samples is None:
            return Windows(np.zeros(0), np.zeros(0, np.intp))
        return Windows(boxes.samples.seconds, boxes.samples.tracks)

    def cut(boxes: BagBoxes, seconds: float) -> tuple[BagBoxes, BagBoxes]:
        assert boxes.samples is not None
        times = boxes.samples.seconds
        early, late = (boxes.samples.take(rows) for rows in (times + reach < seconds, times >= seconds))
        return replace(boxes, samples=early), replace(boxes, samples=late)

    form = BagFormat(
        classes=(PEDESTRIAN,),
        horizon=round(FUTURE_TIMES[-1], 6),
        read=lambda path: read_boxes(path, settings, config.bags.replay_topics(), model),
        labels=lambda boxes: boxes.labels,
        windows=windows,
        cut=cut,
    )
    training, validation = (
        joined([boxes.samples for boxes in parts if boxes.samples]) for parts in read_bags(config.bags, form)
    )
    return training, validation
