"""Training IA-PTP on JAAD and PIE, or on bags."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from scipy.optimize import brentq
from scipy.special import softmax

from traj_predictor.core.arrays import Floats, Ints, Tensors
from traj_predictor.core.errors import InputError
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.schema import setting
from traj_predictor.datasets import credits
from traj_predictor.datasets.box_sets import read_split
from traj_predictor.datasets.context.tracks import with_extracted
from traj_predictor.datasets.scenes.recording import Recording
from traj_predictor.datasets.tables.iaptp import OBSERVED_STEPS, BoxTable, RowEmbeddings
from traj_predictor.datasets.tables.iaptp_embeddings import EmbeddingCache, embed_rows
from traj_predictor.evaluation.metrics import region_levels
from traj_predictor.features.iaptp.patches import BACKBONE_GRAPH, MAX_PATCHES
from traj_predictor.features.iaptp.tensors import REFERENCE_WIDTH, box_tensors, input_shapes
from traj_predictor.features.iaptp.windows import FUTURE_STEPS, STEP, BoxFeatures, BoxWindows
from traj_predictor.models.iaptp.config import IaPtpConfig
from traj_predictor.models.iaptp.network import IaPtp
from traj_predictor.models.network import Network
from traj_predictor.runtime.bundle import MAIN_GRAPH, Shape
from traj_predictor.training.iaptp.augmentation import BoxAugmentation, augmented_windows
from traj_predictor.training.iaptp.bag_data import BagBoxData, StagedIaPtp, box_samples
from traj_predictor.training.task import GraphSpec, RunConfig, Task, TrainingData
from traj_predictor.training.weights_hash import weights_hash

_log = logging.getLogger(__name__)
_MAX_AGENTS = 256
_MIN_OBSERVED = 8  # boxes that a track must have before it is a training target
_VALIDATION_BATCH = 256
_SPREAD_SCALE = "mode_head.spread_scale"


@dataclass(frozen=True)
class BoxData:
    """Which boxes are learned from."""

    jaad: str = setting("jaad", "JAAD's folder, relative to the data folder; empty skips it")
    pie: str = setting("pie", "PIE's folder, relative to the data folder; empty skips it")
    jaad_unlisted: bool = setting(True, "Also train on the JAAD videos that are in no default split")
    videos: tuple[str, ...] = setting((), "Only these videos, each in its own split; empty takes all")
    stride: int = setting(1, "Boxes from one training window to the next", low=1)
    validation_stride: int = setting(3, "Boxes from one validation window to the next", low=1)
    context: str = setting(
        "", "The folder that `extract` wrote, from the data folder; empty uses labels alone"
    )
    cache: str = setting("", "Cache folder for encoded patches, relative to the data folder; empty for none")


@dataclass(frozen=True)
class BoxRunConfig(RunConfig):
    """A training config with `model: iaptp`."""

    backbone: str = setting(
        "timm/resnet18.a1_in1k",
        "The ResNet-18 for `features.patch_size`: a name on huggingface.co, or a folder",
    )
    data: BoxData = BoxData()
    augmentation: BoxAugmentation = BoxAugmentation()
    features: BoxFeatures = BoxFeatures()
    network: IaPtpConfig = IaPtpConfig()


class BoxTrainingData(TrainingData):
    """Augmented windows to train on, and clean ones by the benchmark's protocol to validate on."""

    def __init__(
        self,
        config: BoxRunConfig,
        training: list[Recording],
        validation: list[Recording],
        embed: Callable[[BoxTable, Ints], RowEmbeddings] | None = None,
    ) -> None:
        """`embed` encodes the patches of some rows, if the config uses images."""
        self._config = config
        self._training = BoxTable(training, config.features)
        self._validation = BoxTable(validation, config.features)
        if config.augmentation.shorten:
            rows = self._training.target_rows(_MIN_OBSERVED)
            self._rows = rows[self._training.before[rows] % config.data.stride == 0]
        else:
            self._rows = self._training.protocol_rows(config.data.stride)
        self._validation_rows = self._validation.protocol_rows(config.data.validation_stride)
        if not len(self._rows) or not len(self._validation_rows):
            raise InputError("the training or the validation videos have no pedestrian track of 61 boxes")
        if embed:
            # At another pace, a window's graphs may fall on any row before its end.
            self._training.embeddings = embed(self._training, self._training.target_rows(1))
            rows = self._validation.graph_rows(self._validation_rows)
            self._validation.embeddings = embed(self._validation, rows)

    def __len__(self) -> int:
        return len(self._rows)

    def training_batch(self, size: int, rng: np.random.Generator) -> Tensors:
        rows = rng.choice(self._rows, size)
        return self._batch(*augmented_windows(self._training, rows, self._config.augmentation, rng))

    def validation_batches(self) -> Iterator[Tensors]:
        for start in range(0, len(self._validation_rows), _VALIDATION_BATCH):
            rows = self._validation_rows[start : start + _VALIDATION_BATCH]
            yield self._batch(*self._validation.windows(rows, OBSERVED_STEPS))

    def _batch(self, windows: BoxWindows, future: Floats) -> Tensors:
        inputs, scale = box_tensors(windows, self._config.features)
        pixels = scale.unit * REFERENCE_WIDTH / windows.picture[:, 0]
        return {**inputs, "future": scale.normalised(future), "pixels": pixels}


