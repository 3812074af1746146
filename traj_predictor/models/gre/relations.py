"""The relation gate module (section 3.2), and how an agent reads its scene."""

import math

import torch
from torch import Tensor, nn

from traj_predictor.models.gre.config import GreConfig

Inputs = dict[str, Tensor]


class RelationGate(nn.Module):
    """Equation 1: the relations of all pairs of objects, weighed for each target by its past motion."""

    def __init__(self, config: GreConfig, placed: bool) -> None:
        """A `placed` target knows where it is in the view, and gathers the relations of its own cell."""
        super().__init__()
        self._gated, self._placed, size = config.relations == "gated", placed, config.relation_size
        # A layer on two joined objects is the sum of one layer on each, which costs n products and not n².
        self.first = nn.Linear(config.temporal[-1], 2 * size)
        self.second = nn.Linear(config.temporal[-1], 2 * size, bias=False)
        self.motion = nn.Linear(config.size, size)
        self.from_relation = nn.Linear(size + 2 * placed, size)
        self.from_motion = nn.Linear(size, size, bias=False)

    def pairs(self, objects: Tensor) -> Tensor:
        """(L, n, n, w): r of every pair of (L, n, c) objects."""
        halves = zip(self.first(objects).chunk(2, -1), self.second(objects).chunk(2, -1), strict=True)
        value, gate = (first[:, :, None] + second[:, None] for first, second in halves)
        return value.tanh() * gate.sigmoid() if self._gated else value.relu() - gate.relu()

    def forward(
        self, objects: Tensor, motion: Tensor, masks: tuple[Tensor, Tensor], inputs: Inputs
    ) -> Tensor:
        """(L, N, w) relational features, for (N, m) motion. The masks are (L, w) and (L, N, 2 w)."""
        shared, pairs = masks[0], self.pairs(objects)
        _, _, count, size = map(int, pairs.shape)
        if self._placed:
            place = inputs["places"][:, :1]
            own = read(pairs.flatten(2), place, inputs)
            own = own.reshape(int(own.shape[0]), -1, count, size)
            offsets = turned(4 * (_grid(count, place) - place), inputs["heading"])
            own = turned(own * by_agent(shared, inputs)[:, :, None], inputs["heading"], size // 4)
            seen = self.from_relation(torch.cat([own, offsets.expand(int(own.shape[0]), -1, -1, -1)], -1))
        else:
            seen = by_agent(self.from_relation(pairs.flatten(1, 2) * shared[:, None]), inputs)
        return self.weighed(seen, motion, masks[1])

    def weighed(self, seen: Tensor, motion: Tensor, masks: Tensor) -> Tensor:
        """(L, N, w), from (L, N, pairs, w) outputs of `from_relation`, and (L, N, 2 w) masks."""
        squash = torch.tanh if self._gated else torch.relu
        of_motion, of_sum = masks.chunk(2, -1)
        context = self.from_motion(squash(self.motion(motion)) * of_motion)
        # The mean is the paper's sum, in a range that the next layer can start from.
        return squash(seen.transpose(2, 3) + context[..., None]).mean(3) * of_sum


def by_agent(values: Tensor, inputs: Inputs) -> Tensor:
    """Values by sample or by moment, as (L, 1, ...) for one moment's agents or (1, N, ...) for a batch's."""
    return values[inputs["scene"].long()][None] if "scene" in inputs else values[:, None]


def read(values: Tensor, places: Tensor, inputs: Inputs) -> Tensor:
    """(L, N, P, c): a square grid of (L, n, c) values, interpolated at (N, P, 2) shares of its side."""
    side = math.isqrt(int(values.shape[1]))
    shares = (1 - (places[..., None] * side - 0.5 - torch.arange(side).to(places)).abs()).relu()
    weights = (shares[:, :, 1, :, None] * shares[:, :, 0, None]).flatten(2)
    if "scene" not in inputs:
        samples, _, width = map(int, values.shape)
        return (weights.flatten(0, 1) @ values).reshape(samples, -1, int(places.shape[1]), width)
    # Each moment's agents are laid side by side, so that one product serves the batch.
    at = inputs["scene"].long(), inputs["slot"].long()
    table = weights.new_zeros(len(values), int(at[1].max()) + 1, *weights.shape[1:]).index_put(at, weights)
    return (table.flatten(1, 2) @ values).unflatten(1, table.shape[1:3])[at][None]


def turned(values: Tensor, heading: Tensor, vectors: int = 1) -> Tensor:
    """(..., N, P, c) values that begin with `vectors` 2D vectors, from the view's frame to each agent's."""
    cos, sin = heading[:, None, :1], heading[:, None, 1:]
    x, y = values[..., :vectors], values[..., vectors : 2 * vectors]
    parts = [cos * x + sin * y, cos * y - sin * x]
    return torch.cat(
        [*parts, values[..., 2 * vectors :]] if int(values.shape[-1]) > 2 * vectors else parts, -1
    )


def _grid(count: int, like: Tensor) -> Tensor:
    """(n, 2): the middles of a square grid's cells, as shares of its side."""
    side = math.isqrt(int(count))
    shares = (torch.arange(side).to(like) + 0.5) / side
    return torch.stack([shares.repeat(side), shares[:, None].repeat(1, side).flatten()], -1)
