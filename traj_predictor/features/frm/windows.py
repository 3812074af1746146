"""What FRM sees of each vehicle: its track, its neighbours' tracks and the lanes around it."""

from dataclasses import dataclass

import numpy as np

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
# (2, lengths, steps): what each sample adds to the position and to the velocity
_STATE_WEIGHTS = _FILTER.state(np.eye(HISTORY_STEPS), np.arange(HISTORY_STEPS + 1)).swapaxes(0, 1)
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
    present = tracks[..., -1]
    offsets, velocities = (
        _STATE_WEIGHTS.astype(present.real.dtype)[:, lengths] * (tracks - present[..., None])
    ).sum(-1)
    return present + offsets, velocities


def forward_directions(velocities: Points, hints: Points) -> Points:
    """(N,) complex, of length 1: where each vehicle faces; 0 if unknown."""
    speeds = np.abs(velocities)
    # Trackers confuse front and rear, and vehicles reverse or face the oncoming lane.
    opposed = ((velocities * hints.conj()).real < 0) & (speeds > STANDING)
    forward = velocities + np.where(opposed, -hints, hints) * np.maximum(_HINT_LENGTH - speeds / 2, 0)
    return np.where(np.abs(forward) > 1e-3, forward / np.maximum(np.abs(forward), 1e-3), 0)


def chosen_neighbours(positions: Points, velocities: Points, rows: Ints, count: int) -> Ints:
    """(R, count) indices of those that are in the way of the R chosen of N road users, or soon will be.

    Positions in m and velocities in m/s are (N,) complex. The nearest comes first, and -1 fills up.
    """
    return most_relevant(passing_costs(positions, velocities, rows), count)


def passing_costs(positions: Points, velocities: Points, rows: Ints) -> Floats:
    """(R, N): about the metres by which each road user misses each chosen one; infinite for itself."""
    offsets, own = positions - positions[rows, None], velocities[rows, None]
    costs = np.minimum(_passing_distance(offsets, -own), _passing_distance(offsets, velocities - own))
    costs += 0.15 * np.abs(offsets)
    costs[np.arange(len(rows)), rows] = np.inf
    return costs


def most_relevant(costs: Floats, count: int) -> Ints:
    """(R, count) indices of the lowest of (R, N) `passing_costs`, and -1 to fill up."""
    costs = np.pad(costs, ((0, 0), (0, count)), constant_values=np.inf)
    # Rounded, so that ties keep their order wherever the frame's origin is.
    order = np.argsort(costs.round(4), axis=1, kind="stable")[:, :count]
    return np.where(np.take_along_axis(costs, order, 1) < _FARTHEST_NEIGHBOUR, order, -1)


def _passing_distance(offsets: Points, velocities: Points) -> Floats:
    """How near to the origin each point comes within the horizon."""
    times = -(offsets * velocities.conj()).real / (np.abs(velocities) ** 2 + 1e-6)
    return np.abs(offsets + velocities * np.clip(times, 0, HORIZON))