class BoxTask(Task[BoxRunConfig]):
    """IA-PTP."""

    defaults = BoxRunConfig()
    step = STEP
    horizon = STEP * FUTURE_STEPS
    classes = (PEDESTRIAN,)
    limits = (
        "It learned from forward-looking cameras in cars, in towns and mostly by day.",
        "It learned from people who stayed in view for the next 1.5 s, so without odometry it is slow "
        "to predict that someone leaves the image.",
        "Context other than people comes from a few PIE videos only.",
        "It is not a safety function: people do what no model has seen.",
    )
    fine_tuning: ClassVar[Mapping[str, Any]] = {
        **Task.fine_tuning,
        "training.steps": 0,
        "training.batch_size": 64,
        "training.learning_rate": 2e-4,
        # A few tracks are enough to fit the spread, which leaves the best estimate as it is.
        "training.first": ("mode_head",),
        "training.guard": ("mse",),
    }

    def network(self) -> IaPtp:
        kind = StagedIaPtp if self.config.bags.training else IaPtp
        return kind(self.config.features, self.config.network)

    @cached_property
    def backbone(self) -> Network:
        """The frozen ResNet-18, for a config that uses images."""
        from traj_predictor.models.iaptp.backbone import load_backbone  # torchvision is slow to import

        return load_backbone(self.config.backbone)

    def data(self, root: Path) -> TrainingData:
        embed = self._embedder(root) if self.config.features.patch_size else None
        extra = ("unlisted",) if self.config.data.jaad_unlisted else ()
        return BoxTrainingData(self.config, self._read(root, "train", *extra), self._read(root, "val"), embed)

    def bag_data(self) -> TrainingData:
        config = self.config
        self._check_mirror()
        return BagBoxData(config.features, config.augmentation, *box_samples(config, config.features))

    def calibrate(self, network: Network, data: TrainingData) -> None:
        """Scale the spread until the 90 % region holds 90 % of the true final centres."""
        only = self.config.training.only
        if only and not _SPREAD_SCALE.startswith(only):
            return  # it is frozen, like the weights that it was fitted for
        parts = []
        for batch in data.validation_batches():
            outputs = network.run(batch)
            finals = outputs["modes"][:, :, -1, :2], outputs["spread"][:, :, -1]
            truth = batch["future"][:, -1, :2]
            variance = batch["doubt"][:, -1] if "doubt" in batch else 0 * truth  # the stage's own part
            parts.append((*finals, variance[:, None], softmax(outputs["logits"], -1), truth))
        modes, spread, variance, probabilities, truth = map(np.concatenate, zip(*parts, strict=True))

        def surplus(scale: float) -> float:
            scaled = np.sqrt(scale**2 * np.maximum(spread**2 - variance, 0) + variance)
            return float(np.mean(region_levels(modes, scaled, probabilities, truth) <= 0.9)) - 0.9

        if surplus(0.05) < 0 < surplus(20):
            network.get_buffer(_SPREAD_SCALE).mul_(brentq(surplus, 0.05, 20, rtol=0.005))

    def graphs(self, network: Network) -> dict[str, GraphSpec]:
        shapes = input_shapes(self.config.features)
        inputs: dict[str, Shape] = {name: ("agents", *shape) for name, shape in shapes.items()}
        graphs = {MAIN_GRAPH: GraphSpec(network, inputs, {"agents": _MAX_AGENTS})}
        if size := self.config.features.patch_size:
            inputs = {"patches": ("count", 3, size, size)}
            graphs[BACKBONE_GRAPH] = GraphSpec(self.backbone.cpu(), inputs, {"count": MAX_PATCHES})
        return graphs

    def credits(self) -> list[credits.Credit]:
        used = {credits.JAAD: self.config.data.jaad, credits.PIE: self.config.data.pie}
        if self.config.features.patch_size:
            used[credits.JAAD_CLIPS] = self.config.data.jaad
        return [credit for credit, folder in used.items() if folder]

    def other_sources(self) -> list[str]:
        sources, public = [], not self.config.bags.training
        if self.config.features.patch_size:
            sources.append(
                "Only videos whose images were available were used. "
                * public
                + f"`{BACKBONE_GRAPH}.onnx` is the frozen "
                f"`{self.config.backbone}`, under its own licence and the terms of its training data."
            )
        if self.config.data.context:
            sources.append("Context objects from `extract` are model-labelled, or were imported.")
        return sources

    def _check_mirror(self) -> None:
        if self.config.features.patch_size and self.config.augmentation.mirror:
            raise InputError(
                "a patch is encoded once, as it was filmed: with images, set augmentation.mirror to 0"
            )

    def _embedder(self, root: Path) -> Callable[[BoxTable, Ints], RowEmbeddings]:
        config = self.config
        self._check_mirror()
        on_gpu = config.training.device != "cpu" and torch.cuda.is_available()
        backbone = self.backbone.to("cuda" if on_gpu else "cpu")
        cache = EmbeddingCache(root / config.data.cache, weights_hash(backbone.state_dict()))
        return partial(embed_rows, backbone=backbone.run, cache=cache if config.data.cache else None)

    def _read(self, root: Path, *splits: str) -> list[Recording]:
        data, images = self.config.data, self.config.features.patch_size > 0
        recordings = [
            recording
            for name, folder in (("jaad", data.jaad), ("pie", data.pie))
            if folder
            for split in splits
            for recording in read_split(name, root / folder, split, data.videos, need_clips=images)
        ]
        if images and not recordings:
            raise InputError(
                f"this config uses images, but no {splits[0]} video is in JAAD_clips or PIE_clips: "
                "download the videos into the data set's folder"
            )
        if images:
            _log.info("%s: using the %d videos whose images are available", splits[0], len(recordings))
        return with_extracted(recordings, root / data.context) if data.context else recordings
