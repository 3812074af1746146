"""From windows on the ground to Social-STAGE's inputs, and from its outputs back to metres.

Inside this module a point is a complex number, so that a rotation is one multiplication.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats, Points, Tensors, as_points, pairs
from traj_predictor.features.social_stage._encounters import ENCOUNTER_SIZE, encounters
from traj_predictor.features.social_stage._steps import DETAIL_SIZE, own_details
from traj_predictor.features.social_stage.windows import (
    HISTORY_STEPS,
    ROAD_USERS,
    GroundFeatures,
    GroundWindows,
)

GRAPH_STEPS = np.array([3, 5, 7])  # the history's steps that have a graph: 1.6 s ago, 0.8 s ago and now
EDGE_SIZE = 9
TRAIT_SIZE = 5
_STILL = 1.7e-4  # m: a shorter vector has no direction
_RESTING_UNIT = 0.2  # m: the unit of an agent that stands
_RECENCY = 0.4 ** np.arange(HISTORY_STEPS)[::-1]  # weight of each step in the direction of travel
_ENCOUNTER_STEPS = 8  # how far ahead the closest approach is sought


@dataclass(frozen=True)
class AgentFrames:
    """Each agent's own frame: it is at the origin, moves along x, and covers about one unit a step."""

    origins: Points  # (N,) m
    axes: Points  # (N,) of length 1; 0 where nothing in the scene singles out a direction
    units: Floats  # (N,) m

    def local(self, points: Floats) -> Floats:
        """(N, T, 2) metres in the fixed frame to units in the agent's."""
        turn = np.where(self.axes == 0, 1, self.axes.conj()) / self.units
        return pairs((as_points(points) - self.origins[:, None]) * turn[:, None])

    def world(self, paths: Floats) -> Floats:
        """(N, M, T, 2) units to float64 metres. Without a direction, every path stays at the origin."""
        turn = self.axes * self.units
        return pairs(self.origins[:, None, None] + as_points(paths) * turn[:, None, None])

    def covariances(self, spread: Floats) -> Floats:
        """(N, M, T, 3) xx, xy and yy in m², from (N, M, T, 2) deviations along and across, in units."""
        turn = self.axes**2
        along = np.stack([1 + turn.real, turn.imag, 1 - turn.real], -1)  # (N, 3): twice a unit variance's
        shapes = np.stack([along, (2, 0, 2) - along], 1) * (self.units**2 / 2)[:, None, None]
        count, size, steps, _ = spread.shape
        variances = np.square(spread, dtype=float).reshape(count, size * steps, 2)
        return (variances @ shapes).reshape(count, size, steps, 3)


def input_shapes(features: GroundFeatures) -> dict[str, tuple[int, ...]]:
    """The shape of each input for one agent."""
    if features.graph == "scene":
        return {"motion": (HISTORY_STEPS, 2)}
    own = {"motion": (HISTORY_STEPS, 2), "known": (HISTORY_STEPS,), "traits": (TRAIT_SIZE,)}
    if features.graph == ROAD_USERS:
        slots = features.neighbours
        return {**own, "details": (DETAIL_SIZE,), "encounters": (slots, ENCOUNTER_SIZE), "present": (slots,)}
    return {
        **own,
        "edges": (len(GRAPH_STEPS), features.neighbours, EDGE_SIZE),
        "adjacency": (len(GRAPH_STEPS), features.neighbours),
    }


