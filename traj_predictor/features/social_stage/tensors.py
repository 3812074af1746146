"""From windows on the ground to Social-STAGE's inputs, and from its outputs back to metres.

Inside this module a point is a complex number, so that a rotation is one multiplication.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_predictor.core._kernels import Bools1, Floats3, Ints1, Points1, Points2, helper, kernel
from traj_predictor.core._scalars import direction, norm, put
from traj_predictor.core.arrays import Floats, Points, Tensors, as_points, pairs
from traj_predictor.features._frames import world_covariances, world_points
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
_RECENCY = 0.4  # weight of a step in the direction of travel, against the next one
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
        return pairs(world_points(paths, self.origins, self.axes, self.units, self.units))

    def covariances(self, spread: Floats) -> Floats:
        """(N, M, T, 3) xx, xy and yy in m², from (N, M, T, 2) deviations along and across, in units."""
        return world_covariances(spread, self.axes, self.units, self.units)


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
    nearest = as_points(windows.others[:, 0, -1]), windows.other_lengths[:, 0]
    motion, known, axes, units, traits = _own(
        history, windows.lengths, windows.cyclists, windows.covariances, *nearest
    )
    if features.graph == "scene":
        frames = AgentFrames(history[:, -1], np.ones(len(windows), complex), np.ones(len(windows)))
        return {"motion": pairs(motion).astype(np.float32)}, frames
    frames = AgentFrames(history[:, -1], axes, units)
    tensors: dict[str, Any] = {
        "motion": pairs(motion * (axes.conj() / units)[:, None]),
        "known": known,
        "traits": traits,
    }
    if features.graph == ROAD_USERS:
        tensors["details"] = own_details(windows, frames.axes, frames.units)
        tensors["encounters"] = encounters(windows, frames.axes, frames.units)
        tensors["present"] = windows.other_lengths > 0
    else:
        tensors |= _graph(windows, motion, frames)
    return {name: values.astype(np.float32, copy=False) for name, values in tensors.items()}, frames


@kernel
def _own(
    history: Points2,
    lengths: Ints1,
    cyclists: Bools1,
    covariances: Floats3,
    nearest: Points1,
    its_lengths: Ints1,
) -> tuple[Points, Floats, Points, Floats, Floats]:
    """The (N, 8) steps in m and which are known, the (N,) axes and units, and the (N, 5) traits.

    These are the pace, the class, and the size and direction of the tracker's uncertainty.
    """
    motion, known = np.zeros(history.shape, np.complex128), np.zeros(history.shape, np.float32)
    axes, units = np.empty(len(history), np.complex128), np.empty(len(history))
    traits = np.empty((len(history), TRAIT_SIZE), np.float32)
    for row, track in enumerate(history):
        travel = way = _travel(track, lengths[row], motion[row, 1:], known[row, 1:])
        if not norm(travel) > _STILL:  # who stands quite still faces the nearest neighbour
            way = (nearest[row] - track[-1]) * (its_lengths[row] > 0)
        axes[row], units[row] = direction(way) if norm(way) > _STILL else 0j, _RESTING_UNIT + norm(travel)
        xx, xy, yy = covariances[row, 0, 0], covariances[row, 0, 1], covariances[row, 1, 1]
        size = min(math.log1p(3 * math.sqrt(xx + yy)), 3.0)
        stretch = size / max(xx + yy, 1e-9) * complex(xx - yy, 2 * xy) * (axes[row] * axes[row]).conjugate()
        put(traits[row], 0, (math.log(2 * units[row]), 1.0 * cyclists[row], size, stretch.real, stretch.imag))
    return motion, known, axes, units, traits


@helper
def _travel(track: Points, length: int, steps: Points, known: Floats) -> complex:
    """The recent metres a step of an (8,) track. Fills in those of its (7,) steps that were seen."""
    travel, whole = 0j, 0.0
    for step in range(max(HISTORY_STEPS - length, 0), HISTORY_STEPS - 1):
        steps[step], known[step] = track[step + 1] - track[step], 1
        travel, whole = _RECENCY * travel + steps[step], _RECENCY * whole + 1
    return travel * (1 / max(whole, 1.0))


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
