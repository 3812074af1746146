"""A vehicle's way: along its lane, or else round its present bend. And who is in that way."""

import math

import numpy as np

from traj_predictor.core._kernels import Ints1, Points1, Points2, Singles4, helper, kernel
from traj_predictor.core._scalars import (
    Real,
    angle,
    clipped,
    copy_to,
    dot,
    empty_ranking,
    facing,
    keep_least,
    norm,
    rounded,
)
from traj_predictor.core.arrays import Floats, Ints, Points
from traj_predictor.features.frm._forecasts import KNOTS, forecast, forecast_weights, noise_of
from traj_predictor.features.frm.windows import _most_relevant, _passing_costs

WAY_POINTS = 9

_SHARES = np.linspace(0, 1, WAY_POINTS)
_SIGHT, _LEAST_SIGHT = 5.5, 20.0  # s at the present speed, and m on top
_TURNING_SPEED = 3.0  # m/s: slower motion says little of its direction and curvature
_MOST_TURN = 1.9  # rad
_IN_THE_WAY, _NEAR_THE_WAY = 1.0, 2.6  # m from its middle
_METRES_PER_SIDESTEP = 15.0  # how much farther ahead a road user counts for each metre beside the way
_LEADER_COSTS = (0.0, 3.0)  # m, as `_passing_costs`: for the first in the way, and for the second


def way_distances(speeds: Floats) -> Floats:
    """(N, P): the metres from each vehicle to the points of its way, at (N,) speeds in m/s."""
    return _sight(speeds)[:, None] * _SHARES


def completed_ways(ways: Points | None, tracks: Points, lengths: Ints, forward: Points) -> Points:
    """(N, P) complex m from each vehicle. Where `ways` has NaN, its (N, 20) track's bend is carried on."""
    ways = np.full((len(tracks), WAY_POINTS), np.nan, complex) if ways is None else ways
    return _completed_ways(forecast_weights(), ways, tracks, lengths, forward)


@helper
def place_on(way: Points, offset: complex) -> tuple[complex, complex]:
    """For an offset from the vehicle: its metres along + i left of the way, and the way's direction."""
    # The segments are equally long, so the nearest middle tells the segment.
    least, best = math.inf, 0
    for segment in range(len(way) - 1):
        gap = offset - (way[segment] + way[segment + 1]) * 0.5
        if dot(gap, gap) < least:
            least, best = dot(gap, gap), segment
    step = way[best + 1] - way[best]
    ahead = step * (1 / max(norm(step), 1e-3))
    return length_of(way[: best + 1]) + (offset - way[best]) * ahead.conjugate(), ahead


@helper
def length_of(way: Points) -> float:
    """In m."""
    metres = 0.0
    for segment in range(len(way) - 1):
        metres += norm(way[segment + 1] - way[segment])
    return metres


@kernel
def relevant_neighbours(
    positions: Points1, velocities: Points1, rows: Ints1, ways: Points2, count: int
) -> Ints:
    """As `chosen_neighbours`, but the first two in each of the (R, P) ways count however far they are."""
    slots = np.empty((len(rows), count), np.int64)
    for index, row in enumerate(rows):
        costs, sight = _passing_costs(positions, velocities, row), length_of(ways[index])
        ranges, leaders = empty_ranking(len(_LEADER_COSTS), math.inf)
        for other, position in enumerate(positions):
            if other != row and norm(position - positions[row]) < sight + _NEAR_THE_WAY:
                place, _ = place_on(ways[index], position - positions[row])
                if 0 < place.real < sight and abs(place.imag) < _NEAR_THE_WAY:
                    sidestep = max(abs(place.imag) - _IN_THE_WAY, 0.0)
                    keep_least(
                        ranges, leaders, rounded(place.real + _METRES_PER_SIDESTEP * sidestep, 1e-4), other
                    )
        for rank, leader in enumerate(leaders):
            if leader >= 0:
                costs[leader] = min(costs[leader], _LEADER_COSTS[rank])
        copy_to(slots[index], _most_relevant(costs, count))
    return slots


@kernel
def _completed_ways(
    weights: Singles4, given: Points2, tracks: Points2, lengths: Ints1, forward: Points1
) -> Points:
    ways, unused = given.copy(), np.empty(len(KNOTS), np.complex128)
    for row, way in enumerate(ways):
        if not math.isnan(way[0].real):
            continue
        noise, ahead = 2 * noise_of(tracks[row], lengths[row]), forward[row] if forward[row] else 1 + 0j
        velocity, acceleration = forecast(weights, tracks[row], lengths[row], noise, unused)
        speed = norm(velocity)
        trust = clipped(speed / _TURNING_SPEED - 0.5, 0.0, 1.0)
        heading = angle(ahead) + trust * angle(velocity * ahead.conjugate())
        curvature = trust * (acceleration * facing(-heading)).imag / max(speed, _TURNING_SPEED) ** 2
        step, way[0] = _sight(speed) / (WAY_POINTS - 1), 0
        for point in range(1, WAY_POINTS):
            turn = clipped(curvature * step * (point - 0.5), -_MOST_TURN, _MOST_TURN)
            way[point] = way[point - 1] + step * facing(heading + turn)
    return ways


@helper
def _sight(speed: Real) -> Real:
    return _SIGHT * speed + _LEAST_SIGHT