def ground_tensors(windows: GroundWindows, features: GroundFeatures) -> tuple[Tensors, AgentFrames]:
    """The network's inputs, and the frames that they and its outputs are in.

    `motion` is the displacement into each step, and 0 where `known` is 0.
    """
    history = as_points(windows.history)
    motion = np.diff(history, axis=1, prepend=history[:, :1])
    known = np.arange(HISTORY_STEPS) > HISTORY_STEPS - windows.lengths[:, None]
    motion *= known
    if features.graph == "scene":
        frames = AgentFrames(history[:, -1], np.ones(len(windows), complex), np.ones(len(windows)))
        return {"motion": pairs(motion).astype(np.float32)}, frames
    travel = np.divide(motion @ _RECENCY, np.maximum(known @ _RECENCY, 1))
    frames = AgentFrames(history[:, -1], _axes(travel, windows), _RESTING_UNIT + np.abs(travel))
    tensors: dict[str, Any] = {
        "motion": pairs(motion * (frames.axes.conj() / frames.units)[:, None]),
        "known": known,
        "traits": _traits(windows, frames),
    }
    if features.graph == ROAD_USERS:
        tensors["details"] = own_details(windows, frames.axes, frames.units)
        tensors["encounters"] = encounters(windows, frames.axes, frames.units)
        tensors["present"] = windows.other_lengths > 0
    else:
        tensors |= _graph(windows, motion, frames)
    return {name: values.astype(np.float32, copy=False) for name, values in tensors.items()}, frames


def _axes(travel: Points, windows: GroundWindows) -> Points:
    """The direction of travel; for an agent that stands quite still, that of its nearest neighbour."""
    nearest = as_points(windows.others[:, 0, -1] - windows.history[:, -1]) * (windows.other_lengths[:, 0] > 0)
    direction = np.where(np.abs(travel) > _STILL, travel, nearest)
    length = np.abs(direction)
    return np.where(length > _STILL, direction / np.maximum(length, _STILL), 0)


def _traits(windows: GroundWindows, frames: AgentFrames) -> Floats:
    """(N, 5): the pace, the class, and the size and direction of the tracker's uncertainty."""
    (xx, xy), (_, yy) = windows.covariances.transpose(1, 2, 0)
    size = np.minimum(np.log1p(3 * np.sqrt(xx + yy)), 3)
    stretch = size * (xx - yy + 2j * xy) / np.maximum(xx + yy, 1e-9) * frames.axes.conj() ** 2
    return np.stack([np.log(2 * frames.units), windows.cyclists, size, stretch.real, stretch.imag], -1)


def _graph(windows: GroundWindows, motion: Points, frames: AgentFrames) -> Tensors:
    """Each neighbour as the agent sees it at the graph's steps, and the normalised weight of its edge."""
    others = as_points(windows.others).transpose(0, 2, 1)
    turn = frames.axes.conj()[:, None, None]
    seen = others[:, GRAPH_STEPS]
    offset = ((seen - as_points(windows.history)[:, GRAPH_STEPS, None]) * turn).astype(np.complex64)
    drift = ((seen - others[:, GRAPH_STEPS - 1] - motion[:, GRAPH_STEPS, None]) * turn).astype(np.complex64)
    shared = np.minimum(windows.other_lengths, windows.lengths[:, None])
    present = GRAPH_STEPS[:, None] > HISTORY_STEPS - shared[:, None]
    offset, drift = offset * present, drift * present
    distance, difference = np.abs(offset), np.abs(drift)
    units = frames.units.astype(np.float32)[:, None, None]
    soonest = np.clip(-(offset * drift.conj()).real / (difference**2 + 0.01), 0, _ENCOUNTER_STEPS)
    encounter = offset + soonest * drift
    vectors = (
        offset * (2 / (1.5 + distance)),
        drift * (3 / (units + 2 * difference)),
        encounter * (2 / (0.5 + np.abs(encounter) ** 2)),
    )
    nearness, likeness = 1 / (1 + distance**2 / 2), 1 / (1 + 8 * difference)
    edges = [part for vector in vectors for part in (vector.real, vector.imag)]
    edges += [3 * nearness, 3 * likeness, np.broadcast_to(np.log(2 * units), distance.shape)]
    # The paper's kernel favours agents that move alike. It is kept finite here, and also falls with distance.
    weights = 8 * nearness * likeness * present
    return {"edges": np.stack(edges, -1), "adjacency": weights / (1 + weights.sum(-1, keepdims=True))}
