"""The interaction stream (thesis section 3.3): a star graph per frame, joined over time by a GRU."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from traj_predictor.features.iaptp.tensors import EMBEDDING_SIZE, OBJECT_SIZE, RELATION_SIZE
from traj_predictor.features.iaptp.windows import CONTEXT_CLASSES
from traj_predictor.models.iaptp.config import IaPtpConfig

_CLASSES = len(CONTEXT_CLASSES)


class EdgeWeights(nn.Module):
    """Equations 3.2 to 3.5: how much each object matters to the pedestrian."""

    def __init__(self, config: IaPtpConfig) -> None:
        super().__init__()
        self._gated = config.edges == "gated"
        self.relation = nn.Linear(RELATION_SIZE, config.relation_size)
        self.pedestrian = nn.Linear(config.node_size + config.relation_size + _CLASSES, config.edge_size)
        self.object = nn.Linear(config.node_size, config.edge_size)

    def forward(self, pedestrian: Tensor, objects: Tensor, relations: Tensor, classes: Tensor) -> Tensor:
        """(N, G, K) weights, for a (N, G, D) pedestrian node and (N, G, K, D) object nodes."""
        beside = pedestrian[:, :, None].expand(-1, -1, objects.shape[2], -1)
        related = self.relation(relations).relu()
        aware = self.pedestrian(torch.cat([beside.type_as(related), related, classes.type_as(related)], -1))
        if self._gated:
            # With both sides rectified, the thesis's weights cannot fall below 0.5.
            return (0.5 + (aware.relu() * self.object(objects)).mean(-1)).clamp(0, 1)
        return (aware.relu() * self.object(objects).relu()).sigmoid().mean(-1)


class StarConvolution(nn.Module):
    """The pedestrian's row of equation 3.6, Z = (A X) W^T. No other row is ever read."""

    def __init__(self, config: IaPtpConfig) -> None:
        super().__init__()
        size = config.node_size
        self.shared = nn.Linear(size, size, bias=False)
        self.by_class = _zero_linear(_CLASSES * size, size) if config.class_weights else None

    def forward(self, pedestrian: Tensor, objects: Tensor, weights: Tensor, classes: Tensor) -> Tensor:
        """(N, G, C, D): the refined (N, G, D) pedestrian node, for C cases of (N, G, C, K) weights."""
        if self.by_class is None:
            return self.shared(pedestrian[:, :, None] + weights @ objects)
        messages = self.shared(objects)
        # Normalised, so that a crowd looks like the few neighbours that training saw.
        weights = weights / (1 + weights.sum(-1, keepdim=True))
        by_class = self.by_class((classes[..., None] * objects[..., None, :]).flatten(-2))
        messages = messages * classes.sum(-1, keepdim=True) + by_class
        return self.shared(pedestrian)[:, :, None] + weights @ messages


class InteractionStream(nn.Module):
    """From the nodes of each observed frame to one interaction encoding."""

    def __init__(self, config: IaPtpConfig, state_size: int, visual: bool) -> None:
        super().__init__()
        self._config = config
        size = config.node_size
        # In the thesis the nodes are the ResNet's embeddings themselves, with no geometry in them.
        self._plain_embeddings = visual and size == EMBEDDING_SIZE
        if not self._plain_embeddings:
            self.pedestrian_node = nn.Linear(state_size, size)
            self.object_node = nn.Linear(RELATION_SIZE + OBJECT_SIZE, size)
            self.object_given_pedestrian = nn.Linear(size, size, bias=False)
        if visual and not self._plain_embeddings:
            self.visual = nn.ModuleDict(
                {name: _zero_linear(EMBEDDING_SIZE, size) for name in ("appearance", "union_masks")}
            )
        self.edge_weights = None if config.edges == "uniform" else EdgeWeights(config)
        self.convolution = StarConvolution(config)
        self.temporal = nn.GRU(size, config.interaction_size, batch_first=True)

    def forward(self, state: Tensor, inputs: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The (N, H) encoding and the present (N, K) edge weights. `state` is (N, G, S)."""
        encodings, weights = self.cases(state, inputs, without_each=False)
        return encodings[:, 0], weights

    def cases(self, state: Tensor, inputs: dict[str, Tensor], *, without_each: bool) -> tuple[Tensor, Tensor]:
        """Likewise, but with (N, C, H) encodings: with all objects, and then without each of the K."""
        pedestrian, objects = self._nodes(state, inputs)
        classes = inputs["classes"]
        frames, slots = int(classes.shape[1]), int(classes.shape[2])
        weights = classes.sum(-1)  # an empty slot has no class
        if self.edge_weights is not None:
            weights = weights * self.edge_weights(pedestrian, objects, inputs["relations"], classes)
        if self.training and self._config.edge_dropout:
            weights = weights * (torch.rand_like(weights[:, :1]) >= self._config.edge_dropout)
        cases = 1 + slots * without_each
        kept = weights.new_tensor([[slot + 1 != case for slot in range(slots)] for case in range(cases)])
        each = weights[:, :, None] * kept
        if self.edge_weights is None and not self._config.class_weights:  # which would normalise them
            count = (classes.sum(-1)[:, :, None] * kept).sum(-1, keepdim=True)
            each = each / count.clamp(min=1)  # 1 / n, as in section 4.6.2.3
        nodes = self.convolution(pedestrian, objects, each, classes).transpose(1, 2)
        encodings = self.temporal(nodes.reshape(-1, frames, self._config.node_size))[1]
        return encodings.reshape(-1, cases, self._config.interaction_size), each[:, -1, 0]

    def _nodes(self, state: Tensor, inputs: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        if self._plain_embeddings:
            return inputs["appearance"], inputs["union_masks"]
        pedestrian = self.pedestrian_node(state)
        objects = self.object_node(torch.cat([inputs["relations"], inputs["objects"]], -1))
        if "appearance" in inputs:
            seen = {
                name: layer(functional.dropout(inputs[name], self._config.dropout, self.training))
                for name, layer in self.visual.items()
            }
            pedestrian, objects = pedestrian + seen["appearance"], objects + seen["union_masks"]
        pedestrian = pedestrian.relu()
        return pedestrian, (objects + self.object_given_pedestrian(pedestrian)[:, :, None]).relu()


def _zero_linear(inputs: int, outputs: int) -> nn.Linear:
    """A layer that changes nothing until it is trained."""
    layer = nn.Linear(inputs, outputs, bias=False)
    nn.init.zeros_(layer.weight)
    return layer
