"""GRE as a bounded correction of the agent stage's trajectories, from a raster around each target."""

import torch
from torch import Tensor, nn

from traj_predictor.core.errors import InputError
from traj_predictor.features.gre._prior_tensors import FLATTENING, KIND_COUNT, STRETCH
from traj_predictor.features.gre._surroundings import CHANNELS
from traj_predictor.features.gre.scenes import HeatmapFeatures
from traj_predictor.features.social_stage.windows import FUTURE_STEPS
from traj_predictor.models.gre._correction import Correction, Reader, Reading
from traj_predictor.models.gre._mixture import TAIL, Mixture, tail_nll
from traj_predictor.models.gre._refinement import GroundRefinement
from traj_predictor.models.gre.config import GreConfig
from traj_predictor.models.gre.encoder import SceneEncoder
from traj_predictor.models.gre.relations import Inputs, RelationGate
from traj_predictor.models.network import Network

_FLOOR = 1e-9  # of a cell, so that no map is empty


class _Relations(nn.Module):
    """Equation 1 on each target's own raster."""

    def __init__(self, features: HeatmapFeatures, config: GreConfig) -> None:
        super().__init__()
        self._channels, side = sum(config.spatial), features.pixels
        for stride in config.strides:
            side //= stride
        self.encoder = SceneEncoder(1, CHANNELS, config)
        self.places = nn.Parameter(torch.randn(side**2, config.temporal[-1]) / 4)
        self.gate = RelationGate(config, placed=False)
        self.last = nn.Linear(config.relation_size, config.size)

    def forward(self, raster: Tensor, own: Tensor, masks: Tensor) -> Tensor:
        """(L, N, size), for (L, N, 2 w) dropout masks."""
        objects = self.encoder(raster[:, None], raster.new_ones(1, self._channels))[0] + self.places
        seen = self.gate.from_relation(self.gate.pairs(objects).flatten(1, 2))
        return self.last(self.gate.weighed(seen[None], own, masks))


class PriorGre(Network):
    """Every input has one row for each target. `forward` takes L dropout masks for each."""

    def __init__(self, features: HeatmapFeatures, config: GreConfig) -> None:
        super().__init__()
        config.check()
        if features.source != "tracks":
            raise InputError("a GRE with a prior looks at no camera: set features.source to tracks")
        self._config, size = config, config.size
        self.reader = Reader(config)
        self.relations = None if config.relations == "none" else _Relations(features, config)
        self.layers = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(size), nn.Linear(size, 2 * size), nn.SiLU(), nn.Linear(2 * size, size))
            for _ in range(config.layers)
        )
        self.norm = nn.LayerNorm(size)
        self.correction = Correction(config)
        self.refinement = GroundRefinement(size) if config.refine else None
        self.register_buffer("widening", torch.ones(KIND_COUNT))

    def forward(self, inputs: Inputs) -> dict[str, Tensor]:
        """The `maps`, where they lie, and the `variance` of the samples' peaks, in metres."""
        fitted = (inputs["traits"][:, :KIND_COUNT] * self.get_buffer("widening")).sum(1, keepdim=True)
        widening = inputs["widening"] * fitted + _FLOOR
        inputs = inputs | {"widening": widening**STRETCH}
        _, state, mixture, peaks = self._mixture(inputs, inputs["agent_masks"].transpose(0, 1))
        middles, cells = self.correction.layout(state, mixture, peaks.mean(0))
        gains = self.refinement.last(state) if self.refinement else None
        logits = self._logits(mixture, middles, cells, gains, inputs)
        return {
            "maps": _maps(logits * (widening**-FLATTENING)[..., None, None]),
            "centres": middles,
            "resolutions": cells,
            "variance": (peaks - peaks.mean(0)).square().sum(-1).mean(0),
        }

    def losses(self, batch: Inputs) -> dict[str, Tensor]:
        """`nll` is the maps', per m², and `ade` in metres. Training draws each target's map of one step."""
        config, future, known = self._config, batch["future"], batch["future_known"]
        kept = future.new_full((1, len(future), 2 * config.relation_size), 1 - config.relation_dropout)
        masks = torch.bernoulli(kept) / kept if self.training else torch.ones_like(kept)
        reading, state, mixture, (peaks,) = self._mixture(batch, masks)
        shares = known / known.sum(1, keepdim=True)
        distance = ((future - peaks).square().sum(-1) + 1e-6).sqrt()
        ways = reading.unit[:, None] * torch.arange(1, FUTURE_STEPS + 1).to(future)
        fit = config.path_weight * distance / ways - mixture.log_density(future)

        mixture, weights = mixture.detached(), shares
        gains = self.refinement.last(state) if self.refinement else None
        middles, cells = self.correction.layout(state, mixture, peaks.detach())
        if self.training:
            at = torch.arange(len(future), device=future.device)[:, None], torch.multinomial(known, 1)
            mixture = Mixture(*(each[at] for each in vars(mixture).values()))
            middles, cells, future, weights = middles[at], cells[at], future[at], known[at]
            gains = None if gains is None else gains[at]
            batch = batch | {"blocks": batch["blocks"].transpose(1, 2)[at].transpose(1, 2)}
        layout = mixture.expected_nll(middles, cells, config.map_size, config.outside_cost)
        middles, cells = middles.detach(), cells.detach()
        nll = _map_nll(_maps(self._logits(mixture, middles, cells, gains, batch)), future - middles, cells)
        return {
            "loss": (fit * shares).sum(1) + ((layout + nll) * weights).sum(1),
            "nll": (nll * weights).sum(1),
            "ade": (distance * shares).sum(1),
        }

    def _mixture(self, inputs: Inputs, masks: Tensor) -> tuple[Reading, Tensor, Mixture, Tensor]:
        """With the (N, size) mean state, and the (L, N, T, 2) peaks of the L samples."""
        reading = self.reader(inputs)
        states = reading.own[None]
        if self.relations:
            states = states + self.relations(inputs["raster"], reading.own, masks)
        for layer in self.layers:
            states = states + layer(states)
        states = self.norm(states)
        mixture, peaks = self.correction(states, reading, inputs)
        return reading, states.mean(0), mixture, peaks

    def _logits(
        self, mixture: Mixture, middles: Tensor, cells: Tensor, gains: Tensor | None, inputs: Inputs
    ) -> Tensor:
        """(N, T, H, W)."""
        maps = mixture.maps(middles, cells, self._config.map_size) + _FLOOR
        return self.refinement(gains, inputs, middles, cells, maps) if self.refinement else maps.log()


def _maps(logits: Tensor) -> Tensor:
    return logits.flatten(2).softmax(-1).reshape(-1, *map(int, logits.shape[1:]))


def _map_nll(maps: Tensor, truth: Tensor, cells: Tensor) -> Tensor:
    """(N, T): as `Heatmaps.log_density` scores the (N, T, 2) truth, in metres from the maps' middles."""
    size = maps.shape[-1]
    places = truth / cells[..., None]
    columns, rows = (places + size / 2).clamp(0, size - 1).long().unbind(-1)
    own = maps.flatten(2).gather(-1, (rows * size + columns)[..., None])[..., 0]
    own = (1 - TAIL) * own * (places.abs().amax(-1) < size / 2) / cells**2
    return -(own + (-tail_nll(truth.square().sum(-1), cells * size / 2)).exp()).log()
