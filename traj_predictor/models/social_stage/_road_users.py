"""The shipped encoder: an agent's own intent first, then its reaction to the road users around it."""

import torch
from torch import Tensor, nn

from traj_predictor.features.social_stage._encounters import ENCOUNTER_SIZE
from traj_predictor.features.social_stage._steps import BENDS, DETAIL_SIZE
from traj_predictor.features.social_stage.tensors import TRAIT_SIZE
from traj_predictor.features.social_stage.windows import HISTORY_STEPS
from traj_predictor.models._influence import attended, influence
from traj_predictor.models.social_stage.config import SocialStageConfig
from traj_predictor.models.social_stage.decoder import ModeDecoder

_HALF_INFLUENCE = 0.5  # m


class Reaction(nn.Module):
    """Multi-attention over the neighbours, and one hidden layer. It is cheap enough to run without each."""

    def __init__(self, config: SocialStageConfig) -> None:
        super().__init__()
        self._config, width = config, config.edge_size * config.heads
        self.edges = nn.Linear(ENCOUNTER_SIZE, width)
        self.asks = nn.Linear(config.size, width, bias=False)
        self.scores = nn.Linear(width, config.heads)
        self.intent = nn.Linear(config.size, config.reaction_size)
        self.message = nn.Linear(width, config.reaction_size, bias=False)
        nn.init.constant_(self.scores.bias, -1)

    def forward(self, state: Tensor, encounters: Tensor, present: Tensor) -> Tensor:
        """(N, C, reaction_size) in the cases of `attended`, from an (N, size) state and (N, K, 22) edges."""
        if self.training:
            present = present * (torch.rand_like(present) >= self._config.edge_dropout)
        edges = (self.edges(encounters) + self.asks(state)[:, None]).relu()
        logits = self.scores(edges) if self._config.attention else 0 * self.scores(edges)
        pooled = attended(logits, edges, present, without_each=not self.training)
        reactions: Tensor = (self.intent(state)[:, None] + self.message(pooled)).relu()
        return reactions


class RoadUserStream(nn.Module):
    """One row per agent, in its own frame, so that neither the map's frame nor other rows matter."""

    def __init__(self, config: SocialStageConfig) -> None:
        super().__init__()
        changes = HISTORY_STEPS - 1
        self.own = nn.Linear(3 * HISTORY_STEPS + 6 * changes + TRAIT_SIZE + DETAIL_SIZE, config.size)
        self.reaction = Reaction(config) if config.interaction else None
        self.decoder = ModeDecoder(config, config.reaction_size * config.interaction, BENDS)

    def forward(self, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        """The decoder's outputs and, unless it is training, each neighbour slot's `influence` (N, K)."""
        motion, known, traits = inputs["motion"], inputs["known"], inputs["traits"]
        change = (motion[:, 1:] - motion[:, :-1]) * known[:, :-1, None]
        # A cyclist's braking and a walker's jitter are orders of magnitude apart.
        roughness = (1 + 50 * change.abs()).log()
        changes = [(4 * change).tanh(), roughness / 2, (20 * change).tanh()]
        parts = [motion.clamp(-4, 4), known, *changes, traits, inputs["details"]]
        state = self.decoder.deepened(self.own(torch.cat([part.flatten(1) for part in parts], 1)))
        motion = torch.cat([inputs["details"][:, -2 * BENDS :].reshape(-1, BENDS, 2), motion], 1)
        if self.reaction is None:
            return self.decoder.modes(state, motion)
        reactions = self.reaction(state, inputs["encounters"], inputs["present"])
        outputs = self.decoder.modes(state, motion, reactions[:, 0])
        if not self.training:
            unit = traits[:, :1].exp() / 2  # m
            ends = self.decoder.end_shifts(reactions)
            outputs["influence"] = influence(ends, inputs["present"], _HALF_INFLUENCE / unit)
        return outputs
