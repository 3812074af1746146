"""The trajectory prediction network and the spatial refinement network (sections 4.1 and 4.2)."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from traj_predictor.features.social_stage.windows import FUTURE_STEPS
from traj_predictor.models.gre.config import GreConfig


def _doubling(before: int, after: int) -> nn.ConvTranspose2d:
    return nn.ConvTranspose2d(before, after, 4, 2, 1)


class TrajectoryPrediction(nn.Module):
    """Deconvolutions from an agent's state to one map for each step."""

    def __init__(self, size: int, config: GreConfig) -> None:
        super().__init__()
        self._seed = config.seed_size, config.seed_size, config.decoder[0]
        self.first = nn.Linear(size, config.seed_size**2 * config.decoder[0])  # a deconvolution of one cell
        self.layers = nn.ModuleList(_doubling(*pair) for pair in pairwise((*config.decoder, FUTURE_STEPS)))

    def forward(self, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """From (B, w): the (B, T, H, W) activations, the second layer's output and the last but one's."""
        hidden = [self.first(state).relu().reshape(-1, *self._seed).permute(0, 3, 1, 2)]
        for layer in self.layers[:-1]:
            hidden.append(layer(hidden[-1]).relu())
        return self.layers[-1](hidden[-1]), hidden[1], hidden[-1]


class SpatialRefinement(nn.Module):
    """Pools the late activations down to the early ones, and grows both into maps with a wide view."""

    def __init__(self, config: GreConfig) -> None:
        super().__init__()
        widths = config.decoder[1:]
        self.down = nn.Sequential()
        for before, after in pairwise(widths[::-1]):
            first, second = nn.Conv2d(before, after, 3, padding=1), nn.Conv2d(after, after, 3, padding=1)
            self.down.extend([first, nn.ReLU(), second, nn.ReLU(), nn.MaxPool2d(2)])
        self.up = nn.Sequential()
        for before, after in pairwise((2 * widths[0], *widths[1:], widths[-1])):
            self.up.extend([_doubling(before, after), nn.ReLU()])
        self.up.extend(
            [
                nn.Conv2d(widths[-1], widths[-1], config.refine_kernel, padding=config.refine_kernel // 2),
                nn.ReLU(),
            ]
        )
        self.last = nn.Conv2d(widths[-1], FUTURE_STEPS, 1)

    def forward(self, early: Tensor, late: Tensor) -> Tensor:
        """(B, T, H, W) activations."""
        return self.last(self.up(torch.cat([self.down(late), early], 1)))


@torch.no_grad()
def _start_blank(decoder: nn.Module) -> None:
    """He's initialisation, so that the input reaches the last of many layers, which starts near zero."""
    layers = [
        each for each in decoder.modules() if isinstance(each, nn.Linear | nn.Conv2d | nn.ConvTranspose2d)
    ]
    for layer in layers:
        doubles = isinstance(layer, nn.ConvTranspose2d)  # each output then sees 2 x 2 inputs
        inputs = 4 * len(layer.weight) if doubles else layer.weight[0].numel()
        layer.weight.normal_(std=(2 / inputs) ** 0.5)
        layer.get_parameter("bias").zero_()
    layers[-1].weight.mul_(0.02)
