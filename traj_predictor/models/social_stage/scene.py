"""The network as the paper prints it (table IV): one graph of the whole scene, two channels wide."""

import torch
from torch import Tensor, nn

from traj_predictor.features.social_stage.windows import FUTURE_STEPS, HISTORY_STEPS
from traj_predictor.models.social_stage.config import SocialStageConfig

_CHANNELS = 2
_ALIKE = 1e-4  # m: two displacements this near are the same, and their edge is left out


def adjacency(motion: Tensor) -> Tensor:
    """Equation 1: (T, N, N) normalised weights from (T, N, 2) displacements."""
    difference = (motion[:, :, None] - motion[:, None]).square().sum(-1).sqrt()
    index = torch.ones_like(motion[0, :, 0]).cumsum(0)
    identity = (index[:, None] == index[None]).to(motion.dtype)
    weights = (difference > _ALIKE) / difference.clamp(min=_ALIKE) + identity
    scale = weights.sum(-1).rsqrt()
    return scale[:, :, None] * weights * scale[:, None]


class MultiAttention(nn.Module):
    """Equation 3, on (1, 2, T, N) features. Each agent has its own weights over time."""

    def __init__(self) -> None:
        super().__init__()
        self.weights = nn.Sequential(*_temporal_convolution(), nn.Softmax(2))

    def forward(self, nodes: Tensor) -> Tensor:
        return self.weights(nodes) * nodes + nodes


class SceneStream(nn.Module):
    """Its decoder convolves along the agents, so their order matters."""

    def __init__(self, config: SocialStageConfig) -> None:
        super().__init__()
        self._config = config
        self.temporal = nn.Sequential(*_temporal_convolution(), nn.Dropout(config.dropout))
        self.mixing = nn.Sequential(nn.Conv2d(_CHANNELS, _CHANNELS, 1), nn.PReLU())
        self.attention = MultiAttention() if config.attention else nn.Identity()
        size = config.modes * FUTURE_STEPS
        self.paths = nn.Sequential(
            nn.Conv2d(HISTORY_STEPS, size, 3, padding=1), nn.PReLU(), nn.Conv2d(size, size, 3, padding=1)
        )
        self.ranks = nn.Conv2d(_CHANNELS * HISTORY_STEPS, config.modes, 3, padding=1)

    def convolved(self, motion: Tensor) -> Tensor:
        """Equation 2: (1, 2, T, N) features from (N, T, 2) displacements."""
        nodes = self.mixing(self.temporal(motion.permute(2, 1, 0)[None]))
        if not self._config.interaction:
            return nodes
        return (adjacency(motion.transpose(0, 1)) @ nodes[0].permute(1, 2, 0)).permute(2, 0, 1)[None]

    def forward(self, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        """`paths` (N, M, 12, 2), `logits` (N, M) and `spread` (N, M, 12, 2), which calibration scales."""
        nodes = self.convolved(inputs["motion"])
        if self._config.residual:
            nodes = nodes + inputs["motion"].permute(2, 1, 0)[None]
        nodes = self.attention(nodes)
        steps = self.paths(nodes.transpose(1, 2)).reshape(self._config.modes, FUTURE_STEPS, _CHANNELS, -1)
        steps = steps.permute(3, 0, 1, 2)
        logits = self.ranks(nodes.reshape(1, _CHANNELS * HISTORY_STEPS, 1, -1))[0, :, 0].transpose(0, 1)
        # The paper predicts no spread, so it is one that grows evenly with time.
        return {"paths": steps.cumsum(2), "logits": logits, "spread": torch.full_like(steps, 0.1).cumsum(2)}


def _temporal_convolution() -> list[nn.Module]:
    convolution = nn.Conv2d(_CHANNELS, _CHANNELS, (3, 1), padding=(1, 0))
    return [nn.BatchNorm2d(_CHANNELS), nn.PReLU(), convolution, nn.BatchNorm2d(_CHANNELS)]
