"""An agent's own past, and the path along which its maps are laid."""

import torch
from torch import Tensor, nn

from traj_predictor.features.gre.tensors import GROUPS, TRAITS
from traj_predictor.features.social_stage.windows import FUTURE_STEPS, HISTORY_STEPS
from traj_predictor.models.gre.config import GreConfig

_LEAST_ERROR = 0.01  # units a step, by which the expected error always grows


class RecurrentMotion(nn.Module):
    """The paper's q: a 1D convolution and an LSTM over the past positions."""

    def __init__(self, size: int, scale: float = 1.0) -> None:
        super().__init__()
        self._scale = scale
        self.convolution = nn.Conv1d(2, size, 3, padding=1)
        self.memory = nn.LSTM(size, size, batch_first=True)

    def forward(self, inputs: dict[str, Tensor]) -> Tensor:
        """(N, m)."""
        positions = self._scale * inputs["motion"]
        steps = self.convolution(positions.transpose(1, 2)).relu().transpose(1, 2)
        return self.memory(steps)[0][:, -1]


class DenseMotion(nn.Module):
    """q from the past displacements in the agent's own frame, its pace, its kind and its roughness."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(4 * HISTORY_STEPS - 2 + TRAITS + GROUPS, size), nn.SiLU(), nn.Linear(size, size)
        )

    def forward(self, inputs: dict[str, Tensor]) -> Tensor:
        """(N, m)."""
        motion = inputs["motion"]
        changes = (4 * (motion[:, 1:] - motion[:, :-1])).tanh()
        return self.layers(
            torch.cat(
                [motion.flatten(1).clamp(-4, 4), changes.flatten(1), inputs["traits"], 2 * inputs["group"]], 1
            )
        )


class Course(nn.Module):
    """Where each step's map lies and how large it is, in the agent's units."""

    def __init__(self, seen: int, config: GreConfig) -> None:
        """`seen` is the width of what the agent has gathered from its scene."""
        super().__init__()
        size = config.size
        self.scene = nn.Linear(seen, size) if seen else None
        self.layers = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(size), nn.Linear(size, 2 * size), nn.SiLU(), nn.Linear(2 * size, size))
            for _ in range(config.layers)
        )
        self.norm = nn.LayerNorm(size)
        self.head = nn.Linear(size, HISTORY_STEPS + 3 * FUTURE_STEPS)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        self.register_buffer("sums", torch.ones(FUTURE_STEPS, FUTURE_STEPS).triu(), persistent=False)
        self.register_buffer("recency", 0.5 ** torch.arange(HISTORY_STEPS, 0, -1.0), persistent=False)

    def forward(self, own: Tensor, seen: Tensor | None, motion: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The (L, N, m) state, the (L, N, T, 2) path and its (L, N, T) expected error, which only grows."""
        state = own[None] + self.scene(seen) if self.scene else own[None]
        for layer in self.layers:
            state = state + layer(state)
        state, sums = self.norm(state), self.get_buffer("sums")
        blend, along, across, growth = self.head(state).split([HISTORY_STEPS, *[FUTURE_STEPS] * 3], -1)
        velocity = ((self.get_buffer("recency") + blend / 4)[..., None] * motion).sum(2, keepdim=True)
        steps = velocity + torch.stack([along @ sums, across @ sums], -1) / 16
        errors = (_LEAST_ERROR + nn.functional.softplus(growth - 1)) @ sums
        return state, sums.T @ steps, errors
