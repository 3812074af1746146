"""Ranked futures with a spread, around IA-PTP's best estimate."""

import math

import torch
from torch import Tensor, nn

from traj_predictor.features.box_windows import STEP
from traj_predictor.models.iaptp.dense import KNOTS, knot_shares

_MISS_WEIGHT = 0.2


class ModeHead(nn.Module):
    """A Gaussian mixture over paths. The spread is that of the box's centre, along x and y.

    All modes share it. With one each, they settle on the same path and differ only in their spread.
    """

    shares: Tensor
    integral: Tensor
    spread_scale: Tensor

    def __init__(self, size: int, modes: int, typical_speed: float) -> None:
        """`typical_speed` is in the boxes' unit per second, and sets the scale of the outputs."""
        super().__init__()
        self._modes = modes
        self.layer = nn.Sequential(nn.Linear(size, 128), nn.SiLU())
        self.paths = nn.Linear(128, modes * len(KNOTS) * 4)
        self.growth = nn.Linear(128, len(KNOTS) * 2)
        self.ranks = nn.Linear(128, modes)
        self.register_buffer("shares", knot_shares(), persistent=False)
        self.register_buffer("integral", typical_speed * STEP * self.shares.cumsum(0), persistent=False)
        self.register_buffer("spread_scale", torch.ones(()))  # set on validation data

    def forward(self, state: Tensor, best: Tensor) -> dict[str, Tensor]:
        """`modes` (N, M, 45, 4), their `spread` (N, M, 45, 2) and their `logits` (N, M)."""
        hidden = self.layer(state)
        knots = self.paths(hidden).reshape(-1, self._modes, len(KNOTS), 4)
        detours = self.integral @ knots * float(self._modes > 1)
        # Uncertainty accumulates: the spread starts at that of the present box and only grows.
        growth = self.growth(hidden).reshape(-1, 1, len(KNOTS), 2).clamp(-6, 4).exp()
        spread = self.integral @ growth + growth[:, :, :1] * self.integral[0, 0]
        return {
            "modes": best.detach()[:, None] + detours,
            "spread": (self.spread_scale * spread).expand(-1, self._modes, -1, -1),
            "logits": self.ranks(hidden),
        }


def mixture_loss(outputs: dict[str, Tensor], future: Tensor) -> Tensor:
    """(N,): the negative log-likelihood of the true centres, the likely modes' size error, and the
    nearest mode's miss, which keeps the modes apart.

    Steps are averaged before modes are mixed, since a path's errors are far from independent.
    """
    steps = [knot - 1 for knot in KNOTS]
    error = outputs["modes"][:, :, steps] - future[:, None, steps]
    spread = outputs["spread"][:, :, steps]
    surprise = ((error[..., :2] / spread).square() / 2 + spread.log()).sum(-1).mean(-1)
    joint = outputs["logits"].log_softmax(-1) - surprise - math.log(2 * math.pi)
    size_error = (error[..., 2:].abs() / spread.detach().sum(-1, keepdim=True)).mean((-1, -2))
    miss = (error[:, :, -1, :2].norm(dim=-1) / spread[:, :, -1].detach().mean(-1)).amin(-1)
    return (joint.detach().softmax(-1) * size_error).sum(-1) - joint.logsumexp(-1) + _MISS_WEIGHT * miss
