"""How far vehicles get along their routes: at the network's speeds first, and then as drivers go on."""

import math
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import Bools1, Floats1, Floats2, Ints1, helper, kernel
from traj_predictor.core._scalars import copy_to
from traj_predictor.core.arrays import Floats
from traj_predictor.stages.agent._roads.choices import Choices
from traj_predictor.stages.agent._roads.courses import EASY_SPEED, HARD_SPEED, Courses, column_at
from traj_predictor.stages.agent._roads.fan import LEARNED, STEP, Fan, Vehicles
from traj_predictor.stages.agent._roads.traffic import Ahead, Held

TIMES = STEP * np.arange(39)  # from the present to 15.2 s
TOWN_SPEED = 12.0  # m/s on a free road

_CYCLING_SPEED = 5.0  # m/s
_VIGOUR = 0.35  # logarithm of the factor on the acceleration of a mode that is one deviation faster
_TREND_TIME = 0.8  # s in which the network's last acceleration fades
_ACCELERATION = 2.3  # m/s², from rest on a free road
_BRAKING, _HARD_BRAKING, _FULL_BRAKING = 1.5, 3.0, 7.0  # m/s²
_HEADWAY = 0.8  # s behind a leader
_REACTION = 4  # steps before a usual driver who is released moves off


class Drives(NamedTuple):
    """What decides the speeds of P paths."""

    courses: Ints1  # (P,) indices
    starts: Floats1  # (P,) m along them
    speeds: Floats1  # (P,) m/s, now
    learned: Floats2  # (P, LEARNED) m/s in each of the first steps
    cruising: Floats1  # (P,) m/s on a free road
    vigour: Floats1  # (P,) how keen the driver is: a factor on the acceleration
    released: Bools1  # (P,) it waits now, but its signal is green
    stops: Floats1  # (P,) m to go before it must rest; infinite if it need not
    leaders: Ints1  # (P,) the path of the vehicle ahead, or any path if there is none
    gaps: Floats1  # (P,) m by which it can close in on that one; infinite if there is none


@kernel
def drives_of(
    vehicles: Vehicles,
    owners: Ints1,
    fan: Fan,
    choices: Choices,
    first: Ints1,
    held: Held,
    ahead: Ahead,
    limits: Floats1,
) -> Drives:
    """The likeliest paths are at (V,) `first`. The R routes have `owners`, and speed `limits` in m/s."""
    count = len(choices.routes)
    numbers, learned, leaders = np.empty((6, count)), np.empty((count, LEARNED)), np.empty(count, np.int64)
    starts, speeds, cruising, vigour, stops, gaps = (
        numbers[0],
        numbers[1],
        numbers[2],
        numbers[3],
        numbers[4],
        numbers[5],
    )
    released = np.empty(count, np.bool_)
    for path, route in enumerate(choices.routes):
        owner, leader = owners[route], ahead.leaders[route]
        copy_to(learned[path], fan.speeds[route, choices.modes[path]])
        speed, last, gap = vehicles.speeds[owner], learned[path, -1], ahead.gaps[route]
        starts[path], speeds[path], gaps[path], leaders[path] = fan.starts[route], speed, gap, first[leader]
        vigour[path] = math.exp(_VIGOUR * choices.haste[path])
        in_lane = abs(fan.lefts[route, 0, 0]) < 1.2  # or else it is parked
        green, queued = (
            held.released[route] and in_lane,
            gap < 8 and in_lane and vehicles.speeds[leader] > 0.5,
        )
        speeding_up = last > max(learned[path, -3] + 0.15, 1.0)
        # A mode that stops suits a sharp turn best, but that route's first path must show where it leads.
        shows_way = speed > 1 and path != first[owner] and route != choices.routes[path - 1]
        cruising[path] = (last if vigour[path] < 1 else max(speed, last)) * (last > 1)
        if green or queued or speeding_up or shows_way:
            free = _CYCLING_SPEED if vehicles.cyclists[owner] else limits[route]
            cruising[path] = max(cruising[path], free * math.sqrt(vigour[path]))
        released[path] = green and speed < 2 and gap > 4
        stops[path] = held.metres[route] if choices.stopping[path] else math.inf
    return Drives(choices.routes, starts, speeds, learned, cruising, vigour, released, stops, leaders, gaps)


@kernel
def distances(drives: Drives, courses: Courses) -> Floats:
    """(P, T) metres gone at `TIMES`."""
    gone, speeds = np.zeros((len(drives.speeds), len(TIMES))), drives.speeds.copy()
    for step in range(len(TIMES) - 1):
        before, share = speeds.copy(), math.exp((LEARNED - step) * STEP / _TREND_TIME)
        for path, speed in enumerate(before):
            now, leader, cruising = gone[path, step], drives.leaders[path], drives.cruising[path]
            gap, vigour = drives.gaps[path] + gone[leader, step] - now, drives.vigour[path]
            following = math.sqrt(before[leader] ** 2 + 2 * _BRAKING * max(gap - _HEADWAY * speed, 0.0))
            gain = STEP * _ACCELERATION * vigour * max(1 - (speed / max(cruising, 1e-3)) ** 2, 0.0)
            free = min(speed + gain, max(speed, cruising), following)
            if step < LEARNED:
                moves_off = drives.released[path] and step * vigour >= _REACTION
                wanted, column, braking = (
                    max(drives.learned[path, step], free * moves_off),
                    HARD_SPEED,
                    _FULL_BRAKING,
                )
            else:
                trend = (drives.learned[path, -1] - drives.learned[path, -3]) / 2
                wanted = min(
                    share * (speed + trend) + (1 - share) * free, following, gap / STEP + before[leader]
                )
                column, braking = EASY_SPEED, _HARD_BRAKING
            # Half a step's way is added, since the limit is for the step's mean speed.
            limit = column_at(
                courses, drives.courses[path], drives.starts[path] + now + STEP * speed / 2, column
            )
            wanted = min(wanted, max(limit, speed - STEP * braking))
            if drives.stops[path] < math.inf:
                wanted = min(wanted, _stopping(drives.speeds[path], drives.stops[path], speed, now))
            speeds[path] = max(wanted, 0.0)
            gone[path, step + 1] = now + STEP * speeds[path]
    return gone


@helper
def _stopping(first_speed: float, room: float, speed: float, gone: float) -> float:
    """The highest speed for the next step, of one who had to rest within `room` metres."""
    braking, left = max(first_speed**2 / (2 * max(room, 0.1)), _BRAKING), max(room - gone, 0.0)
    return min(math.sqrt(2 * braking * max(left - STEP * speed / 2, left / 4)), left / STEP)
