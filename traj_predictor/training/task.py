"""What one model family brings to the trainer and the exporter."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Generic, TypeVar

import numpy as np

from traj_predictor.core.arrays import Tensors
from traj_predictor.core.schema import setting
from traj_predictor.datasets.credits import Credit
from traj_predictor.models.network import Network
from traj_predictor.runtime.bundle import Shape


@dataclass(frozen=True)
class Optimisation:
    """How the trainer runs, for any model."""

    seed: int = setting(0, "Fixes the first weights and every batch", low=0)
    epochs: int = setting(30, "Most epochs; each ends with validation and a checkpoint", low=1)
    steps: int = setting(500, "Batches per epoch; 0 draws as many samples as the data has", low=0)
    batch_size: int = setting(256, "Samples per batch", low=1)
    learning_rate: float = setting(2e-3, "At its highest", low=0, high=1)
    schedule: str = setting(
        "linear",
        "Warm up and fall to zero, fall to a fifth after five epochs without gain, or stay",
        choices=("linear", "plateau", "constant"),
    )
    optimiser: str = setting("adamw", "With `adam`, weight decay is an L2 loss", choices=("adam", "adamw"))
    weight_decay: float = setting(0.05, "Pull of the weights towards zero", low=0)
    gradient_limit: float = setting(10.0, "Largest gradient norm; 0 sets none", low=0)
    patience: int = setting(10, "Epochs without gain on validation data before stopping", low=1)
    only: tuple[str, ...] = setting((), "Train only the weights whose names start so; empty trains all")
    device: str = setting("auto", "`auto` takes the GPU if there is one", choices=("auto", "cpu", "cuda"))


@dataclass(frozen=True)
class RunConfig:
    """The part of a training config that all models share."""

    model: str = setting("", "The model family")
    name: str = setting("", "The bundle's name, which its predictions carry; the family's by default")
    start_from: str = setting("", "A bundle, by name or folder, whose weights are the start")
    training: Optimisation = Optimisation()


@dataclass(frozen=True)
class GraphSpec:
    """A network to export, and the inputs that it takes."""

    network: Network
    inputs: dict[str, Shape]
    limits: dict[str, int]  # the largest size of each named axis


class TrainingData(ABC):
    """Batches of a network's inputs, with the truth that its loss needs."""

    @abstractmethod
    def __len__(self) -> int:
        """The number of training samples."""

    @abstractmethod
    def training_batch(self, size: int, rng: np.random.Generator) -> Tensors:
        """Random samples."""

    @abstractmethod
    def validation_batches(self) -> Iterator[Tensors]:
        """All of the validation data, the same on every call."""


_Config = TypeVar("_Config", bound=RunConfig)


class Task(ABC, Generic[_Config]):
    """A model family under one config."""

    defaults: ClassVar[RunConfig]
    step: ClassVar[float]  # s between predicted points
    horizon: ClassVar[float]  # s
    classes: ClassVar[tuple[str, ...]]
    limits: ClassVar[tuple[str, ...]]  # sentences for the model card

    def __init__(self, config: _Config) -> None:
        self.config = config

    @abstractmethod
    def network(self) -> Network:
        """A network with fresh weights."""

    @abstractmethod
    def data(self, root: Path) -> TrainingData:
        """Read the data sets, whose paths in the config count from `root`."""

    @abstractmethod
    def calibrate(self, network: Network, data: TrainingData) -> None:
        """Fit the trained network's uncertainty to the validation data."""

    @abstractmethod
    def graphs(self, network: Network) -> dict[str, GraphSpec]:
        """The graphs of the bundle."""

    @abstractmethod
    def credits(self) -> list[Credit]:
        """The data sets that the config trains on."""
