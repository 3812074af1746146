"""Number of ranked modes with a spread, around IA-PTP's best estimate."""

import torch
from torch import Tensor, nn

from traj_predictor.features.iaptp.windows import STEP
from traj_predictor.models.iaptp.dense import KNOTS, knot_shares


class ModeHead(nn.Module):
    """A Gaussian mixture over paths. The spread is that of the box's centre, along x and y."""

    shares: Tensor
    integral: Tensor
    spread_scale: Tensor

    def __init__(self, size: int, modes: int, typical_speed: float) -> None:
        """`typical_speed` is in the boxes' unit per second, and sets the scale of the outputs."""
        super().__init__()
        self._modes = modes
        self.layer = nn.Sequential(nn.Linear(size, 128), nn.SiLU())
        self.paths = nn.Linear(128, modes * len(KNOTS) * 6)
        self.ranks = nn.Linear(128, modes)
        self.register_buffer("shares", knot_shares(), persistent=False)
        self.register_buffer("integral", typical_speed * STEP * self.shares.cumsum(0), persistent=False)
        self.register_buffer("spread_scale", torch.ones(()))  # set on validation data

    def forward(self, state: Tensor, best: Tensor) -> dict[str, Tensor]:
        """`modes` (N, M, 45, 4), their `spread` (N, M, 45, 2) and their `logits` (N, M)."""
        hidden = self.layer(state)
        knots = self.paths(hidden).reshape(-1, self._modes, len(KNOTS), 6)
        detours = self.integral @ knots[..., :4] * float(self._modes > 1)
        # Uncertainty accumulates: the spread starts at that of the present box and only grows.
        growth = knots[..., 4:].clamp(-6, 4).exp()
        spread = self.integral @ growth + growth[:, :, :1] * self.integral[0, 0]
        return {
            "modes": best.detach()[:, None] + detours,
            "spread": self.spread_scale * spread,
            "logits": self.ranks(hidden),
        }


def mixture_loss(outputs: dict[str, Tensor], future: Tensor) -> Tensor:
    """(N,): the mode that ends nearest to the truth learns its path, its spread and its probability.

    Under the mixture's own likelihood the modes would share one path, and differ only in their spread.
    """
    steps = [knot - 1 for knot in KNOTS]
    errors = outputs["modes"][:, :, steps] - future[:, None, steps]
    rows, nearest = torch.arange(len(future)), errors[:, :, -1, :2].norm(dim=-1).argmin(1)
    error, spread = errors[rows, nearest], outputs["spread"][rows, nearest][:, steps]
    # Paths learn from distances, which are less sensitive to outliers than a Gaussian loss.
    miss = (error.norm(dim=-1) / spread.detach().sum(-1)).mean(-1)
    surprise = ((error[..., :2].detach() / spread).square() / 2 + spread.log()).sum(-1).mean(-1)
    return miss + surprise - outputs["logits"].log_softmax(-1)[rows, nearest]
