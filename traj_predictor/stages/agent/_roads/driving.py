"""How far vehicles get along their routes: at the network's speeds first, and then as drivers go on."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.stages.agent._roads.routes import Courses

STEP = 0.4  # s
TIMES = STEP * np.arange(39)  # from the present to 15.2 s
LEARNED = 8  # steps that the network's path gives

_TREND_TIME = 0.8  # s in which the network's last acceleration fades
_ACCELERATION = 2.3  # m/s², from rest on a free road
_BRAKING, _HARD_BRAKING, _FULL_BRAKING = 1.5, 3.0, 7.0  # m/s²
_HEADWAY = 0.8  # s behind a leader
_REACTION = 4  # steps before a usual driver who is released moves off


@dataclass(frozen=True)
class Drives:
    """What decides the speeds of N paths."""

    courses: Ints  # (N,) indices
    starts: Floats  # (N,) m along them
    speeds: Floats  # (N,) m/s, now
    learned: Floats  # (N, LEARNED) m/s in each of the first steps
    cruising: Floats  # (N,) m/s on a free road
    vigour: Floats  # (N,) how keen the driver is: a factor on the acceleration
    released: Bools  # (N,) it waits now, but its signal is green
    stops: Floats  # (N,) m to go before it must rest; infinite if it need not
    leaders: Ints  # (N,) the path of the vehicle ahead, or any path if there is none
    gaps: Floats  # (N,) m by which it can close in on that one; infinite if there is none


def distances(drives: Drives, courses: Courses) -> Floats:
    """(N, T) metres gone at `TIMES`."""
    learned, cruising = drives.learned, np.maximum(drives.cruising, 1e-3)
    gone, speeds = np.zeros((len(TIMES), len(learned))), drives.speeds
    trend = (learned[:, -1] - learned[:, -3]) / (2 * STEP)
    braking = np.maximum(speeds**2 / (2 * np.maximum(drives.stops, 0.1)), _BRAKING)
    for step, now in enumerate(gone[:-1]):
        rows = courses.rows(drives.courses, drives.starts + now + STEP * speeds / 2)
        # Half a step's way is taken off, since the limit is for the step's mean speed.
        ahead = np.maximum(drives.gaps + now[drives.leaders] - now - _HEADWAY * speeds, 0)
        following = np.sqrt(speeds[drives.leaders] ** 2 + 2 * _BRAKING * ahead)
        gain = STEP * _ACCELERATION * drives.vigour * np.maximum(1 - (speeds / cruising) ** 2, 0)
        free = np.minimum(np.minimum(speeds + gain, np.maximum(speeds, drives.cruising)), following)
        if step < LEARNED:
            wanted = np.maximum(
                learned[:, step], free * (drives.released & (step * drives.vigour >= _REACTION))
            )
            bend = np.maximum(courses.hard_speeds[rows], speeds - STEP * _FULL_BRAKING)
        else:
            share = np.exp((LEARNED - step) * STEP / _TREND_TIME)
            wanted = np.minimum(share * (speeds + STEP * trend) + (1 - share) * free, following)
            wanted = np.minimum(
                wanted, (drives.gaps + now[drives.leaders] - now) / STEP + speeds[drives.leaders]
            )
            bend = np.maximum(courses.easy_speeds[rows], speeds - STEP * _HARD_BRAKING)
        left = np.maximum(drives.stops - now, 0)
        stopping = np.minimum(
            np.sqrt(2 * braking * np.maximum(left - STEP * speeds / 2, left / 4)), left / STEP
        )
        speeds = np.maximum(np.minimum(np.minimum(wanted, bend), stopping), 0)
        gone[step + 1] = now + STEP * speeds
    return gone.T
