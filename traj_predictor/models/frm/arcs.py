"""Where points lie with respect to the pieces of lane, each of which is a circular arc."""

import numpy as np
import torch
from torch import Tensor

from traj_predictor.core.lanes import EDGE_KINDS

_SUCCESSOR, _LEFT, _RIGHT = (EDGE_KINDS.index(kind) for kind in ("successor", "left", "right"))
_FAR = 30.0  # m: larger distances count as this, so that their squares fit half precision


class Arcs:
    """The L pieces around each of N vehicles, from the (N, L, 7) input `lanes`."""

    def __init__(self, lanes: Tensor) -> None:
        self.middles, self.directions, self.seen = lanes[..., :2], lanes[..., 2:4], lanes[..., 6]
        x, y, cos, sin, self.curvature, self.half, _ = (
            lanes.transpose(1, 2).contiguous().split(1, 1)
        )  # (N, 1, L)
        self.normals = torch.cat([-sin, cos], 1).transpose(1, 2)
        self._origin = -(x * cos + y * sin), x * sin - y * cos  # along each arc, and to its left
        self._axes = torch.cat([cos, sin], 1), torch.cat([-sin, cos], 1)  # (N, 2, L)

    def locate(self, points: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """For (N, P, 2) points, each (N, P, L) in m: along from an arc's middle, to its left, off it.

        Without points, for the origin.
        """
        along, left = self._origin
        if points is not None:
            along, left = along + points @ self._axes[0], left + points @ self._axes[1]
        on = torch.minimum(torch.maximum(along, -self.half), self.half)
        left = (left - self.curvature * on * (along - 0.5 * on)).clamp(-_FAR, _FAR)
        return on, left, (left.square() + (along - on).clamp(-_FAR, _FAR).square() + 0.01).sqrt()

    def alignment(self, headings: Tensor, on: Tensor) -> Tensor:
        """(N, P, L): about the cosine of (N, P, 2) headings to each arc, `on` metres from its middle."""
        return headings @ self._axes[0] + headings @ (self._axes[1] * self.curvature) * on


def headings_of(velocities: Tensor) -> Tensor:
    """(..., 2) of length 1, or shorter where a velocity in m/s is too small to have a direction."""
    return velocities * (velocities.square() @ velocities.new_ones(2, 2) + 1).rsqrt()


def reachable(arcs: Arcs, edges: Tensor) -> Tensor:
    """(N, 3, L) from 0 to 1: the pieces under the vehicle, those ahead, and those after a lane change."""
    on, _, distance = arcs.locate()
    ahead = arcs.directions[:, None, :, 0] + arcs.normals[:, None, :, 0] * arcs.curvature * on
    under = torch.exp(-distance.square() / 5) * (2 * ahead - 1).clamp(0, 1) * arcs.seen[:, None]
    # torch.eye would be exported as EyeLike, whose size TensorRT 10.3 must know while it parses.
    identity = edges.new_tensor(np.eye(int(edges.shape[-1])))
    hops = edges[:, _SUCCESSOR] + identity
    for _ in range(2):
        hops = (hops @ hops).clamp(max=1)
    straight = under
    for _ in range(3):
        straight = (straight.unsqueeze(-1) * hops[:, None]).amax(2)
    beside = (straight @ (edges[:, _LEFT] + edges[:, _RIGHT]) @ hops).clamp(max=1)
    return torch.cat([under, straight, beside], 1)
