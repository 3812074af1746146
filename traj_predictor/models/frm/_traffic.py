"""The layers that take the physics of traffic. They start at zero, so a trained network can gain them."""

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor, nn

from traj_predictor.features.frm._forecasts import KNOTS
from traj_predictor.features.frm._traffic import OTHER_FEATURES, OWN_FEATURES, PRIORS
from traj_predictor.features.frm.windows import FUTURE_TIMES
from traj_predictor.models.frm.config import FrmConfig
from traj_predictor.models.frm.layers import mlp, softened

_GATE_RATE = 0.3  # a simple path is metres long, so its share must change slowly


def _silenced(layer: nn.Module) -> None:
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)


class TrafficEncoder(nn.Module):
    """Adds classes, sizes, gaps and simple paths to what the motion encoder found."""

    def __init__(self, config: FrmConfig) -> None:
        super().__init__()
        self.own = mlp(OWN_FEATURES + 2 * PRIORS * len(KNOTS[2::2]), config.size, config.size)
        self.others = mlp(OTHER_FEATURES, 2 * config.relation_size, config.relation_size)
        _silenced(self.own[-1])
        _silenced(self.others[-1])

    def forward(self, inputs: dict[str, Tensor], state: Tensor, tracks: Tensor) -> tuple[Tensor, Tensor]:
        """The vehicle's (N, size) state and the (N, 1 + K, d) features of all tracks, enriched."""
        own = torch.cat([inputs["own"], softened(inputs["priors"][..., 2::2]).flatten(1)], -1)
        others = tracks[:, 1:] + self.others(inputs["others"])
        return state + self.own(own), torch.cat([tracks[:, :1], others], 1)


class PriorMix(nn.Module):
    """Each mode takes its own share of each simple path, along x and along y."""

    basis: Tensor

    def __init__(self, config: FrmConfig) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(config.size)
        self.shares = nn.Linear(config.size, 2 * PRIORS)
        _silenced(self.shares)
        basis = _GATE_RATE * CubicSpline(KNOTS, np.eye(len(KNOTS)))(FUTURE_TIMES).T
        self.register_buffer("basis", torch.tensor(basis).float(), persistent=False)

    def forward(self, states: Tensor, priors: Tensor) -> Tensor:
        """(N, F, 2, 30) m, from (N, F, size) states and (N, 2, PRIORS, 7) priors."""
        shares = self.shares(self.norm(states)).reshape(-1, int(states.shape[1]), 2, PRIORS)
        return (shares.transpose(1, 2) @ priors).transpose(1, 2) @ self.basis
