"""The goal-conditioned decoders."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from traj_predictor.features.frm.windows import FUTURE_STEPS, FUTURE_TIMES, HORIZON, STEP
from traj_predictor.models.frm._traffic import PriorMix
from traj_predictor.models.frm.arcs import Arcs, headings_of
from traj_predictor.models.frm.config import FrmConfig
from traj_predictor.models.frm.layers import METRES, SPEED, Residual, mlp, waypoint_steps, with_none

_HEADS = 3
_CONTROL_SIZES = (0.3, 0.5, 1.0, 2.0, 3.0, 4.0)  # m: how far each control point of a path usually moves
_PROBES = 3  # points of a path at which the lanes are looked up
_KNOTS = 4  # of the spread over time
_LEAST_SPREAD = 0.03  # m


def _bezier(count: int) -> Tensor:
    """(count, 30): each control point's share in each future step."""
    time, degree = FUTURE_TIMES / HORIZON, count - 1
    shares = [math.comb(degree, k) * time**k * (1 - time) ** (degree - k) for k in range(count)]
    return torch.tensor(np.array(shares)).float()


class Spread(nn.Module):
    """Standard deviations along x and y that change smoothly with time."""

    basis: Tensor
    usual: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.layer = nn.Linear(size, 2 * _KNOTS)
        self.register_buffer("basis", _bezier(_KNOTS), persistent=False)
        self.register_buffer("usual", torch.tensor(0.15 + 0.25 * FUTURE_TIMES).float(), persistent=False)

    def forward(self, states: Tensor) -> Tensor:
        """(N, F, 2, 30) in m."""
        knots = self.layer(states).reshape(-1, int(states.shape[1]), 2, _KNOTS)
        return _LEAST_SPREAD + self.usual * (knots.clamp(-5, 4) @ self.basis).exp()


class SampledGoalDecoder(nn.Module):
    """Section 4.3: a two-layer MLP of the past motion, one piece of lane as the goal, and the interaction."""

    def __init__(self, config: FrmConfig) -> None:
        super().__init__()
        inputs = config.size + config.lane_size + config.relation_size
        self.no_lane = nn.Parameter(torch.zeros(config.lane_size))
        self.layers = mlp(inputs, 2 * config.size, 2 * FUTURE_STEPS)
        self.spread = Spread(inputs)

    def forward(self, state: Tensor, lanes: Tensor, goals: Tensor, interaction: Tensor) -> dict[str, Tensor]:
        """`paths` and `spread`, (N, F, 2, 30) in m, for (N, F, L + 1) one-hot goals."""
        goal = goals[..., :-1] @ lanes + goals[..., -1:] * self.no_lane
        states = torch.cat([state[:, None].expand(-1, goal.shape[1], -1), goal, interaction], -1)
        paths = METRES * self.layers(states).reshape(-1, goal.shape[1], 2, FUTURE_STEPS)
        return {"paths": paths, "spread": self.spread(states.detach())}


