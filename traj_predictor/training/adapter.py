"""An adapter: only the weights that a run trained on top of another bundle, in one small file."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import safetensors
from torch import Tensor

from traj_predictor.core.errors import InputError
from traj_predictor.models.network import Network
from traj_predictor.training._tensor_file import read_facts, write_tensors
from traj_predictor.training.checkpoint import load_bundle_weights
from traj_predictor.training.iaptp.task import BoxTask
from traj_predictor.training.task import Task
from traj_predictor.training.trainer import start_from_bundle
from traj_predictor.training.weights_hash import weights_hash

_SHIPPED = Path(__file__).parent / "adapters"
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Adapter:
    """The weights, with the config and the hashes of the base that they belong to."""

    config: dict[str, Any]
    figures: dict[str, float]  # the loss terms at the chosen epoch
    base_hash: str  # of the weights from `start_from` that stayed frozen
    backbone_hash: str  # empty without images
    weights: dict[str, Tensor]

    @classmethod
    def from_network(cls, task: Task[Any], network: Network, figures: dict[str, float]) -> "Adapter":
        """The part of a trained network that `training.only` names."""
        only = task.config.training.only
        if not only or not task.config.start_from:
            raise InputError(
                "an adapter needs a run with start_from and training.only: export a bundle instead"
            )
        weights = {name: tensor for name, tensor in network.state_dict().items() if name.startswith(only)}
        return cls(asdict(task.config), figures, _base_hash(network, only), _backbone_hash(task), weights)

    def network(self, task: Task[Any]) -> Network:
        """The whole network, if the task's base and backbone are those that the adapter was trained with."""
        config, network = task.config, task.network()
        start_from_bundle(network, config.start_from)
        if _base_hash(network, config.training.only) != self.base_hash:
            raise InputError(
                f"this adapter belongs to other weights than '{config.start_from}' has now: train it again"
            )
        if _backbone_hash(task) != self.backbone_hash:
            raise InputError(
                f"this adapter was trained with other backbone weights than '{config.backbone}': "
                f"give those of '{self.config['backbone']}', or train it again"
            )
        try:
            network.load_state_dict({**network.state_dict(), **self.weights})
        except RuntimeError as error:
            raise InputError("this adapter's weights do not fit its own config: export it again") from error
        return network

    def save(self, path: Path) -> None:
        """Write one safetensors file."""
        facts = {"format_version": _FORMAT_VERSION, **asdict(replace(self, weights={}))}
        del facts["weights"]
        write_tensors(path, self.weights, "adapter", facts)

    @classmethod
    def load(cls, path: Path) -> "Adapter":
        """Read what `save` wrote."""
        try:
            facts = read_facts(path, "adapter", _FORMAT_VERSION)
            metrics = {name: float(value) for name, value in facts["figures"].items()}
            hashes = facts["base_hash"], facts["backbone_hash"]
            return cls(dict(facts["config"]), metrics, *hashes, load_bundle_weights(path))
        except (safetensors.SafetensorError, KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{path} is not an adapter: give a file that `export --adapter` wrote"
            ) from error


def shipped_adapters() -> dict[str, Path]:
    """The adapters that come with the package, by name."""
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.safetensors"))}


def _base_hash(network: Network, only: tuple[str, ...]) -> str:
    return weights_hash(
        {name: each for name, each in network.named_parameters() if not name.startswith(only)}
    )


def _backbone_hash(task: Task[Any]) -> str:
    if isinstance(task, BoxTask) and task.config.features.patch_size:
        return weights_hash(task.backbone.state_dict())
    return ""
