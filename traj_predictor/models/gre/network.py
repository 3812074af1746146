"""The gated relation encoder with its decoders (Choi and Dariush, ICCV 2019)."""

from dataclasses import asdict

import torch
from torch import Tensor, nn

from traj_predictor.features.gre.raster import CHANNELS
from traj_predictor.features.gre.scenes import HeatmapFeatures
from traj_predictor.features.gre.tensors import GROUPS, PROBES, dropout_rates
from traj_predictor.features.social_stage.windows import FUTURE_STEPS
from traj_predictor.models._precision import quickly
from traj_predictor.models.gre.config import GreConfig
from traj_predictor.models.gre.decoder import SpatialRefinement, TrajectoryPrediction, _start_blank
from traj_predictor.models.gre.encoder import SceneEncoder
from traj_predictor.models.gre.losses import misfit, offsets, soft_peaks, squared_error, surprise
from traj_predictor.models.gre.motion import Course, DenseMotion, RecurrentMotion
from traj_predictor.models.gre.relations import Inputs, RelationGate, read, turned
from traj_predictor.models.network import Network

_FLOOR = 1e-4  # of a map trained by its squared error, so that no cell is impossible
_ERROR_WEIGHT = 1.0  # of the loss that fits the expected error


class Gre(Network):
    """`forward` takes one moment with L dropout masks. `losses` takes many, with each agent's `scene`."""

    def __init__(self, features: HeatmapFeatures, config: GreConfig) -> None:
        super().__init__()
        config.check()
        self._config, own_frame = config, features.frame == "agent"
        self._shape = FUTURE_STEPS, config.map_size, config.map_size
        looks = config.relations != "none" or not own_frame
        self.encoder = SceneEncoder(features.frames, CHANNELS[features.source], config) if looks else None
        self.gate = RelationGate(config, own_frame) if looks else None
        self.motion = (
            DenseMotion(config.size) if own_frame else RecurrentMotion(config.size, config.position_scale)
        )
        seen = (config.relation_size + len(PROBES) * config.spatial[0]) * looks
        self.course = Course(seen, config) if own_frame else None
        self.prediction = TrajectoryPrediction(config.size if own_frame else config.relation_size, config)
        self.refinement = SpatialRefinement(config) if config.refine else None
        if config.loss == "squared":
            for decoder in filter(None, (self.prediction, self.refinement)):
                _start_blank(decoder)
        elif self.refinement:
            nn.init.zeros_(self.refinement.last.weight)
        self.register_buffer("sharpness", torch.ones(GROUPS if own_frame else 1))
        for name, rates in zip(("scene_rates", "agent_rates"), dropout_rates(asdict(config)), strict=True):
            self.register_buffer(name, torch.tensor(rates, dtype=torch.float32), persistent=False)

    def forward(self, inputs: Inputs) -> dict[str, Tensor]:
        """The mean of the samples' `maps`, where they lie, and the `variance` of their peaks, in units."""
        state, paths, cells = self._laid_out(
            inputs, inputs["scene_masks"], inputs["agent_masks"].transpose(0, 1)
        )
        centres, resolutions = paths.mean(0), cells.mean(0)
        activations = self._activations(state)[-1]
        # All samples share one grid, on which each keeps its own path and expected error.
        shifts, scales = (paths - centres) / resolutions[..., None], cells / resolutions
        sharpness = self.get_buffer("sharpness")
        sharpness = (inputs["group"] * sharpness).sum(1) if self.course else sharpness
        logits = self._logits(activations, shifts, scales) * sharpness[:, None, None, None]
        peaks = soft_peaks(logits)
        return {
            "maps": logits.flatten(3).softmax(-1).mean(0).reshape(-1, *self._shape),
            "centres": centres,
            "resolutions": resolutions,
            "variance": (peaks - peaks.mean(0)).square().sum(-1).mean(0) * resolutions**2,
        }

    def losses(self, batch: Inputs) -> dict[str, Tensor]:
        """`nll` is per m² and `ade` in metres. In training, `nll` is of the targets whose maps were drawn."""
        count, known, unit = len(batch["motion"]), batch["future_known"], batch["unit"][:, None]
        masks = self._masks("scene_rates", len(batch["frames"])), self._masks("agent_rates", count)[None]
        state, (path,), (cell,) = self._laid_out(batch, *masks)
        shares, miss = known / known.sum(1, keepdim=True), batch["future"] - path
        rows = torch.arange(count, device=path.device)
        if self.training and self._config.drawn_maps:
            rows = torch.randperm(count, device=path.device)[: self._config.drawn_maps]
        truth, area = (miss / cell[..., None]).detach()[rows], 2 * (cell * unit).log().detach()[rows]
        map_loss, nll = (
            (each * shares[rows]).sum(1) for each in self._map_losses(state[:, rows], truth, area)
        )
        terms = {"loss": path.new_zeros(count).index_add(0, rows, map_loss * count / len(rows)), "nll": nll}
        if self.course:
            distance, expected = (miss.square().sum(-1) + 1e-6).sqrt(), cell / self._config.cell_share
            # In metres, but a fast vehicle counts no more than a cyclist.
            loss = self._config.path_weight * distance * unit.clamp(max=1)
            loss = loss + _ERROR_WEIGHT * misfit(expected, distance.detach())
            terms |= {
                "loss": terms["loss"] + (loss * shares).sum(1),
                "ade": (distance * unit * shares).sum(1),
            }
        return terms

    def _map_losses(self, state: Tensor, truth: Tensor, area: Tensor) -> tuple[Tensor, Tensor]:
        """(N, T): L_A, with L_O if there is refinement, and the last maps' negative log-likelihood."""
        with quickly(self.training):
            stages = self._activations(state)
        stages = [each[0].contiguous().float() for each in stages]
        origin = truth.new_zeros(2), truth.new_ones(())
        nlls = torch.stack([surprise(self._logits(each, *origin), truth) + area for each in stages])
        if self._config.loss == "squared":
            errors = torch.stack([squared_error(_lasting_relu(each), truth) for each in stages])
            return errors.sum(0), nlls[-1]
        return nlls.mean(0), nlls[-1]

    def _masks(self, name: str, count: int) -> Tensor:
        kept = 1 - self.get_buffer(name).expand(count, -1)
        return torch.bernoulli(kept) / kept if self.training else torch.ones_like(kept)

    def _laid_out(self, inputs: Inputs, shared: Tensor, own: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The (L, N, w) state, and the (L, N, T, 2) middles and (L, N, T) cell sides of its maps."""
        motion, seen = self.motion(inputs), None
        if self.encoder and self.gate:
            size = self._config.relation_size
            with quickly(self.training):
                encoded = self.encoder(inputs["frames"], shared[:, :-size])
            objects, near = (each.float() for each in encoded)
            seen = self.gate(objects, motion, (shared[:, -size:], own), inputs)
            if self.course:
                near = turned(
                    read(near, inputs["places"], inputs), inputs["heading"], int(near.shape[-1]) // 4
                )
                seen = torch.cat([seen, near.flatten(2).expand(int(seen.shape[0]), -1, -1)], -1)
        if self.course:
            state, paths, errors = self.course(motion, seen, inputs["motion"])
            return state, paths, errors * self._config.cell_share
        assert seen is not None
        nothing = 0 * seen[..., :1].expand(-1, -1, FUTURE_STEPS)
        return seen, torch.stack([nothing, nothing], -1), nothing + 1 / self._config.map_size

    def _activations(self, state: Tensor) -> list[Tensor]:
        """(L, N, T, H, W) from the prediction network, and then from the refinement network."""
        first, early, late = self.prediction(state.flatten(0, 1))
        stages = [first]
        if self.refinement:
            refined = self.refinement(early, late)
            stages.append(refined if self._config.loss == "squared" else first + refined)
        return [each.reshape(int(state.shape[0]), -1, *self._shape) for each in stages]

    def _logits(self, activations: Tensor, shifts: Tensor, scales: Tensor) -> Tensor:
        """Maps in the agent's frame are a cone around its path, which the activations reshape."""
        if self._config.loss == "squared":
            return (activations.relu() + _FLOOR).log()
        if not self.course:
            return activations
        gaps = (
            (offsets(self._config.map_size, shifts) - shifts[..., None]) / scales[..., None, None]
        ).square()
        distances = (gaps[..., 1, :, None] + (gaps[..., 0, None, :] + 0.25)).sqrt()
        return activations - 2 * self._config.cell_share * distances


def _lasting_relu(activations: Tensor) -> Tensor:
    """A ReLU that passes the gradient below zero too. True maps are nearly empty, so a plain one dies."""
    return activations - activations.detach().clamp(max=0)
