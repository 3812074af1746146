"""A mixture of logistic distributions along and across, and its maps. Lengths are metres."""

import math
from dataclasses import dataclass

from torch import Tensor, nn

from traj_predictor.models._linear import combined, middles_of

TAIL = 0.01  # of the probability, which `Heatmaps.log_density` spreads beyond a map

_TINY = 1e-12


@dataclass(frozen=True)
class Mixture:
    """For N targets and T steps, C components. Each is a product, so a map is one matrix product."""

    weights: Tensor  # (N, T, C), which sum to 1
    centres: Tensor  # (N, T, C, 2)
    scales: Tensor  # (N, T, C, 2)

    def detached(self) -> "Mixture":
        """Without gradients."""
        return Mixture(*(each.detach() for each in vars(self).values()))

    def log_density(self, points: Tensor) -> Tensor:
        """(N, T): per m² at (N, T, 2) points."""
        gaps = ((points[:, :, None] - self.centres) / self.scales).abs()
        along, across = (gaps + 2 * nn.functional.softplus(-gaps) + self.scales.log()).unbind(-1)
        return ((self.weights + _TINY).log() - along - across).logsumexp(-1)

    def shares(self, middles: Tensor, cells: Tensor, size: int) -> Tensor:
        """(N, T, C, 2, size): of each column and row, for maps with (N, T, 2) middles and (N, T) cells."""
        terms = [(middles[:, :, None] - self.centres) / self.scales, cells[..., None, None] / self.scales]
        below = combined(terms, 1, middles_of(size + 1)).sigmoid()
        # A back end's sigmoid may fall by a rounding error, and a negative share has no logarithm.
        return (below[..., 1:] - below[..., :-1]).relu()

    def maps(self, middles: Tensor, cells: Tensor, size: int) -> Tensor:
        """(N, T, size, size): the probability of each cell."""
        columns, rows = self.shares(middles, cells, size).unbind(3)
        return (rows * self.weights[..., None]).transpose(2, 3) @ columns

    def expected_nll(self, middles: Tensor, cells: Tensor, size: int, outside_cost: float) -> Tensor:
        """(N, T): what such maps score if the mixture is right. Small cells lose the tails, large the peak.

        It takes columns and rows to be independent. A position beyond the map costs `outside_cost` extra.
        """
        shares = self.shares(middles, cells, size)
        within = shares.sum(-1)
        inside = self.weights * within.prod(-1)
        margins = (shares * (self.weights[..., None] * within.flip(-1))[..., None]).sum(2)
        margins = margins / (margins.sum(-1, keepdim=True) + _TINY)
        on_map = 2 * cells.log() - (margins * (margins + _TINY).log()).sum((2, 3))
        half = cells[..., None] * size / 2
        gaps = (self.centres - middles[:, :, None]).square().sum(-1)
        beyond = tail_nll(gaps + (half + 2 * self.scales.amax(-1)).square(), half) + outside_cost
        return inside.sum(-1) * on_map + ((self.weights - inside) * beyond).sum(-1)


def tail_nll(squares: Tensor, half: Tensor) -> Tensor:
    """Of the Cauchy tail of a map with that half side, at these squared distances from its middle."""
    return 1.5 * (half.square() + squares).log() - half.log() + math.log(2 * math.pi / TAIL)
