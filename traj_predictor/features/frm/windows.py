"""What FRM sees of each vehicle: its track, its neighbours' tracks and the lanes around it."""

import math
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import Ints1, Points1, Points2, allocating_helper, helper, kernel
from traj_predictor.core._scalars import (
    clipped,
    copy_to,
    direction,
    dot,
    empty_ranking,
    keep_least,
    norm,
    rounded,
    weighted,
)
from traj_predictor.core.arrays import Bools, Floats, Ints, Points
from traj_predictor.core.kalman import KalmanFilter
from traj_predictor.core.schema import setting
from traj_predictor.features.frm._bodies import Bodies

FAMILY = "frm"
CLASSES = ("car", "truck", "bus", "motorcycle")
ON_LANES = ("cyclist",)  # predicted too, but only on a lane, and by a bundle that sees `traffic`
STEP = 0.1  # s
HISTORY_STEPS, FUTURE_STEPS = 20, 30
MIN_HISTORY_STEPS = 3
HISTORY_TIMES = STEP * np.arange(1 - HISTORY_STEPS, 1)  # s
FUTURE_TIMES = STEP * np.arange(1, FUTURE_STEPS + 1)  # s
HORIZON = round(STEP * FUTURE_STEPS, 6)  # s
STANDING = 0.4  # m/s: a slower vehicle's motion may be the tracker's jitter

_FILTER = KalmanFilter(STEP, HISTORY_STEPS, FUTURE_TIMES, noise=0.3, acceleration=1.0, speed=15.0)
# (lengths, 2, steps): what each sample adds to the position and to the velocity
_STATE_WEIGHTS = _FILTER.state(np.eye(HISTORY_STEPS), np.arange(HISTORY_STEPS + 1))
_HINT_LENGTH = 1.5  # m/s: below this speed, the hint says more about the heading than the motion does
_FARTHEST_NEIGHBOUR = 30.0  # m from a vehicle's way


@dataclass(frozen=True)
class VehicleFeatures:
    """How much of a scene each vehicle sees."""

    neighbours: int = setting(6, "Other road users, K", low=1, high=64)
    lanes: int = setting(36, "Lane segments, L", low=1, high=256)
    piece_length: float = setting(12.0, "Maximum length of a lane segment", "m", low=2, high=50)
    traffic: bool = setting(
        False, "Also see classes, sizes, gaps and simple paths, and predict cyclists on lanes"
    )


@dataclass(frozen=True)
class LocalLanes:
    """The L pieces of lane around each of N vehicles."""

    points: Points  # (N, L, 3) complex m: start, middle and end
    seen: Bools  # (N, L); False for an empty slot
    edges: Ints  # (N, L, L) uint8: bit k says that the column's piece is the row's `EDGE_KINDS[k]`
    ways: Points | None = None  # (N, P) complex m from each vehicle along its lane; NaN for one on none

    @staticmethod
    def none(count: int, slots: int) -> "LocalLanes":
        """For vehicles without a map."""
        shape = count, slots
        return LocalLanes(
            np.zeros((*shape, 3), complex), np.zeros(shape, bool), np.zeros((*shape, slots), np.uint8)
        )


@dataclass(frozen=True)
class VehicleWindows:
    """N vehicles in a fixed frame. In each row the vehicle's own track comes first."""

    tracks: Points  # (N, 1 + K, 20) complex m, at `HISTORY_TIMES`
    lengths: Ints  # (N, 1 + K): how many of the last steps were seen; 0 for an empty slot
    covariances: Floats  # (N, 2, 2) m², as the tracker states them; zero if unknown
    hints: Points  # (N,) complex, of length 1: the heading by the tracker or the lane; 0 if unknown
    lanes: LocalLanes
    keys: Ints  # (N,) from the tracks' ids, for the sampling noise
    bodies: Bodies | None = None  # (N, 1 + K); cars of the usual size if None

    def __len__(self) -> int:
        return len(self.tracks)


def filtered_motion(tracks: Points, lengths: Ints) -> tuple[Points, Points]:
    """The (...) complex present position in m and velocity in m/s of (..., 20) tracks."""
    shape = tracks.shape[:-1]
    positions, velocities = _filtered(tracks.reshape(-1, HISTORY_STEPS), np.full(shape, lengths).ravel())
    return positions.reshape(shape), velocities.reshape(shape)


def forward_directions(velocities: Points, hints: Points) -> Points:
    """(N,) complex, of length 1: where each vehicle faces; 0 if unknown."""
    return _forward_directions(velocities, hints)


def chosen_neighbours(positions: Points, velocities: Points, rows: Ints, count: int) -> Ints:
    """(R, count) indices of those that are in the way of the R chosen of N road users, or soon will be.

    Positions in m and velocities in m/s are (N,) complex. The nearest comes first, and -1 fills up.
    """
    return _chosen_neighbours(positions, velocities, rows, count)


@helper
def _motion_of(track: Points, length: int) -> tuple[complex, complex]:
    """One track's `filtered_motion`."""
    present = track[-1] + 0j
    offset = weighted(track, _STATE_WEIGHTS[length, 0], present)
    return present + offset, weighted(track, _STATE_WEIGHTS[length, 1], present)


@helper
def _forward(velocity: complex, hint: complex) -> complex:
    # Trackers confuse front and rear, and vehicles reverse or face the oncoming lane.
    opposed = dot(velocity, hint) < 0 and norm(velocity) > STANDING
    forward = velocity + (-hint if opposed else hint) * max(_HINT_LENGTH - norm(velocity) / 2, 0.0)
    return direction(forward) if norm(forward) > 1e-3 else 0j


@allocating_helper
def _passing_costs(positions: Points, velocities: Points, row: int) -> Floats:
    """(N,): about the metres by which each road user misses one of them; infinite for itself."""
    costs = np.empty(len(positions))
    for other, position in enumerate(positions):
        offset, own = position - positions[row], velocities[row]
        miss = min(_passing_distance(offset, -own), _passing_distance(offset, velocities[other] - own))
        costs[other] = math.inf if other == row else miss + 0.15 * norm(offset)
    return costs


@helper
def _passing_distance(offset: complex, velocity: complex) -> float:
    """How near to the origin a point comes within the horizon."""
    return norm(
        offset + velocity * clipped(-dot(offset, velocity) / (dot(velocity, velocity) + 1e-6), 0.0, HORIZON)
    )


@allocating_helper
def _most_relevant(costs: Floats, count: int) -> Ints:
    """(count,) indices of the lowest `_passing_costs`, and -1 to fill up."""
    least, slots = empty_ranking(count, _FARTHEST_NEIGHBOUR)
    for other, cost in enumerate(costs):
        keep_least(least, slots, rounded(cost, 1e-4), other)
    return slots


@kernel
def _filtered(tracks: Points2, lengths: Ints1) -> tuple[Points, Points]:
    positions, velocities = np.empty(len(tracks), np.complex128), np.empty(len(tracks), np.complex128)
    for row, length in enumerate(lengths):
        positions[row], velocities[row] = _motion_of(tracks[row], length)
    return positions, velocities


@kernel
def _forward_directions(velocities: Points1, hints: Points1) -> Points:
    forward = np.empty(len(velocities), np.complex128)
    for row, velocity in enumerate(velocities):
        forward[row] = _forward(velocity, hints[row])
    return forward


@kernel
def _chosen_neighbours(positions: Points1, velocities: Points1, rows: Ints1, count: int) -> Ints:
    slots = np.empty((len(rows), count), np.int64)
    for index, row in enumerate(rows):
        copy_to(slots[index], _most_relevant(_passing_costs(positions, velocities, row), count))
    return slots
