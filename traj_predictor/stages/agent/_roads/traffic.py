"""What holds a vehicle back on a route: a signal, and the vehicle ahead."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._road_features import AMBER, GREEN, RED, Signals
from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.stages.agent._roads.routes import Course, Route

_BEFORE_LINE = 1.0  # m between a waiting vehicle and its stop line
_OVER_LINE = 2.0  # m by which one that waits may have passed it
_QUEUE = 60.0  # m before a stop line within which a standing vehicle waits for it
_SPACE = 2.0  # m between two that wait
# By the braking in m/s² that stopping takes, the probability that a driver does.
_STOPPING = {RED: ((2.5, 3.5, 5.0), (0.9, 0.5, 0.0)), AMBER: ((1.0, 2.0, 3.5), (0.8, 0.5, 0.0))}


@dataclass(frozen=True)
class Held:
    """By signals, on one route."""

    metres: float = math.inf  # that the vehicle can go before it must rest
    probability: float = 0.0  # that it does
    released: bool = False  # the next signal is green, and near


def held_by_signals(course: Course, along: float, speed: float, length: float, signals: Signals) -> Held:
    """For a vehicle of that length, whose middle is `along` metres into the course."""
    released = False
    for line, signal, turn in course.signals:
        room = line - along - length / 2
        if room < -_OVER_LINE:
            continue
        colour = signals.for_vehicles(signal, turn)
        released |= colour == GREEN and room < _QUEUE
        if colour in _STOPPING:
            braking = speed**2 / (2 * max(room, 0.1))
            if probability := float(np.interp(braking, *_STOPPING[colour])):
                return Held(max(room - _BEFORE_LINE, min(room, speed**2 / 7), 0), probability, released)
    return Held(released=released)


def vehicles_ahead(
    routes: Sequence[Route], courses: Sequence[Course], owners: Ints, own: Ints, asides: Floats, sizes: Floats
) -> tuple[Ints, Floats]:
    """For R routes: the (R,) nearest vehicle ahead, and the metres by which it can be closed in on.

    Each route belongs to one of V vehicles, which is on its `own` (V,) route, (V,) metres left of its middle.
    `sizes` are (V, 2) lengths and widths. Without a vehicle ahead, the metres are infinite.
    """
    on_lane = defaultdict(list)
    for vehicle, index in enumerate(own.tolist()):
        on_lane[routes[index].chain[0]].append((vehicle, routes[index].along))
    (lengths, widths), lefts = sizes.T.tolist(), asides.tolist()
    leaders, gaps = owners.copy(), np.full(len(routes), np.inf)
    for index, (route, course, owner) in enumerate(zip(routes, courses, owners.tolist(), strict=True)):
        left = 0 if route.changes_lane else lefts[owner]
        found = [
            (start + along - route.along - (lengths[owner] + lengths[other]) / 2 - _SPACE, other)
            for lane, start in zip(route.chain, course.starts, strict=True)
            for other, along in on_lane.get(lane, ())
            if other != owner
            and start + along - route.along > lengths[owner] / 2
            and abs(lefts[other] - left) < (widths[owner] + widths[other]) / 2
        ]
        if found:
            gaps[index], leaders[index] = min(found)
    return leaders, np.maximum(gaps, 0)
