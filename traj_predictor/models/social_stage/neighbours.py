"""The `fast` encoder: graph convolution and multi-attention over each agent's own neighbours."""

import torch
from torch import Tensor, nn

from traj_predictor.features.social_stage.tensors import EDGE_SIZE, GRAPH_STEPS, TRAIT_SIZE
from traj_predictor.features.social_stage.windows import HISTORY_STEPS
from traj_predictor.models.social_stage.config import SocialStageConfig
from traj_predictor.models.social_stage.decoder import ModeDecoder

_ABSENT = -1e4  # a logit whose weight is zero, in half precision too
_GRAPHS = len(GRAPH_STEPS)


class NeighbourGraph(nn.Module):
    """What the others mean to an agent. Sums over them do not depend on their order, or on empty slots."""

    same_step: Tensor

    def __init__(self, config: SocialStageConfig) -> None:
        super().__init__()
        self._edge_dropout = config.edge_dropout
        self.edges = nn.Linear(EDGE_SIZE, config.edge_size)
        self.scores = nn.Linear(config.edge_size, config.heads, bias=False) if config.attention else None
        heads = config.heads if config.attention else 0
        self.age_scores = nn.Parameter(torch.full((heads, _GRAPHS, 1), -2.0)) if config.attention else None
        self.temporal = nn.Linear((_GRAPHS + heads) * config.edge_size, config.size, bias=False)
        self.register_buffer("same_step", torch.eye(_GRAPHS)[..., None], persistent=False)

    def forward(self, edges: Tensor, adjacency: Tensor) -> tuple[Tensor, Tensor]:
        """An (N, size) message and each slot's (N, K) influence, from (N, G, K, 9) and (N, G, K) edges."""
        if self.training:
            adjacency = adjacency * (torch.rand_like(adjacency[:, :1]) >= self._edge_dropout)
        slots = int(edges.shape[2])  # as a constant, it spares the exported graph its shape arithmetic
        features = self.edges(edges.reshape(-1, _GRAPHS * slots, EDGE_SIZE)).relu()
        # Equation 2: one sum per step.
        weights = (adjacency[:, None] * self.same_step).reshape(-1, _GRAPHS, _GRAPHS * slots)
        if self.scores is not None:  # equation 3: and beside those, one per head over all steps
            heads = self.scores.out_features
            logits = (
                self.scores(features).transpose(1, 2).reshape(-1, heads, _GRAPHS, slots) + self.age_scores
            )
            logits = torch.where(adjacency[:, None] > 0, logits, _ABSENT).reshape(-1, heads, _GRAPHS * slots)
            # One more logit stands for the agent itself, so that attention can rest on nobody.
            attention = torch.cat([logits, 0 * logits[..., :1]], -1).softmax(-1)[..., :-1]
            weights = torch.cat([weights, attention], 1)
        influence = weights.mean(1).reshape(-1, _GRAPHS, slots).sum(1)
        return self.temporal((weights @ features).flatten(1)), influence


class NeighbourStream(nn.Module):
    """One row per agent, in its own frame, so that neither the map's frame nor other rows matter."""

    def __init__(self, config: SocialStageConfig) -> None:
        super().__init__()
        changes = HISTORY_STEPS - 1
        self.own = nn.Linear(3 * HISTORY_STEPS + 4 * changes + TRAIT_SIZE, config.size)
        self.graph = NeighbourGraph(config) if config.interaction else None
        self.decoder = ModeDecoder(config)

    def forward(self, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        """The decoder's outputs and, with a graph, each neighbour slot's `influence` (N, K)."""
        motion, known = inputs["motion"], inputs["known"]
        change = (motion[:, 1:] - motion[:, :-1]) * known[:, :-1, None]
        # A track's jitter shows how reliable its last step is, and varies over orders of magnitude.
        roughness = (1 + 100 * change.abs()).log() / 2
        parts = [motion.clamp(-4, 4), known, (4 * change).tanh(), roughness, inputs["traits"]]
        state = self.own(torch.cat([part.flatten(1) for part in parts], 1))
        if self.graph is None:
            return self.decoder(state, motion)
        message, influence = self.graph(inputs["edges"], inputs["adjacency"])
        return {**self.decoder(state + message, motion), "influence": influence}
