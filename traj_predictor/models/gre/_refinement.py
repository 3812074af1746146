"""Reshaping maps by what lies on their ground: lanes draw an agent, and other bodies keep it out."""

from torch import Tensor, nn

from traj_predictor.features.gre._surroundings import BEHIND
from traj_predictor.models.gre._correction import Curves
from traj_predictor.models.gre.losses import offsets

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

    def forward(self, gains: Tensor, ground: dict[str, Tensor], places: Tensor, cells: Tensor) -> Tensor:
        """(N, T, H, W) terms for the logits of maps whose columns and rows are at (N, T, 2, W) metres.

        `gains` (N, T, `GAINS`) are from `last`. `ground` has the inputs, with `blocks` at the same T steps.
        """
        raster, pixel = ground["raster"], ground["pixel"][:, None, :, None] + 1e-3
        side = int(raster.shape[-1])
        lines = offsets(side, places) + side * places.new_tensor([[0.5 - BEHIND], [0]])
        # A cell that is larger than a pixel takes the mean of those under it.
        widths = (cells[..., None, None] / pixel).clamp(min=1)[..., None]
        shares = (1 - ((places / pixel)[..., None] - lines[:, None]).abs() / widths).relu() / widths
        columns, rows = shares.unbind(2)
        pulls = _MOST_PULL / 2 * gains[..., :2].tanh()
        lanes = (pulls @ raster[:, :2].flatten(2)).reshape(-1, int(places.shape[1]), side, side)
        pull = rows @ lanes @ columns.transpose(2, 3)

        blocks, shapes = ground["blocks"].transpose(1, 2), ground["block_shapes"][:, None]
        gaps, halves = places[:, :, None] - blocks[..., :2, None], (shapes[..., :2, None] - _GIVE).relu()
        blur = (0.55 * blocks[..., 2:] + cells[..., None, None] / 8 + _EDGE)[..., None]
        columns, rows = (((gaps + halves) / blur).sigmoid() - ((gaps - halves) / blur).sigmoid()).unbind(3)
        large, certain = (10 * (shapes[..., 1] - _LARGE)).sigmoid(), (-blocks[..., 2] / _CERTAIN).exp()
        solid = (gains[..., 2:3] + large * (gains[..., 3:4] + certain * (gains[..., 4:] + 4))).sigmoid()
        covered = (rows * (solid * shapes[..., 2])[..., None]).transpose(2, 3) @ columns
        return pull + (1 - _MOST_EXCLUSION * covered.clamp(max=1)).log()
