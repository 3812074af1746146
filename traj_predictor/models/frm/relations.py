"""The future relationship module: from waypoint occupancy to a message from each neighbour."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from traj_predictor.core.lanes import EDGE_KINDS
from traj_predictor.models._precision import quickly
from traj_predictor.models.frm.config import FrmConfig
from traj_predictor.models.frm.layers import HIDDEN, gumbel, mlp, one_of, with_none

_HOPS = 2


class Proximity(nn.Module):
    """Equations 2 and 3: how much a vehicle and each neighbour will be on connected lanes."""

    def __init__(self, config: FrmConfig) -> None:
        super().__init__()
        self._as_printed = config.relations == "sampled"
        times = config.waypoints - 1
        self.weights = nn.Parameter(0.5 * torch.eye(times).repeat(_HOPS, len(EDGE_KINDS), 1, 1))

    def forward(self, occupancy: Tensor, edges: Tensor, seen: Tensor) -> Tensor:
        """(N, K, W - 1) from (N, 1 + K, W - 1, L) occupancy, (N, 5, L, L) edges and (N, L) pieces seen."""
        degrees = edges.sum(-1).clamp(min=1)  # (N, 5, L)
        if self._as_printed:
            return self._printed(occupancy, edges / degrees[..., None], seen)
        # Smoothing one side of the product is enough to make neighbouring lanes meet.
        own, kinds = occupancy[:, 0], len(EDGE_KINDS)
        times, lanes = int(own.shape[1]), int(own.shape[2])
        for weights in self.weights:
            gathered = (own @ edges.flatten(1, 2).transpose(1, 2)) / degrees.flatten(1)[:, None]
            mixed = weights.permute(2, 1, 0).flatten(1) @ gathered.reshape(-1, times * kinds, lanes)
            own = own + mixed.relu()
        return (own[:, None] * occupancy[:, 1:]).sum(-1)

    def _printed(self, occupancy: Tensor, shares: Tensor, seen: Tensor) -> Tensor:
        """Every track is smoothed, over edges whose `shares` sum to one. Time leads, which avoids copies."""
        agents, times, lanes = map(int, occupancy.shape[1:])
        smoothed, seen = occupancy.transpose(1, 2), seen[:, None, None]
        with quickly(self.training):
            for weights in self.weights:
                stacked = weights.transpose(1, 2).flatten(0, 1).expand(smoothed.shape[0], -1, -1)
                mixed = stacked @ smoothed.flatten(2)
                gathered = mixed.reshape(-1, len(EDGE_KINDS), times * agents, lanes) @ shares.transpose(2, 3)
                # The paper's ReLU after this softmax would change nothing.
                each = (gathered + (HIDDEN * (1 - seen)).to(gathered.dtype)).softmax(-1)
                smoothed = each.sum(1).reshape(-1, times, agents, lanes) * seen
        return (smoothed[:, :, :1] * smoothed[:, :, 1:]).sum(-1).transpose(1, 2)


@dataclass(frozen=True)
class Gaussians:
    """A mixture of C Gaussians for each of a vehicle's K edges."""

    logits: Tensor  # (N, K, C)
    means: Tensor  # (N, K, C, d)
    log_deviations: Tensor  # (N, K, C, d)

    def drawn(self, noise: Tensor) -> Tensor:
        """Equations 5 and 6: (N, F, K, d) edges, from (N, F, K, d + C or more) standard normal noise."""
        components, size = self.means.shape[2:]
        chosen = one_of(self.logits[:, None] + gumbel(noise[..., size : size + components]))[..., None]
        means, deviations = (
            (chosen * part[:, None]).sum(3) for part in (self.means, self.log_deviations.exp())
        )
        return means + deviations * noise[..., :size]

    def divergence(self, prior: "Gaussians") -> Tensor:
        """Equation 10: (N, K), of this single Gaussian from a mixture."""
        ratio = self.log_deviations - prior.log_deviations
        gap = (self.means - prior.means) / prior.log_deviations.exp()
        each = (((2 * ratio).exp() + gap.square() - 1) / 2 - ratio).sum(-1)
        return -(prior.logits.log_softmax(-1) - each).logsumexp(-1)


class EdgeDistribution(nn.Module):
    """Equation 4 for the prior, and with one component equation 8 for the posterior."""

    def __init__(self, config: FrmConfig, components: int) -> None:
        super().__init__()
        self._components, self._size = components, config.relation_size
        self._sampled = config.relations == "sampled"
        size, times = config.relation_size, config.waypoints - 1
        self.convolution = nn.Conv1d(1, 4, 3, padding=1) if self._sampled else None
        outputs = components * (1 + size * (2 if self._sampled else 1))
        self.layers = mlp(times * (4 if self._sampled else 1) + 2 * size, 2 * size, outputs)

    def forward(self, proximity: Tensor, tracks: Tensor) -> Gaussians:
        """From (N, K, W - 1) proximity and (N, 1 + K, d) motion features."""
        others, size = tracks[:, 1:], self._size
        if self.convolution is not None:
            convolved = self.convolution(proximity.flatten(0, 1)[:, None]).relu()
            proximity = convolved.reshape(-1, int(others.shape[1]), 4 * proximity.shape[-1])
        outputs = self.layers(torch.cat([proximity, tracks[:, :1].expand_as(others), others], -1))
        outputs = outputs.reshape(
            -1, int(others.shape[1]), self._components, int(outputs.shape[-1]) // self._components
        )
        return Gaussians(outputs[..., 0], outputs[..., 1 : 1 + size], outputs[..., 1 + size :].clamp(-4, 2))


class MessagePassing(nn.Module):
    """Equation 7."""

    def __init__(self, config: FrmConfig) -> None:
        super().__init__()
        size = config.relation_size
        self.message = nn.Linear(size, size)
        if config.relations == "learned":
            self.preferences = nn.Parameter(torch.randn(config.modes, 1, config.components))
            self.attention = nn.Linear(size, 1)

    def sampled(self, edges: Tensor, tracks: Tensor, seen: Tensor) -> Tensor:
        """The (N, F, d) interaction feature, from (N, F, K, d) edges to the (N, K) neighbours seen."""
        shares = seen / seen.sum(1, keepdim=True).clamp(min=1)
        return (edges * (self.message(tracks[:, 1:]) * shares[..., None])[:, None]).sum(2).relu()

    def learned(self, prior: Gaussians, tracks: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        """Likewise, with each mode's own preference in place of Gumbel noise; and the (N, K) influence."""
        logits = self.attention(prior.means.mean(2)).transpose(1, 2)
        shares = with_none(logits, seen, 0).softmax(-1)[:, 0, :-1]
        chosen = (prior.logits.transpose(1, 2)[:, None] + self.preferences.transpose(1, 2)).softmax(2)
        messages = prior.means * (1 + self.message(tracks[:, 1:]))[:, :, None]
        weights = (chosen * shares[:, None, None]).transpose(2, 3).flatten(2)
        return weights @ messages.flatten(1, 2), shares