class LearnedGoalDecoder(nn.Module):
    """Each mode picks a goal from the final occupancy, bends constant velocity, and checks the lanes."""

    basis: Tensor
    times: Tensor

    def __init__(self, config: FrmConfig, traffic: bool = False) -> None:
        super().__init__()
        size, width, dropout = config.size, config.lane_size, config.dropout
        self.look = nn.Linear(size, _HEADS * width)
        self.context = Residual(size, (_HEADS + config.waypoints) * width + config.relation_size, dropout)
        self.modes = nn.Parameter(0.5 * torch.randn(config.modes, size))
        self.choice = nn.Linear(size, width)
        self.intention = Residual(size, width + config.relation_size + 1, dropout)
        self.refinements = nn.ModuleList(_Refinement(config) for _ in range(config.refinements))
        self.controls = nn.ModuleList(
            nn.Linear(size, 2 * len(_CONTROL_SIZES)) for _ in range(1 + config.refinements)
        )
        self.norm = nn.LayerNorm(size)
        self.ranking = mlp(size, size // 2, 1)
        self.spread = Spread(size)
        self.priors = PriorMix(config) if traffic else None
        with torch.no_grad():
            for layer in self.controls.children():
                layer.get_parameter("weight").mul_(0.3)
        basis = _bezier(len(_CONTROL_SIZES)) * torch.tensor(_CONTROL_SIZES)[:, None]
        self.register_buffer("basis", basis, persistent=False)
        self.register_buffer("times", torch.tensor(FUTURE_TIMES).float(), persistent=False)

    def forward(
        self,
        state: Tensor,
        velocity: Tensor,
        lanes: Tensor,
        arcs: Arcs,
        occupancy: Tensor,
        interaction: Tensor,
        priors: Tensor | None = None,
    ) -> dict[str, Tensor]:
        """`paths`, `spread` and the first `draft`, each (N, F, 2, 30) in m, and (N, F) `logits`.

        The vehicle has a (N, 2) velocity in m/s, and (N, W, L + 1) log-probabilities of its occupancy.
        """
        keys = lanes.transpose(1, 2)
        looks = self.look(state).reshape(-1, _HEADS, int(lanes.shape[-1])) @ keys
        looks = with_none(looks, arcs.seen, 0).softmax(-1)
        around = torch.cat([looks, occupancy.exp()], 1)[..., :-1] @ lanes
        states = self.context(state, around.flatten(1), interaction.mean(1))[:, None] + self.modes
        choices = nn.functional.pad((self.choice(states) @ keys), (0, 1))
        goals = (choices + occupancy[:, -1:]).softmax(-1)
        states = self.intention(states, goals[..., :-1] @ lanes, goals[..., -1:], interaction)
        draft = paths = velocity[:, None, :, None] * self.times + self._bend(0, states)
        if self.priors is not None:
            draft = paths = paths + self.priors(states, priors)
        for index, refinement in enumerate(self.refinements, 1):
            states = refinement(states, paths.detach(), lanes, arcs)
            paths = paths + self._bend(index, states)
        states = self.norm(states)
        logits = self.ranking(states)[..., 0]
        return {"paths": paths, "spread": self.spread(states), "logits": logits, "draft": draft}

    def _bend(self, index: int, states: Tensor) -> Tensor:
        return (
            self.controls[index](states).reshape(-1, int(states.shape[1]), 2, len(_CONTROL_SIZES))
            @ self.basis
        )


class _Refinement(nn.Module):
    """Tells each mode how its path lies to the lanes under it."""

    def __init__(self, config: FrmConfig) -> None:
        super().__init__()
        self._steps = waypoint_steps(_PROBES)
        self.lane = nn.Linear(config.lane_size, 9)
        self.sharpness = nn.Parameter(torch.tensor([1.0, 3.0]))
        self.update = Residual(config.size, _PROBES * 17 + config.size // 4, config.dropout)
        self.share = nn.Linear(config.size, config.size // 4)

    def forward(self, states: Tensor, paths: Tensor, lanes: Tensor, arcs: Arcs) -> Tensor:
        modes, steps = int(states.shape[1]), paths.transpose(2, 3)
        points = steps[:, :, self._steps].flatten(1, 2)
        velocities = (points - steps[:, :, [step - 2 for step in self._steps]].flatten(1, 2)) / (2 * STEP)
        on, left, distance = arcs.locate(points)
        appeal, features = self.lane(lanes).split([1, 8], -1)
        headings = headings_of(velocities)
        logits = arcs.alignment(self.sharpness[1] * headings, on) - self.sharpness[0] * distance
        logits = with_none(logits + 3 * appeal.transpose(1, 2), arcs.seen, -3)
        shares, none = logits.softmax(-1).split([int(on.shape[-1]), 1], -1)
        directions, features = (shares @ torch.cat([arcs.directions, features], -1)).split([2, 8], -1)
        directions = directions + (shares * on * arcs.curvature) @ arcs.normals
        evidence = [
            (shares * left) @ arcs.normals,
            3 * (directions - headings * (1 - none)),
            features,
            none,
            points / METRES,
            velocities / SPEED,
        ]
        # Each mode sees the others, so that it can differ from them and estimate its rank.
        others = self.share(states).amax(1, keepdim=True).expand(-1, modes, -1)
        return self.update(states, torch.cat(evidence, -1).reshape(-1, modes, _PROBES * 17), others)
