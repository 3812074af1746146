"""Waypoint occupancy: on which piece of lane each road user will be, or that it will be on none."""

import torch
from torch import Tensor, nn

from traj_predictor.features.frm.windows import FUTURE_TIMES, STEP
from traj_predictor.models.frm.arcs import Arcs, headings_of
from traj_predictor.models.frm.config import FrmConfig
from traj_predictor.models.frm.layers import waypoint_steps, with_none

_OFF_LANE = 3.0  # m from the nearest centreline
_WRONG_WAY = 2.0  # m that a right angle between a track and a piece counts as
_BASELINE = 4  # steps over which a true heading is taken


class WaypointOccupancy(nn.Module):
    """Equation 1. With `geometry`, the logits correct those that constant velocity gives."""

    times: Tensor

    def __init__(self, config: FrmConfig) -> None:
        super().__init__()
        self._geometry, self._waypoints = config.geometry, config.waypoints
        width = config.lane_size
        if config.geometry:
            self.own = nn.Linear(config.size, config.waypoints * width)
            self.weights = nn.Linear(config.relation_size, config.waypoints * 3)
            times = FUTURE_TIMES[waypoint_steps(config.waypoints)]
            self.register_buffer("times", torch.tensor(times).float()[:, None], persistent=False)
        else:
            self.track, self.lane = nn.Linear(config.relation_size, width), nn.Linear(width, width)
            self.logits = nn.Linear(width, config.waypoints)
            self.none = nn.Linear(config.relation_size, config.waypoints)

    def forward(self, state: Tensor, tracks: Tensor, motion: Tensor, lanes: Tensor, arcs: Arcs) -> Tensor:
        """(N, 1 + K, W, L + 1) log-probabilities, of which the last is for "on none of them"."""
        agents, waypoints = int(tracks.shape[1]), self._waypoints
        if self._geometry:
            logits, none = self._corrected(state, tracks, motion, lanes, arcs)
        else:
            hidden = (self.track(tracks)[:, :, None] + self.lane(lanes)[:, None]).relu()
            logits = self.logits(hidden).transpose(2, 3).flatten(1, 2)
            none = self.none(tracks).flatten(1)[..., None]
        occupancy = with_none(logits, arcs.seen, none).log_softmax(-1)
        return occupancy.reshape(-1, agents, waypoints, int(occupancy.shape[-1]))

    def _corrected(
        self, state: Tensor, tracks: Tensor, motion: Tensor, lanes: Tensor, arcs: Arcs
    ) -> tuple[Tensor, Tensor]:
        positions, velocities = motion[:, :, None].split(2, -1)
        on, _, distance = arcs.locate((positions + velocities * self.times).flatten(1, 2))
        headings = headings_of(velocities).repeat(1, 1, self._waypoints, 1).flatten(1, 2)
        near, aligned, none = self.weights(tracks).reshape(-1, int(on.shape[1]), 3).split(1, -1)
        logits = (aligned + 2) * arcs.alignment(headings, on) - nn.functional.softplus(near) * distance
        own = self.own(state).reshape(-1, self._waypoints, int(lanes.shape[-1])) @ lanes.transpose(1, 2)
        return torch.cat([logits[:, : self._waypoints] + own, logits[:, self._waypoints :]], 1), none - 2


@torch.no_grad()
def true_waypoints(future: Tensor, arcs: Arcs, waypoints: int) -> Tensor:
    """(N, A, W): the piece that each of (N, A, 30, 2) futures is on, by place and heading; L for none."""
    steps = torch.tensor(waypoint_steps(waypoints), device=future.device)
    points = future[:, :, steps]
    velocities = (points - future[:, :, (steps - _BASELINE).clamp(min=0)]) / (_BASELINE * STEP)
    headings = headings_of(velocities).flatten(1, 2)
    on, _, distance = arcs.locate(points.flatten(1, 2))
    costs = distance + _WRONG_WAY * (headings.norm(dim=-1, keepdim=True) - arcs.alignment(headings, on))
    logits = with_none(-costs, arcs.seen, -_OFF_LANE)
    return logits.max(-1).indices.reshape(points.shape[:3])
