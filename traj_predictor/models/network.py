"""What the trainer and the exporter need from a model."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from traj_predictor.core.arrays import Tensors


class Network(nn.Module, ABC):
    """Named tensors in, named tensors out, each with one row per agent."""

    @abstractmethod
    def forward(self, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        """What the exported graph computes."""

    def losses(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        """Terms with one value per agent. `loss` is minimised and the others are reported."""
        raise TypeError(f"{type(self).__name__} is only run, not trained")

    def tensors(self, arrays: Tensors) -> dict[str, Tensor]:
        """NumPy arrays as float32 tensors on this network's device."""
        device = next(self.parameters()).device
        return {
            name: torch.as_tensor(array, dtype=torch.float32, device=device) for name, array in arrays.items()
        }

    @torch.no_grad()
    def run(self, inputs: Tensors) -> Tensors:
        """`forward` without dropout, from NumPy arrays to NumPy arrays."""
        outputs = self.eval()(self.tensors(inputs))
        return {name: tensor.cpu().numpy() for name, tensor in outputs.items()}
