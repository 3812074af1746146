"""The loss that keeps a path out of other road users' bodies."""

import numpy as np
import torch
from torch import Tensor

from traj_predictor.features.social_stage.windows import FUTURE_STEPS, FUTURE_TIMES

_ROOM = 0.35  # m between an agent's middle and a body
_TIMES = np.linspace(0, FUTURE_TIMES[-1], 3 * FUTURE_STEPS + 1)  # s
_SHARES = np.stack([np.interp(_TIMES, [0, *FUTURE_TIMES], knot) for knot in np.eye(FUTURE_STEPS + 1)[1:]])


def intrusion(path: Tensor, obstacles: Tensor) -> Tensor:
    """(N,): the metres by which (N, 12, 2) paths cut into the room of bodies that keep their velocity.

    `obstacles` is (N, K, 10), in the paths' frame: place, velocity, half length and width, heading as a unit
    vector, radius and weight. Someone who is already nearer only has to come no nearer.
    """
    with torch.no_grad():
        rows = _depths(path, obstacles).nonzero()[:, 0]
    return path.new_zeros(len(path)).index_put((rows,), _depths(path[rows], obstacles[rows]))


def _depths(path: Tensor, obstacles: Tensor) -> Tensor:
    x, y, vx, vy, length, width, cos, sin, radius, weight = obstacles[..., None].unbind(2)
    times = path.new_tensor(_TIMES)
    own_x, own_y = (path.transpose(1, 2) @ path.new_tensor(_SHARES))[:, :, None].unbind(1)
    dx, dy = own_x - (x + vx * times), own_y - (y + vy * times)
    along, across = (dx * cos + dy * sin).abs() - length, (dy * cos - dx * sin).abs() - width
    outside = (along.relu().square() + across.relu().square() + 1e-6).sqrt()
    gaps = outside - (-torch.maximum(along, across)).relu() - radius
    depths = (gaps[..., :1].clamp(max=_ROOM) - gaps).amax(-1)
    return (depths.relu() * weight[..., 0]).sum(1)
