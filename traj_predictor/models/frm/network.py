"""FRM behind the trainer's interface."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from traj_predictor.features.frm.windows import VehicleFeatures
from traj_predictor.models.frm._removal import RemovalEffect, influence_of, removal_loss
from traj_predictor.models.frm._traffic import TrafficEncoder
from traj_predictor.models.frm.arcs import Arcs, reachable
from traj_predictor.models.frm.config import FrmConfig
from traj_predictor.models.frm.decoder import LearnedGoalDecoder, SampledGoalDecoder
from traj_predictor.models.frm.encoders import DepartureEncoder, LaneEncoder, RecurrentEncoder, TrackGru
from traj_predictor.models.frm.layers import gumbel, one_of, waypoint_steps
from traj_predictor.models.frm.losses import occupancy_loss, path_losses
from traj_predictor.models.frm.occupancy import WaypointOccupancy, true_waypoints
from traj_predictor.models.frm.relations import EdgeDistribution, Gaussians, MessagePassing, Proximity
from traj_predictor.models.network import Network


@dataclass(frozen=True)
class _Past:
    """What the past and the map say."""

    state: Tensor  # (N, size)
    tracks: Tensor  # (N, 1 + K, d)
    neighbours: Tensor  # (N, K) 1 for one that is there
    lanes: Tensor  # (N, L, lane_size)
    arcs: Arcs
    occupancy: Tensor  # (N, 1 + K, W, L + 1) log-probabilities


def noise_shapes(features: VehicleFeatures, config: FrmConfig) -> dict[str, tuple[int, ...]]:
    """The standard normal inputs that this config takes, for one vehicle."""
    shapes: dict[str, tuple[int, ...]] = {}
    if config.goals == "sampled":
        shapes["goal_noise"] = (config.modes, features.lanes + 1)
    if config.relations == "sampled":
        shapes["edge_noise"] = (config.modes, features.neighbours, config.relation_size + config.components)
    return shapes


class Frm(Network):
    """Inputs are those of `vehicle_tensors` and `noise_shapes`; outputs are in the `VehicleFrames`."""

    spread_scale: Tensor
    sharpness: Tensor

    def __init__(self, config: FrmConfig, traffic: bool = False) -> None:
        """With `traffic`, it takes the inputs that `VehicleFeatures.traffic` adds."""
        super().__init__()
        self._config = config
        self.motion = RecurrentEncoder(config) if config.encoder == "gru" else DepartureEncoder(config)
        self.lanes = LaneEncoder(config)
        self.occupancy = WaypointOccupancy(config)
        if config.relations != "none":
            self.proximity = Proximity(config)
            self.prior = EdgeDistribution(config, config.components)
            self.messages = MessagePassing(config)
        if config.relations == "sampled":
            self.posterior = EdgeDistribution(config, 1)
            self.future = None if config.encoder == "gru" else TrackGru(config.relation_size)
        self.decoder = (
            SampledGoalDecoder(config) if config.goals == "sampled" else LearnedGoalDecoder(config, traffic)
        )
        self.traffic = TrafficEncoder(config) if traffic else None
        self.removal = RemovalEffect(config) if traffic and config.relations == "learned" else None
        self.register_buffer("spread_scale", torch.ones(()))  # both are set on validation data
        self.register_buffer("sharpness", torch.ones(()))

    def forward(self, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        """`paths` (N, F, 30, 2), their `spread` along x and y, their `logits` (N, F), and any `influence`."""
        outputs = self._predicted(self._past(inputs), inputs)
        return {
            "paths": outputs["paths"].transpose(2, 3),
            "spread": self.spread_scale * outputs["spread"].transpose(2, 3),
            "logits": self.sharpness * outputs["logits"],
            **({"influence": outputs["influence"]} if "influence" in outputs else {}),
        }

    def losses(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        """The batch adds each track's true `future` (N, 1 + K, 30, 2), `future_known`, and a `weight`."""
        config, future, known = self._config, batch["future"], batch["future_known"]
        past = self._past(batch)
        truth = true_waypoints(future, past.arcs, config.waypoints)
        truth_known = known[:, :, waypoint_steps(config.waypoints)]
        outputs = self._reconstructed(past, batch, truth, truth_known)
        own = future[:, 0].transpose(1, 2).contiguous(), known[:, 0], batch["weight"]
        terms = path_losses(outputs, *own, config)
        if not self.training and "sampled" in (config.goals, config.relations):
            # The errors that are reported must not have seen the truth.
            terms = path_losses(self._predicted(past, batch), *own, config) | {"loss": terms["loss"]}
        terms["occupancy"] = occupancy_loss(past.occupancy, truth, truth_known)
        terms["loss"] = terms["loss"] + config.occupancy_weight * terms["occupancy"]
        if "log_shifts" in outputs and "twin" in batch:
            terms["loss"] = terms["loss"] + removal_loss(outputs, batch["removed"], batch["twin"])
        if "divergence" in outputs:
            terms |= {"loss": terms["loss"] + outputs["divergence"], "divergence": outputs["divergence"]}
        return terms

    def _past(self, inputs: dict[str, Tensor]) -> _Past:
        arcs, edges = Arcs(inputs["lanes"]), inputs["edges"]
        state, tracks = self.motion(inputs)
        if self.traffic is not None:
            state, tracks = self.traffic(inputs, state, tracks)
        lanes = self.lanes(arcs, edges, reachable(arcs, edges) if self._config.geometry else None)
        occupancy = self.occupancy(state, tracks, inputs["motion"], lanes, arcs)
        return _Past(state, tracks, inputs["seen"][:, 1:, -1], lanes, arcs, occupancy)

    def _prior(self, past: _Past, edges: Tensor) -> Gaussians:
        return self.prior(
            self.proximity(past.occupancy[:, :, :-1, :-1].exp(), edges, past.arcs.seen), past.tracks
        )

    def _predicted(
        self, past: _Past, inputs: dict[str, Tensor], goals: Tensor | None = None
    ) -> dict[str, Tensor]:
        config, extra = self._config, {}
        if config.relations == "none":
            interaction = torch.zeros_like(past.tracks[:, :1]).expand(-1, config.modes, -1)
        elif config.relations == "sampled":
            drawn = self._prior(past, inputs["edges"]).drawn(inputs["edge_noise"])
            interaction = self.messages.sampled(drawn, past.tracks, past.neighbours)
        else:
            prior = self._prior(past, inputs["edges"])
            interaction, extra["influence"] = self.messages.learned(prior, past.tracks, past.neighbours)
            if self.removal is not None:
                shifts = self.removal(past.state, past.tracks, inputs["others"], extra["influence"])
                extra = {"log_shifts": shifts, "influence": influence_of(shifts, past.neighbours)}
        return self._decoded(past, inputs, interaction, goals) | extra

    def _reconstructed(
        self, past: _Past, batch: dict[str, Tensor], truth: Tensor, known: Tensor
    ) -> dict[str, Tensor]:
        """Section 4.4: in training, a sampled goal is the true one, and sampled edges are the posterior's."""
        config = self._config
        if "sampled" not in (config.goals, config.relations):
            return self._predicted(past, batch)
        occupancy = one_hot(truth, past.occupancy.shape[-1]) * known[..., None]
        goals = occupancy[:, 0, -1:].expand(-1, config.modes, -1)
        if config.relations != "sampled":
            return self._predicted(past, batch, goals)
        futures = (self.future or self.motion.tracks)(batch["future"], batch["future_known"])
        posterior = self.posterior(
            self.proximity(occupancy[:, :, :-1, :-1], batch["edges"], past.arcs.seen), futures
        )
        divergence = posterior.divergence(self._prior(past, batch["edges"])) * past.neighbours
        interaction = self.messages.sampled(
            posterior.drawn(batch["edge_noise"]), past.tracks, past.neighbours
        )
        mean_divergence = divergence.sum(1) / past.neighbours.sum(1).clamp(min=1)
        return self._decoded(past, batch, interaction, goals) | {"divergence": mean_divergence}

    def _decoded(
        self, past: _Past, inputs: dict[str, Tensor], interaction: Tensor, goals: Tensor | None
    ) -> dict[str, Tensor]:
        occupancy = past.occupancy[:, 0]
        if isinstance(self.decoder, LearnedGoalDecoder):
            velocity, priors = inputs["motion"][:, 0, 2:], inputs.get("priors")
            return self.decoder(past.state, velocity, past.lanes, past.arcs, occupancy, interaction, priors)
        final = occupancy[:, -1:]
        goals = one_of(final + gumbel(inputs["goal_noise"])) if goals is None else goals
        return self.decoder(past.state, past.lanes, goals, interaction) | {"logits": (goals * final).sum(-1)}
