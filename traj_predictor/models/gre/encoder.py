"""The spatial behaviour encoder and the temporal interaction encoder (section 3.1)."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from traj_predictor.models.gre.config import GreConfig


class SceneEncoder(nn.Module):
    """From a moment's frames to one object for each cell of a coarse grid. It knows of no target."""

    def __init__(self, frames: int, channels: int, config: GreConfig) -> None:
        super().__init__()
        self._widths, self._rates = list(config.spatial), config.spatial_dropout
        # With an even kernel, a cell of the output lies right over the four that it replaces.
        self.spatial = nn.ModuleList(
            nn.Conv2d(before, after, 2 + stride, stride, 1)
            for (before, after), stride in zip(
                pairwise((channels, *config.spatial)), config.strides, strict=True
            )
        )
        self.temporal = nn.Conv3d(config.spatial[-1], config.temporal[0], (frames, 1, 1))
        self.mixing = nn.ModuleList(
            nn.Conv2d(before, after, 1) for before, after in pairwise(config.temporal)
        )

    def forward(self, frames: Tensor, masks: Tensor) -> tuple[Tensor, Tensor]:
        """(L, n, c) objects, and the first layer's (L or 1, m, c) view of the present, both row by row.

        Frames are (1, F, C, H, W) with (L, channels) dropout masks, or (L, F, C, H, W) for L moments.
        """
        count, stack = int(frames.shape[1]), frames
        views = []
        for layer, rate, mask in zip(self.spatial, self._rates, masks.split(self._widths, 1), strict=True):
            flat = stack.flatten(0, 1).contiguous(memory_format=torch.channels_last)
            flat = layer(flat).relu()
            stack = flat.reshape(-1, count, *map(int, flat.shape[1:]))
            if rate:
                stack = stack * mask[:, None, :, None, None].to(stack.dtype)
            views.append(stack)
        objects = self.temporal(stack.transpose(1, 2)).relu()[:, :, 0]
        for layer in self.mixing:
            objects = layer(objects).relu()
        return objects.flatten(2).transpose(1, 2), views[0][:, -1].flatten(2).transpose(1, 2)
