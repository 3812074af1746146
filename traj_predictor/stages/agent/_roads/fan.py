"""The network's modes, laid on every route: they rank the routes, and give the speeds and the lines."""

import math
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import (
    Bools1,
    Bools2,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Points1,
    Points3,
    helper,
    kernel,
)
from traj_predictor.core._scalars import clipped, first_highest, located, norm, total
from traj_predictor.core.arrays import Floats, Points
from traj_predictor.stages._paths import measure
from traj_predictor.stages.agent._roads.courses import EASY_SPEED, WIDTH, Courses, column_at, projection
from traj_predictor.stages.agent._roads.routes import Routes, yaw_between

STEP = 0.4  # s
LEARNED = 8  # steps that the network's path gives

_WANDER = 0.8  # m by which the network's path may leave a vehicle's usual line, however wide the lane
_MISS, _EXCESS = 0.8, 3.0  # m beside a route and m/s too fast for it: the deviations that rank routes


class Vehicles(NamedTuple):
    """V vehicles and cyclists, with the network's M modes, in the map's frame."""

    rows: Ints1  # (V,) among the tracks
    cyclists: Bools1  # (V,)
    sizes: Floats2  # (V, 2) length and width in m
    directions: Points1  # (V,) of travel, or the heading of one that stands; 0 suits any lane
    speeds: Floats1  # (V,) m/s
    probabilities: Floats2  # (V, M)
    points: Points3  # (V, M, 1 + LEARNED) m, `STEP` apart from the present on


class Fan(NamedTuple):
    """How each of a vehicle's M modes would lie on each of R routes."""

    starts: Floats1  # (R,) m along the course
    slopes: Floats1  # (R,) of the vehicle's direction, to the left of the course's
    room: Floats1  # (R,) m beside the middle, within which it settles
    settling: Floats1  # (R,) m that this takes
    resting: Bools1  # (R,) no mode goes anywhere
    lefts: Floats3  # (R, M, 1 + LEARNED) m
    speeds: Floats3  # (R, M, LEARNED) m/s
    fits: Bools2  # (R, M) it stays in the lane
    odds: Floats2  # (R, M) for the route
    haste: Floats2  # (R, M) how much faster than the likeliest mode it is, in standard deviations


@kernel
def fan_of(vehicles: Vehicles, routes: Routes, courses: Courses, middles: Points1) -> Fan:
    """`middles` (R,) are the points of the drawn lanes at which the routes start."""
    count, size = len(middles), vehicles.probabilities.shape[1]
    fan = Fan(
        starts=np.empty(count),
        slopes=np.empty(count),
        room=np.empty(count),
        settling=np.empty(count),
        resting=np.empty(count, np.bool_),
        lefts=np.empty((count, size, 1 + LEARNED)),
        speeds=np.empty((count, size, LEARNED)),
        fits=np.empty((count, size), np.bool_),
        odds=np.empty((count, size)),
        haste=np.empty((count, size)),
    )
    arcs, gone = np.empty(1 + LEARNED), np.empty(size)
    for route, owner in enumerate(routes.owners):
        place, changing = vehicles.points[owner, 0, 0], routes.changes_lane[route]
        fan.starts[route], left, ahead = projection(courses, route, routes.along[route], place)
        fan.slopes[route] = math.tan(clipped(yaw_between(ahead, vehicles.directions[owner]), -0.5, 0.5))
        half_width = column_at(courses, route, fan.starts[route], WIDTH) / 2
        # Cyclists keep to the side of their lane, and cars near its middle.
        room = half_width if vehicles.cyclists[owner] else max(half_width - 1.2, 0.2)
        fan.room[route] = 0 if changing else min(room, norm(place - middles[route]) + 0.2)
        fan.settling[route] = max(vehicles.speeds[owner] * (4.5 if changing else 3), 12.0)
        for mode in range(size):
            measure(vehicles.points[owner, mode], arcs)
            cost = _lay(fan, courses, route, mode, vehicles.points[owner, mode], arcs, left)
            fan.odds[route, mode], gone[mode] = routes.weights[route] / (1 + cost / 4) ** 2, arcs[-1]
        mean, variance = total(gone) / size, 0.0
        for metres in gone:
            variance += (metres - mean) ** 2 / size
        for mode in range(size):
            fan.haste[route, mode] = clipped((gone[mode] - gone[0]) / (math.sqrt(variance) + 0.3), -2.0, 2.0)
        fan.resting[route] = gone[first_highest(gone)] < 1
    return fan


@helper
def _lay(
    fan: Fan, courses: Courses, route: int, mode: int, path: Points, arcs: Floats, start_left: float
) -> float:
    """Fill in a mode's `lefts`, `speeds` and `fits`, and give its squared deviations from the route."""
    fits, before = True, 0.0
    for step, point in enumerate(path):
        along, left, _ = projection(courses, route, fan.starts[route] + arcs[step], point)
        usual = _settled(start_left, fan.slopes[route], fan.room[route], fan.settling[route], arcs[step])
        in_lane = column_at(courses, route, along, WIDTH) / 2
        fits &= abs(left) <= clipped(in_lane, abs(usual) + 0.3, abs(usual) + _WANDER)
        if step:
            fan.speeds[route, mode, step - 1] = max((along - before) / STEP, 0.0)
        fan.lefts[route, mode, step], before = left, along
    fan.fits[route, mode] = fits
    for step in range(0 if fits else LEARNED):
        fan.speeds[route, mode, step] = (arcs[step + 1] - arcs[step]) / STEP
    excess = max(fan.speeds[route, mode, -1] - column_at(courses, route, along, EASY_SPEED), 0.0)
    return ((left - usual) / _MISS) ** 2 + (excess / _EXCESS) ** 2


@kernel
def asides(fan: Fan, routes: Ints1, modes: Ints1, gone: Floats2) -> Floats:
    """(P, T) metres to the left: the mode's own while it suits the route, and then towards the middle."""
    result, arcs = np.empty(gone.shape), np.zeros(1 + LEARNED)
    for path, route in enumerate(routes):
        lefts, fits = fan.lefts[route, modes[path]], fan.fits[route, modes[path]]
        room, settling = fan.room[route], fan.settling[route]
        for step in range(LEARNED):
            arcs[step + 1] = arcs[step] + STEP * fan.speeds[route, modes[path], step]
        slope = (lefts[-1] - lefts[-2]) / (arcs[-1] - arcs[-2] + 0.5)
        for step, metres in enumerate(gone[path]):
            if not fits:
                result[path, step] = _settled(lefts[0], fan.slopes[route], room, settling, metres)
            elif metres > arcs[-1] + 1e-6:
                result[path, step] = _settled(lefts[-1], slope, room, settling, metres - arcs[-1])
            else:  # by the metres, since a mode that is slowed down drifts sideways more slowly too
                before, share = located(arcs, 0, LEARNED, metres - 1e-9)
                result[path, step] = lefts[before] + share * (lefts[before + 1] - lefts[before])
    return result


@helper
def _settled(left: float, slope: float, room: float, length: float, gone: float) -> float:
    """Metres to the left, of what starts at that offset and slope and settles within `length` metres."""
    target, share = clipped(left, -room, room), min(gone / length, 1.0)
    drift = clipped(slope * length, -4.0, 4.0)
    return target + (1 - share) ** 2 * ((1 + 2 * share) * (left - target) + share * drift)
