"""The `fast` decoder: M smooth paths with their ranks and their spread."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from traj_predictor.features.social_stage.windows import FUTURE_STEPS, HISTORY_STEPS
from traj_predictor.models.social_stage.config import SocialStageConfig

_KNOTS = (1, 3, 7, 12)  # the future steps at which a path's velocity is free
_TERMS = len(_KNOTS) + 1  # and a shift, since the present position is noisy too
_DETOUR_SCALE = 0.3  # units per step


class ModeDecoder(nn.Module):
    """Every path is a detour from constant velocity, which is a learned blend of the past steps."""

    basis: Tensor
    is_velocity: Tensor
    growth: Tensor

    def __init__(self, config: SocialStageConfig, reaction_size: int = 0, hints: int = 0) -> None:
        """The heads can also take a reaction to neighbours, and the blend `hints` more vectors."""
        super().__init__()
        self._modes, self._central = config.modes, config.central > 0
        size = config.size
        self.layers = nn.ModuleList(
            nn.Sequential(
                nn.LayerNorm(size),
                nn.Linear(size, size),
                nn.SiLU(),
                nn.Dropout(config.dropout),
                nn.Linear(size, size),
            )
            for _ in range(config.layers)
        )
        self.norm = nn.LayerNorm(size)
        self.blend = nn.Linear(size, hints + HISTORY_STEPS)
        self.detours = nn.Linear(size + reaction_size, config.modes * 2 * _TERMS)
        self.ranks = nn.Linear(size + reaction_size, config.modes)
        self.spread = nn.Linear(size + reaction_size, config.modes * 4)
        steps = np.arange(1.0, FUTURE_STEPS + 1)
        ramps = [np.interp(steps, _KNOTS, knot).cumsum() for knot in np.eye(len(_KNOTS))]
        constants = {
            "basis": np.stack([np.ones(FUTURE_STEPS), *ramps]),  # (5, T): from terms to positions
            "is_velocity": np.arange(_TERMS) > 0,
            "growth": np.stack([np.full(FUTURE_STEPS, 0.07), 0.03 * steps**1.3]),  # (2, T)
        }
        for name, values in constants.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)
        self._start_as_a_fan()

    def forward(self, state: Tensor, motion: Tensor) -> dict[str, Tensor]:
        """`paths` and `spread` (N, M, 12, 2) in units and `logits` (N, M), from (N, 8, 2) past steps."""
        return self.modes(self.deepened(state), motion)

    def deepened(self, state: Tensor) -> Tensor:
        """The (N, size) state after the residual layers."""
        for layer in self.layers:
            state = state + layer(state)
        deep: Tensor = self.norm(state)
        return deep

    def end_shifts(self, reactions: Tensor) -> Tensor:
        """(..., 2): the units by which (..., reaction_size) reactions move the end of the first mode."""
        weights = self.detours.weight[: 2 * _TERMS, self.blend.in_features :].reshape(2, _TERMS, -1)
        return reactions @ (_DETOUR_SCALE * weights * self.basis[:, -1:]).sum(1).transpose(0, 1)

    def modes(self, state: Tensor, motion: Tensor, reaction: Tensor | None = None) -> dict[str, Tensor]:
        """`forward` from a deepened state, and any (N, reaction_size) reaction."""
        velocity = (self.blend(state)[..., None] * motion).sum(1) / 4 + motion[:, -1]
        if reaction is not None:
            state = torch.cat([state, reaction], 1)
        detours = _DETOUR_SCALE * self.detours(state).reshape(-1, self._modes, 2, _TERMS)
        paths = (detours + velocity[:, None, :, None] * self.is_velocity) @ self.basis
        logits = self.ranks(state)
        if self._central:
            # The best single guess always ranks first, so the likeliest path cannot flicker between modes.
            logits = torch.cat([0 * logits[:, :1], -nn.functional.softplus(logits[:, 1:])], 1)
        # A floor and a part that grows with time. They are fitted to the paths, and leave those alone.
        spread = self.spread(state.detach()).clamp(-5, 5).exp().reshape(-1, self._modes, 2, 2) @ self.growth
        return {"paths": paths.transpose(2, 3), "logits": logits, "spread": spread.transpose(2, 3)}

    @torch.no_grad()
    def _start_as_a_fan(self) -> None:
        """Modes that start apart, around constant velocity, all win sometimes, so none is left untrained."""
        for head in (self.blend, self.detours, self.ranks, self.spread):
            head.weight.mul_(0.1)
            head.bias.zero_()
        index = torch.arange(self._modes)
        radius, angle = (index / self._modes).sqrt(), index * math.pi * (3 - math.sqrt(5))
        fan = radius[:, None] * torch.stack([angle.cos(), angle.sin()], -1)
        self.detours.bias.view(self._modes, 2, _TERMS)[..., 1:] = fan[..., None] * torch.linspace(
            0.2, 1, len(_KNOTS)
        )
