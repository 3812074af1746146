"""The motion and lane encoders."""

import numpy as np
import torch
from torch import Tensor, nn

from traj_predictor.features.frm.windows import HISTORY_STEPS, HISTORY_TIMES, STEP
from traj_predictor.models.frm.arcs import Arcs
from traj_predictor.models.frm.config import FrmConfig
from traj_predictor.models.frm.layers import METRES, SPEED, Residual, mlp, softened

_GLIMPSES = 4  # of a neighbour's history, every fifth step
_CAR_LENGTH = 5.0  # m


def _in_the_way(positions: Tensor, velocities: Tensor) -> Tensor:
    """(N, 1 + K, 3): whether a track is straight ahead, how close in time, and how hard one must brake."""
    (x, y), speeds = positions.split(1, -1), velocities[..., :1]
    ahead = (x / 2 - 1).clamp(0, 1) * (-(y / 1.8).clamp(-5, 5).square()).exp()
    gap, closing = (x - _CAR_LENGTH).clamp(min=1), speeds[:, :1] - speeds
    braking = softened(closing * closing.abs() / (2 * gap))
    return ahead * torch.cat([torch.ones_like(x), ((speeds[:, :1] + 2) / gap).tanh(), braking], -1)


class DepartureEncoder(nn.Module):
    """Sees how each track departs from constant velocity."""

    line: Tensor

    def __init__(self, config: FrmConfig) -> None:
        super().__init__()
        self.own = mlp(5 * HISTORY_STEPS - 2 + 7, 2 * config.size, config.size)
        self.deeper = Residual(config.size, 0, config.dropout)
        self.tracks = mlp(3 * _GLIMPSES + 13, 2 * config.relation_size, config.relation_size)
        line = np.kron(
            [np.ones(HISTORY_STEPS), HISTORY_TIMES], np.eye(2)
        )  # from `motion` to constant velocity
        self.register_buffer("line", torch.tensor(line).float(), persistent=False)

    def forward(self, inputs: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The vehicle's (N, size) state, and (N, 1 + K, d) features of all tracks."""
        seen, motion = inputs["seen"], inputs["motion"]
        positions, velocities = motion.split(2, -1)
        # x and y take turns along one axis, since so short an axis of their own would be slow.
        both = torch.stack([seen, seen], -1).flatten(2)
        departures = (inputs["tracks"].flatten(2) - motion @ self.line) * both
        own, speed = departures[:, 0], velocities[:, 0]
        changes = (own[:, 2:] - own[:, :-2]) * both[:, 0, :-2]
        parts = [softened(3 * own), softened(10 * changes), seen[:, 0] - 1]
        state = self.own(torch.cat([*parts, speed / SPEED, speed[:, :1].tanh(), inputs["quality"]], -1))
        stride = HISTORY_STEPS // _GLIMPSES
        tracks = [
            softened(departures.reshape(-1, int(seen.shape[1]), _GLIMPSES, 2 * stride)[..., :2].flatten(2)),
            seen[:, :, ::stride],
            positions / METRES,
            (positions / 3).tanh(),
            velocities / SPEED,
            (velocities / 2).tanh(),
            softened((velocities - speed[:, None]) / 2),
            _in_the_way(positions, velocities),
        ]
        return self.deeper(state), self.tracks(torch.cat(tracks, -1))


class RecurrentEncoder(nn.Module):
    """One GRU for every track."""

    def __init__(self, config: FrmConfig) -> None:
        super().__init__()
        self.tracks = TrackGru(config.relation_size)
        self.own = nn.Linear(config.relation_size, config.size)

    def forward(self, inputs: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """As `DepartureEncoder`."""
        tracks = self.tracks(inputs["tracks"], inputs["seen"])
        return self.own(tracks[:, 0]), tracks


class TrackGru(nn.Module):
    """Encodes pasts and futures alike."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.gru = nn.GRU(5, size, batch_first=True)

    def forward(self, tracks: Tensor, seen: Tensor) -> Tensor:
        """(N, A, size) from (N, A, T, 2) metres, of which (N, A, T) were seen."""
        seen = seen[..., None]
        both = seen[:, :, 1:] * seen[:, :, :-1]
        velocities = (tracks[:, :, 1:] - tracks[:, :, :-1]) * both / (STEP * SPEED)
        steps = torch.cat([tracks[:, :, 1:] / METRES, velocities, both], -1)
        return self.gru(steps.flatten(0, 1))[1][0].reshape(-1, tracks.shape[1], self.gru.hidden_size)


class LaneEncoder(nn.Module):
    """Each piece's shape and place; with `geometry`, also what it means to this vehicle."""

    def __init__(self, config: FrmConfig) -> None:
        super().__init__()
        self.layers = mlp(14 if config.geometry else 6, config.lane_size, config.lane_size)

    def forward(self, arcs: Arcs, edges: Tensor, reach: Tensor | None) -> Tensor:
        """(N, L, lane_size), from (N, 5, L, L) edges and what `reachable` gives."""
        parts = [arcs.middles.transpose(1, 2) / METRES, arcs.directions.transpose(1, 2)]
        parts += [10 * arcs.curvature, arcs.half / 5]
        if reach is not None:
            _, left, distance = arcs.locate()
            side = arcs.middles[:, None, :, 1]
            crossed = edges[:, -1].amax(-1)[:, None]
            parts += [
                reach,
                (left / 2).tanh(),
                (-distance / 5).exp(),
                (side / 2).tanh(),
                (side / 6).tanh(),
                crossed,
            ]
        return self.layers(torch.cat(parts, 1).transpose(1, 2))
