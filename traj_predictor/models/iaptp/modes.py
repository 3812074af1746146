"""Ranked modes with a spread, around IA-PTP's best estimate."""

import torch
from torch import Tensor, nn

from traj_predictor.features.iaptp.windows import FUTURE_STEPS, STEP
from traj_predictor.models.iaptp.dense import KNOTS, knot_shares


class ModeHead(nn.Module):
    """A Gaussian mixture over paths. The spread is that of the box's centre, along x and y."""

    integral: Tensor
    growth: Tensor
    spread_scale: Tensor

    def __init__(self, size: int, modes: int, typical_speed: float) -> None:
        """`typical_speed` is in the boxes' unit per second, and sets the scale of the outputs."""
        super().__init__()
        self._modes = modes
        self.layer = nn.Sequential(nn.Linear(size, 128), nn.SiLU())
        self.paths = nn.Linear(128, modes * len(KNOTS) * 6)
        self.ranks = nn.Linear(128, modes)
        integral = typical_speed * STEP * knot_shares().cumsum(0).T.contiguous()
        growth = integral + integral[0, 0] * torch.eye(len(KNOTS), 1)
        # With the coordinates along the same axis as the steps, all modes take one product.
        self.register_buffer("integral", torch.kron(integral * (modes > 1), torch.eye(4)), persistent=False)
        self.register_buffer("growth", torch.kron(growth, torch.eye(2)), persistent=False)
        self.register_buffer("spread_scale", torch.ones(()))  # set on validation data

    def forward(self, state: Tensor, best: Tensor) -> dict[str, Tensor]:
        """`modes` (N, M, 45, 4), their `spread` (N, M, 45, 2) and their `logits` (N, M)."""
        hidden = self.layer(state)
        knots = self.paths(hidden).reshape(-1, self._modes, len(KNOTS), 6)
        detours = knots[..., :4].flatten(2) @ self.integral
        # Uncertainty accumulates: the spread starts at that of the present box and only grows.
        spread = knots[..., 4:].flatten(2).clamp(-6, 4).exp() @ self.growth
        return {
            "modes": (best.detach().flatten(1)[:, None] + detours).reshape(-1, self._modes, FUTURE_STEPS, 4),
            "spread": (self.spread_scale * spread).reshape(-1, self._modes, FUTURE_STEPS, 2),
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
