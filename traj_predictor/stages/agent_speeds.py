"""Corrections to FRM's modes at the two ends of the range of speeds.

Both take the vehicles' (N, 2) present velocities in their own frames.
"""

from dataclasses import replace

import numpy as np

from traj_predictor.core.arrays import Floats, Points, pairs
from traj_predictor.features.vehicle_tensors import VehicleFrames
from traj_predictor.features.vehicle_windows import FUTURE_TIMES, HORIZON, STANDING
from traj_predictor.stages.agent_modes import Modes

_CREEP = 1.5  # m within the horizon
_TOWN_DRIFT = 2.0  # m within the horizon


def held_at_rest(modes: Modes, positions: Points, velocities: Floats) -> Modes:
    """A network never says exactly zero, and a planner would brake for every parked car that creeps."""
    places = pairs(positions)[:, None]
    standing = np.hypot(*velocities.T) < STANDING
    creeping = standing[:, None] & (np.linalg.norm(modes.points[:, :, -1] - places, axis=-1) < _CREEP)
    return replace(modes, points=np.where(creeping[..., None, None], places[:, None], modes.points))


def without_town_drift(modes: Modes, frames: VehicleFrames, velocities: Floats) -> Modes:
    """In town the fastest tend to slow down. The stretch may magnify real braking, but not that habit."""
    if (frames.stretch == 1).all():
        return modes
    ends = frames.local(modes.points[:, :, -1] @ (1, 1j)).real
    drift = np.clip(
        (modes.probabilities * ends).sum(1) - HORIZON * velocities[:, 0], -_TOWN_DRIFT, _TOWN_DRIFT
    )
    excess = (drift * (frames.stretch - 1) * frames.forward)[:, None] * (FUTURE_TIMES / HORIZON) ** 2
    return replace(modes, points=modes.points - pairs(excess)[:, None])
