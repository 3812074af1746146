"""Reshaping maps by what lies on their ground: lanes draw an agent, and other bodies keep it out."""

import numpy as np
import torch
from torch import Tensor, nn

from traj_predictor.features.gre._surroundings import BEHIND
from traj_predictor.models._linear import combined, middles_of
from traj_predictor.models.gre._correction import Curves

GAINS = 5  # for all lanes, those that the target can join, any body, a large one, and a large one that stands

_MOST_PULL = 1.0  # of a lane on the logarithm of the density
_MOST_EXCLUSION = 0.98  # of the density within a body
_EDGE = 0.05  # m: the least blur of a body's outline
_GIVE = 0.12  # m by which people's usual boxes overlap in a crowd
_LARGE = 0.7  # m: a block with this half width involves a vehicle
_CERTAIN = 0.2  # m: a block with a smaller deviation stands


class GroundRefinement(nn.Module):
    """The target's state says how much each counts, within bounds."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.last = Curves(size, GAINS)

    def forward(
        self, gains: Tensor, ground: dict[str, Tensor], middles: Tensor, cells: Tensor, maps: Tensor
    ) -> Tensor:
        """The (N, T, H, H) logits of positive maps with (N, T, 2) middles and (N, T) cell sides in metres.

        `gains` (N, T, `GAINS`) are from `last`. `ground` has the inputs, with `blocks` at the same T steps.
        """
        layout = middles, cells[..., None], int(maps.shape[-1])
        return _pull(gains, ground, *layout) + (maps * _free(gains, ground, *layout)).log()


def _pull(gains: Tensor, ground: dict[str, Tensor], middles: Tensor, cells: Tensor, size: int) -> Tensor:
    """(N, T, H, H): what the lanes add to the logits."""
    raster, pixel = ground["raster"], ground["pixel"][:, None] + 1e-3
    side, steps = int(raster.shape[-1]), int(middles.shape[1])
    # A cell that is larger than a pixel takes the mean of those under it.
    sharpness = (pixel / cells).clamp(max=1)
    starts = middles / pixel - side * middles.new_tensor([0.5 - BEHIND, 0])
    terms = [starts * sharpness, cells / pixel * sharpness, sharpness]
    gaps = combined(terms, 1, middles_of(size).repeat(side), -np.tile(middles_of(side), size))
    columns, rows = (each.reshape(-1, steps, size, side) for each in (1 - gaps.abs()).relu().split(1, 2))
    pulls = gains[..., :2].tanh() * (_MOST_PULL / 2 * sharpness[..., :1] * sharpness[..., 1:])
    lanes = (pulls @ raster[:, :2].flatten(2)).reshape(-1, steps, side, side)
    return rows @ lanes @ columns.transpose(2, 3)


def _free(gains: Tensor, ground: dict[str, Tensor], middles: Tensor, cells: Tensor, size: int) -> Tensor:
    """(N, T, H, H): the share of the density that the blocks leave."""
    places, deviations = ground["blocks"].transpose(1, 2).split([2, 1], -1)
    sides, used = ground["block_shapes"][:, None].split([2, 1], -1)
    deviations = deviations[..., 0]
    sharpness = torch.stack([1 / (0.55 * deviations + (cells / 8 + _EDGE))] * 2, -1)
    terms = [(middles[:, :, None] - places) * sharpness, (sides - _GIVE).relu() * sharpness]
    terms.append(cells[:, :, None] * sharpness)
    past_rear, past_front = (combined(terms, 1, edge, middles_of(size)).sigmoid() for edge in (1, -1))
    columns, rows = (past_rear - past_front).unbind(3)
    large, certain = (10 * (sides[..., 1] - _LARGE)).sigmoid(), (deviations / -_CERTAIN).exp()
    solid = (gains[..., 2:3] + large * (gains[..., 3:4] + certain * (gains[..., 4:] + 4))).sigmoid()
    covered = (rows * (solid * (_MOST_EXCLUSION * used[..., 0]))[..., None]).transpose(2, 3) @ columns
    return (1 - covered).clamp(min=1 - _MOST_EXCLUSION)
