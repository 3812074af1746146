"""The state of a training run, in one safetensors file."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor

from traj_predictor.core.errors import InputError
from traj_predictor.training._tensor_file import read_facts, write_tensors

CHECKPOINT = "checkpoint.safetensors"
_FORMAT_VERSION = 1
_PARTS = ("weights", "best_weights", "optimiser")


@dataclass
class Checkpoint:
    """All that is needed to resume a run, or to export it."""

    config: dict[str, Any]
    history: list[dict[str, float]] = field(default_factory=list)  # the loss terms of each epoch
    finished: bool = False
    weights: dict[str, Tensor] = field(default_factory=dict)
    best_weights: dict[str, Tensor] = field(default_factory=dict)  # on validation data
    optimiser: dict[str, Tensor] = field(default_factory=dict)  # keyed `<parameter index>.<name>`
    start: dict[str, float] = field(default_factory=dict)  # the validation terms of a bundle as epoch 0

    @property
    def validation_losses(self) -> list[float]:
        """One per epoch."""
        return [epoch["validation_loss"] for epoch in self.history]

    @property
    def best_epoch(self) -> int:
        """The index in `history` of the lowest validation loss; -1 if no epoch beat the start."""
        losses = [self.start.get("validation_loss", math.inf)]
        losses += [math.inf if self._worse(terms) else terms["validation_loss"] for terms in self.history]
        return losses.index(min(losses)) - 1

    @property
    def figures(self) -> dict[str, float]:
        """The loss terms of the best weights, and those of the start."""
        best = self.history[self.best_epoch] if self.best_epoch >= 0 else self.start
        return best | {f"{name}_at_the_start": value for name, value in self.start.items()}

    def _worse(self, terms: dict[str, float]) -> bool:
        """Whether a guarded term is worse than at the start, by more than rounding."""
        guarded = [f"validation_{name}" for name in self.config["training"].get("guard", ())]
        return any(
            terms[key] > start + 1e-5 * abs(start) for key, start in self.start.items() if key in guarded
        )

    def save(self, path: Path) -> None:
        """Replace the file in one step, so that a kill leaves the previous checkpoint."""
        tensors = {
            f"{part}/{name}": tensor.detach().cpu().contiguous().clone()
            for part in _PARTS
            for name, tensor in getattr(self, part).items()
        }
        facts = {
            "format_version": _FORMAT_VERSION,
            "config": self.config,
            "history": self.history,
            "finished": self.finished,
            "start": self.start,
        }
        write_tensors(path, tensors, "run", facts)

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        """Read what `save` wrote."""
        try:
            facts = read_facts(path, "run", _FORMAT_VERSION)
            checkpoint = cls(
                facts["config"], facts["history"], facts["finished"], start=facts.get("start", {})
            )
            for key, tensor in safetensors.torch.load_file(path).items():
                part, name = key.split("/", 1)
                getattr(checkpoint, part)[name] = tensor
        except (
            safetensors.SafetensorError,
            OSError,
            KeyError,
            TypeError,
            ValueError,
            AttributeError,
        ) as error:
            raise InputError(
                f"the checkpoint {path} is damaged ({error}): remove it and train again"
            ) from error
        return checkpoint


def load_bundle_weights(path: Path) -> dict[str, Tensor]:
    """The weights in a bundle's safetensors file."""
    try:
        return safetensors.torch.load_file(path)
    except (safetensors.SafetensorError, OSError) as error:
        raise InputError(f"cannot read {path} ({error}): export or install the bundle again") from error
