"""How far a prediction would move without each neighbour.

Running the decoder again for each would take several times as long, so a small head learns the answer
from real removals in training.
"""

import torch
from torch import Tensor, nn

from traj_predictor.features.frm._traffic import OTHER_FEATURES
from traj_predictor.models.frm.config import FrmConfig
from traj_predictor.models.frm.layers import mlp

_QUANTILE = 0.35  # the estimate errs low, so that a named neighbour does matter
_LEAST, _DOUBTFUL, _HALF = 0.005, 0.05, 0.5  # m: no shift; too little to publish; an influence of one half


class RemovalEffect(nn.Module):
    """Estimates the shift of the mean end point. It reads the network, and teaches it nothing."""

    def __init__(self, config: FrmConfig) -> None:
        super().__init__()
        size = config.relation_size
        self.own = nn.Linear(config.size, size // 2)
        self.layers = mlp(size // 2 + size + OTHER_FEATURES + 2, 2 * size, 1)

    def forward(self, state: Tensor, tracks: Tensor, others: Tensor, shares: Tensor) -> Tensor:
        """(N, K) logarithms of metres, from the encoders' results, `others`, and the (N, K) attention."""
        own = self.own(state.detach().tanh())[:, None].expand(-1, int(others.shape[1]), -1)
        shares = shares.detach()[..., None]
        parts = [own, tracks[:, 1:].detach().tanh(), others, shares, (shares + 1e-3).log() / 2]
        return self.layers(torch.cat(parts, -1))[..., 0] - 2


def influence_of(log_shifts: Tensor, present: Tensor) -> Tensor:
    """(N, K) from 0 to 1, for the (N, K) neighbours that are there."""
    shifts = (log_shifts.clamp(max=5).exp() - _DOUBTFUL).relu() * present
    return shifts / (shifts + _HALF)


def removal_loss(outputs: dict[str, Tensor], removed: Tensor, twins: Tensor) -> Tensor:
    """(N,): each row's (N,) twin is the same window without the (N, K) one-hot neighbour, if there is one."""
    with torch.no_grad():
        ends = (outputs["logits"].softmax(-1)[..., None] * outputs["paths"][..., -1]).sum(1)
        truth = ((ends - ends[twins.long()]).norm(dim=-1, keepdim=True) + _LEAST).log()
    errors = truth - outputs["log_shifts"]
    return (torch.maximum(_QUANTILE * errors, (_QUANTILE - 1) * errors) * removed).sum(1)
