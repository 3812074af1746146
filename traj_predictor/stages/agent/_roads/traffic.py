"""What holds a vehicle back on a route: a signal, and the vehicle ahead."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import Bools1, Floats1, Floats2, Ints1, kernel
from traj_predictor.core._road_features import AMBER, GREEN, RED, Signals
from traj_predictor.core.arrays import Floats
from traj_predictor.stages.agent._roads.courses import StopLine
from traj_predictor.stages.agent._roads.routes import Routes

_BEFORE_LINE = 1.0  # m between a waiting vehicle and its stop line
_OVER_LINE = 2.0  # m by which one that waits may have passed it
_QUEUE = 60.0  # m before a stop line within which a standing vehicle waits for it
_SPACE = 2.0  # m between two that wait
# By the braking in m/s² that stopping takes, the probability that a driver does.
_STOPPING = {RED: ((2.5, 3.5, 5.0), (0.9, 0.5, 0.0)), AMBER: ((1.0, 2.0, 3.5), (0.8, 0.5, 0.0))}


class Held(NamedTuple):
    """By signals, on R routes."""

    metres: Floats1  # that the vehicle can go before it must rest
    probabilities: Floats1  # that it does
    released: Bools1  # the next signal is green, and near


class Ahead(NamedTuple):
    """On R routes."""

    leaders: Ints1  # the nearest vehicle, or without one the route's own
    gaps: Floats1  # m by which it can be closed in on; infinite without one


def held_by_signals(
    stop_lines: Iterable[list[StopLine]], along: Floats, speeds: Floats, lengths: Floats, signals: Signals
) -> Held:
    """For vehicles of (R,) lengths, whose middles are (R,) metres into their courses."""
    held = Held(np.full(len(along), np.inf), np.zeros(len(along)), np.zeros(len(along), bool))
    for route, lines in enumerate(stop_lines if signals.lamps else ()):
        for line, signal, turn in lines:
            room, speed = line - along[route] - lengths[route] / 2, speeds[route]
            if room < -_OVER_LINE:
                continue
            colour = signals.for_vehicles(signal, turn)
            held.released[route] |= colour == GREEN and room < _QUEUE
            if colour in _STOPPING and (
                stops := np.interp(speed**2 / (2 * max(room, 0.1)), *_STOPPING[colour])
            ):
                held.metres[route] = max(room - _BEFORE_LINE, min(room, speed**2 / 7), 0)
                held.probabilities[route] = stops
                break
    return held


@kernel
def vehicles_ahead(
    routes: Routes, own: Ints1, asides: Floats1, sizes: Floats2, lane_lengths: Floats1
) -> Ahead:
    """V vehicles of (V, 2) `sizes` are each on their `own` (V,) route, (V,) metres left of its middle."""
    ahead = Ahead(routes.owners.copy(), np.full(len(routes.owners), math.inf))
    # For each lane a list of the vehicles on it, in which each names the next.
    first_on, following = np.full(len(lane_lengths), -1), np.empty(len(own), np.int64)
    for vehicle in range(len(own) - 1, -1, -1):
        lane = routes.lanes[own[vehicle], 0]
        following[vehicle], first_on[lane] = first_on[lane], vehicle
    for route, owner in enumerate(routes.owners):
        left, start, least = (
            0 if routes.changes_lane[route] else asides[owner],
            -routes.along[route],
            math.inf,
        )
        for lane in routes.lanes[route, : routes.counts[route]]:
            other = first_on[lane]
            while other >= 0:
                apart = start + routes.along[own[other]]
                gap = apart - (sizes[owner, 0] + sizes[other, 0]) / 2 - _SPACE
                in_the_way = abs(asides[other] - left) < (sizes[owner, 1] + sizes[other, 1]) / 2
                if other != owner and apart > sizes[owner, 0] / 2 and in_the_way and gap < least:
                    ahead.leaders[route], ahead.gaps[route], least = other, max(gap, 0.0), gap
                other = following[other]
            start += lane_lengths[lane]
    return ahead
