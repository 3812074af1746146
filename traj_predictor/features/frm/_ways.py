"""A vehicle's way: along its lane, or else round its present bend. And who is in that way."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points
from traj_predictor.features.frm._forecasts import forecast, noise_of
from traj_predictor.features.frm.windows import most_relevant, passing_costs

WAY_POINTS = 9

_SIGHT, _LEAST_SIGHT = 5.5, 20.0  # s at the present speed, and m on top
_TURNING_SPEED = 3.0  # m/s: slower motion says little of its direction and curvature
_MOST_TURN = 1.9  # rad
_IN_THE_WAY, _NEAR_THE_WAY = 1.0, 2.6  # m from its middle
_METRES_PER_SIDESTEP = 15.0  # how much farther ahead a road user counts for each metre beside the way
_LEADER_COSTS = (0.0, 3.0)  # m, as `passing_costs`: for the first in the way, and for the second


@dataclass(frozen=True)
class WayPlaces:
    """Where M points lie with respect to each of N ways."""

    along: Floats  # (N, M) m; negative behind the vehicle
    across: Floats  # (N, M) m to the left
    directions: Points  # (N, M) complex, of length 1: the way's, there


def way_distances(speeds: Floats) -> Floats:
    """(N, P): the metres from each vehicle to the points of its way, at (N,) speeds in m/s."""
    return (_SIGHT * speeds + _LEAST_SIGHT)[:, None] * np.linspace(0, 1, WAY_POINTS)


def completed_ways(ways: Points | None, tracks: Points, lengths: Ints, forward: Points) -> Points:
    """(N, P) complex m from each vehicle. Where `ways` has NaN, its (N, 20) track's bend is carried on."""
    ways = np.full((len(tracks), WAY_POINTS), np.nan, complex) if ways is None else ways.copy()
    rows = np.flatnonzero(np.isnan(ways[:, 0]))
    if len(rows):
        tracks, lengths, forward = tracks[rows], lengths[rows], np.where(forward == 0, 1, forward)[rows]
        motion = forecast(tracks, lengths, 2 * noise_of(tracks, lengths))
        speeds = np.abs(motion.velocities)
        trust = np.clip(speeds / _TURNING_SPEED - 0.5, 0, 1)
        headings = np.angle(forward) + trust * np.angle(motion.velocities * forward.conj())
        sideways = (motion.accelerations * np.exp(-1j * headings)).imag
        curvatures = trust * sideways / np.maximum(speeds, _TURNING_SPEED) ** 2
        distances = way_distances(speeds)
        turns = curvatures[:, None] * (distances[:, 1:] + distances[:, :-1]) / 2
        steps = distances[:, 1:2] * np.exp(1j * (headings[:, None] + turns.clip(-_MOST_TURN, _MOST_TURN)))
        ways[rows, 0], ways[rows, 1:] = 0, steps.cumsum(1)
    return ways


def way_places(ways: Points, offsets: Points) -> WayPlaces:
    """For (N, P) ways and (N, M) points, both in complex m from their vehicle."""
    ways, offsets = ways.astype(np.complex64), offsets.astype(np.complex64)
    steps = np.diff(ways)
    lengths = np.maximum(np.abs(steps), 1e-3)
    # The segments are equally long, so the nearest middle tells the segment.
    gaps = offsets[:, :, None] - (ways[:, :-1] + steps / 2)[:, None]
    nearest = np.arange(len(ways))[:, None], (gaps.real**2 + gaps.imag**2).argmin(2)
    directions = (steps / lengths)[nearest]
    places = (offsets - ways[nearest]) * directions.conj()
    return WayPlaces((lengths.cumsum(1) - lengths)[nearest] + places.real, places.imag, directions)


def relevant_neighbours(positions: Points, velocities: Points, rows: Ints, ways: Points, count: int) -> Ints:
    """As `chosen_neighbours`, but the first two in each of the (R, P) ways count however far they are."""
    costs, own = passing_costs(positions, velocities, rows), np.arange(len(rows))
    places = way_places(ways, positions - positions[rows, None])
    beside, sight = np.abs(places.across), np.abs(np.diff(ways)).sum(1, keepdims=True)
    ahead = (places.along > 0) & (places.along < sight) & (beside < _NEAR_THE_WAY) & np.isfinite(costs)
    ranges = np.where(ahead, places.along + _METRES_PER_SIDESTEP * (beside - _IN_THE_WAY).clip(0), np.inf)
    for cost in _LEADER_COSTS:
        first = own, ranges.argmin(1)
        costs[first] = np.where(np.isfinite(ranges[first]), np.minimum(costs[first], cost), costs[first])
        ranges[first] = np.inf
    return most_relevant(costs, count)
