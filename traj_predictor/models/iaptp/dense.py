"""The `fast` box encoder and decoder, which take all steps at once."""

import numpy as np
import torch
from torch import Tensor, nn

from traj_predictor.features.iaptp.tensors import PLACE_SIZE
from traj_predictor.features.iaptp.windows import FUTURE_STEPS, STEP
from traj_predictor.models.iaptp.config import IaPtpConfig

KNOTS = (1, 5, 15, 30, 45)  # future steps between which velocity is linear
_SPANS = (2, 6, 14)  # past steps over which velocities are measured


def knot_shares() -> Tensor:
    """(45, knots): the weights that interpolate values at the knots to every step."""
    steps = np.arange(1, FUTURE_STEPS + 1)
    return torch.tensor(np.stack([np.interp(steps, KNOTS, row) for row in np.eye(len(KNOTS))], 1)).float()


def _mean_velocities(inputs: dict[str, Tensor]) -> Tensor:
    """(N, spans, 4) in units per second, each over as much of its span as was observed."""
    history = inputs["history"]
    steps = inputs["observed"].sum(1, keepdim=True) - 1
    spans = [min(span, history.shape[1] - 1) for span in _SPANS]
    return torch.stack(
        [(history[:, -1] - history[:, -1 - span]) / (STEP * steps.clamp(1, span)) for span in spans], 1
    )


def _squashed(values: Tensor) -> Tensor:
    """Linear for usual values and slow for rare large ones."""
    return values * (1 + values.abs()).rsqrt()


def _back_through(layers: nn.Module, values: Tensor, slopes: Tensor) -> Tensor:
    """From (N, C, outputs) slopes to (N, C, inputs), through linear and SiLU layers at these inputs."""
    steps = []
    for layer in layers.children():
        steps.append((layer, values))
        values = layer(values)
    for layer, values in reversed(steps):
        if isinstance(layer, nn.Linear):
            slopes = slopes @ layer.weight
        elif isinstance(layer, nn.SiLU):
            gate = values.sigmoid()
            slopes = slopes * (gate + values * gate * (1 - gate))[:, None]
    return slopes


class DenseEncoder(nn.Module):
    """One layer over the whole history, its velocities, its roughness and the box's place."""

    def __init__(self, steps: int, config: IaPtpConfig) -> None:
        super().__init__()
        inputs = 4 * steps + 4 * (steps - 1) + 4 * len(_SPANS) + 4 + steps + PLACE_SIZE
        self.layer = nn.Sequential(nn.Linear(inputs, config.box_size), nn.SiLU())

    def forward(self, inputs: dict[str, Tensor]) -> Tensor:
        """(N, size)."""
        history, observed = inputs["history"], inputs["observed"]
        velocity = (history[:, 1:] - history[:, :-1]) / STEP
        # Tells a tracker's jitter, which is to be averaged out, from a real change of pace.
        jerk = (velocity[:, 1:] - velocity[:, :-1]).abs().sum(1) / observed.sum(1, keepdim=True)
        motion = torch.cat([4 * history, velocity / 2, 2 * _mean_velocities(inputs)], 1).flatten(1)
        parts = [_squashed(motion), (jerk + 0.02).log() / 2 + 0.5, observed - 1, inputs["place"]]
        return self.layer(torch.cat(parts, 1))


class DenseDecoder(nn.Module):
    """Attention, residual layers, then future velocities as a learned mix of the past ones."""

    integral: Tensor

    def __init__(self, joint_size: int, config: IaPtpConfig, ego_input: bool) -> None:
        super().__init__()
        size = config.box_size
        self.attention = nn.Sequential(nn.Linear(joint_size, 32), nn.SiLU(), nn.Linear(32, joint_size))
        self.fuse = nn.Linear(joint_size + 2 * len(KNOTS) * ego_input, size)
        self.layers = nn.ModuleList(
            nn.Sequential(
                nn.SiLU(), nn.Linear(size, size), nn.SiLU(), nn.Dropout(config.dropout), nn.Linear(size, size)
            )
            for _ in range(config.decoder_layers)
        )
        self.mix = nn.Linear(size, (1 + len(_SPANS)) * len(KNOTS) * 4)
        nn.init.zeros_(self.mix.weight)
        nn.init.zeros_(self.mix.bias)
        self.register_buffer("integral", STEP * knot_shares().cumsum(0), persistent=False)

    def forward(self, joint: Tensor, inputs: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The (N, 45, 4) future boxes, and the (N, size) encoding that modes are read from."""
        state = self._states(joint, inputs)[1][-1]
        mix = self.mix(state).reshape(-1, 1 + len(_SPANS), len(KNOTS), 4) / 4
        past = _mean_velocities(inputs)[:, :, None]
        velocity = mix[:, 0] + ((mix[:, 1:] + 1 / len(_SPANS)) * past).sum(1)
        return inputs["history"][:, -1:] + self.integral @ velocity, state

    def sensitivity(self, joint: Tensor, inputs: dict[str, Tensor], size: int) -> Tensor:
        """(N, size, 2): how the last centre moves with the first units of `joint`.

        ONNX has no derivatives, so this is the chain rule. A runtime shares its forward part with `forward`.
        """
        gates, states = self._states(joint, inputs)
        mix = self.mix.weight.reshape(1 + len(_SPANS), len(KNOTS), 4, -1)[:, :, :2] / 4
        mix = (mix * self.integral[-1, :, None, None]).sum(1)  # (1 + spans, 2, state)
        slopes = mix[0] + (_mean_velocities(inputs)[..., :2, None] * mix[1:]).sum(1)
        for layer, state in zip(reversed(self.layers), states[-2::-1], strict=True):
            slopes = slopes + _back_through(layer, state, slopes)
        slopes = slopes @ self.fuse.weight[:, : int(gates.shape[1])]
        by_gates = _back_through(self.attention, joint, slopes * (joint * gates * (1 - gates / 2))[:, None])
        return (slopes * gates[:, None] + by_gates)[..., :size].transpose(1, 2)

    def _states(self, joint: Tensor, inputs: dict[str, Tensor]) -> tuple[Tensor, list[Tensor]]:
        """The attention, and the (N, size) state before each layer and after the last."""
        # A sigmoid, because the thesis's softmax over hundreds of units shrinks them all.
        gates = 2 * self.attention(joint).sigmoid()
        joint = gates * joint
        if "ego" in inputs:
            joint = torch.cat([joint, *(inputs["ego"][:, knot - 1] / 4 for knot in KNOTS)], 1)
        states = [self.fuse(joint)]
        for layer in self.layers:
            states.append(states[-1] + layer(states[-1]))
        return gates, states
