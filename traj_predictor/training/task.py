"""What one model family brings to the trainer and the exporter."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from traj_predictor.core.arrays import Tensors
from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import setting
from traj_predictor.datasets.credits import Credit
from traj_predictor.models.network import Network
from traj_predictor.runtime.bundle import Shape, open_bundle
from traj_predictor.training._licences import licence_lines
from traj_predictor.training.bags.settings import Bags


@dataclass(frozen=True)
class Optimisation:
    """How the trainer runs, for any model."""

    seed: int = setting(0, "Random seed of the initial weights and of every batch", low=0)
    epochs: int = setting(30, "Maximum epochs; each ends with validation and a checkpoint", low=1)
    steps: int = setting(500, "Batches per epoch; 0 draws as many samples as the data has", low=0)
    batch_size: int = setting(256, "Samples per batch", low=1)
    learning_rate: float = setting(2e-3, "The peak learning rate", low=0, high=1)
    schedule: str = setting(
        "linear",
        "Warm up and decay to zero, divide by 5 after five epochs without gain, or constant",
        choices=("linear", "plateau", "constant"),
    )
    optimiser: str = setting("adamw", "With `adam`, weight decay is an L2 loss", choices=("adam", "adamw"))
    weight_decay: float = setting(0.05, "Pull of the weights towards zero", low=0)
    gradient_limit: float = setting(10.0, "Largest gradient norm; 0 for no limit", low=0)
    patience: int = setting(10, "Epochs without gain on validation data before stopping", low=1)
    only: tuple[str, ...] = setting((), "Train only the weights with these name prefixes; empty trains all")
    first: tuple[str, ...] = setting(
        (), "Prefixes of the weights that train alone for the first third of the epochs"
    )
    guard: tuple[str, ...] = setting(
        (), "Keep no epoch in which these loss terms are worse than start_from's"
    )
    device: str = setting("auto", "`auto` takes the GPU if there is one", choices=("auto", "cpu", "cuda"))


@dataclass(frozen=True)
class RunConfig:
    """The part of a training config that all models share."""

    model: str = setting("", "The model family")
    name: str = setting("", "The bundle's name, which its predictions carry; the family's by default")
    start_from: str = setting("", "A bundle, by name or folder, with the initial weights")
    start_licence: str = setting("", "The data licence of that bundle, kept in case it is removed")
    bags: Bags = Bags()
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
    classes: tuple[str, ...]
    limits: tuple[str, ...]  # sentences for the model card
    # What replaces a bundle's own settings when it is trained on.
    fine_tuning: ClassVar[Mapping[str, Any]] = {
        "training.epochs": 10,
        "training.steps": 100,
        "training.learning_rate": 2e-4,
        "training.schedule": "linear",
        "training.patience": 10,
        "training.only": (),
        "training.device": "auto",
    }

    def __init__(self, config: _Config) -> None:
        self.config = config

    @abstractmethod
    def network(self) -> Network:
        """A network with fresh weights."""

    @abstractmethod
    def data(self, root: Path) -> TrainingData:
        """Read the data sets, whose paths in the config count from `root`."""

    def bag_data(self) -> TrainingData:
        """Read `config.bags`, which then take the place of the data sets."""
        raise InputError(f"the {self.config.model} family cannot learn from bags")

    @abstractmethod
    def calibrate(self, network: Network, data: TrainingData) -> None:
        """Fit the trained network's uncertainty to the validation data."""

    @abstractmethod
    def graphs(self, network: Network) -> dict[str, GraphSpec]:
        """The graphs of the bundle."""

    @abstractmethod
    def credits(self) -> list[Credit]:
        """The data sets that the config trains on."""

    def other_sources(self) -> list[str]:
        """Sentences for the model card, on what went in besides the data sets."""
        return []

    def data_licence(self) -> str:
        """The terms of the run's own data, after those of the bundle that it started from."""
        own = [credit.terms for credit in self._used_credits()]
        return ", ".join(dict.fromkeys(filter(None, [*self._start_licence().split(", "), *own])))

    def data_lines(self) -> list[str]:
        """Sentences for the model card, on all that the weights have seen."""
        config = self._published()
        lines = [credit.sentence for credit in self._used_credits()]
        if config.bags.training:
            checked = ", ".join(config.bags.validation) or f"the last {config.bags.held_out:.0%} of them"
            lines.append(
                f"The truth was each track's own later positions in {', '.join(config.bags.training)}. "
                f"It was validated on {checked}."
            )
        if config.start_from:
            terms = f" ({self._start_licence()})" * bool(self._start_licence())
            lines.append(f"Training started from the bundle `{config.start_from}`{terms}.")
        return [*lines, *self.other_sources()]

    def _licence_lines(self) -> list[str]:
        """Sentences for the model card, on what the licences of its data say."""
        own = [] if self.config.bags.training else self.credits()
        return licence_lines(own, complete=not (self.config.bags.training or self.config.start_from))

    def published_config(self) -> dict[str, Any]:
        """The config for `bundle.json`, which names bags and the start without their folders."""
        return asdict(self._published())

    def _published(self) -> _Config:
        start = Path(self.config.start_from)
        # `export` calls every bundle's folder `bundle`, so the run's name says more.
        name = f"{start.parent.name}/bundle" if start.name == "bundle" and start.parent.name else start.name
        return replace(self.config, start_from=name, bags=self.config.bags.without_folders())

    def _used_credits(self) -> list[Credit]:
        return [self.config.bags.credit()] if self.config.bags.training else self.credits()

    def _start_licence(self) -> str:
        if self.config.start_from and not self.config.start_licence:
            with suppress(InputError):
                return open_bundle(self.config.start_from).data_licence
        return self.config.start_licence
