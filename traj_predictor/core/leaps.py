"""When an id has moved too far to be the same object, as when a tracker swaps or reuses it."""

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.boxes import centres

_WALKER_SPEED, _VEHICLE_SPEED = 10.0, 70.0  # m/s
LEAP_MARGIN, _MAX_LEAP_MARGIN = 1.5, 15.0  # m, for an exact track and for the noisiest
# Multiples of a stated deviation. A lifted vehicle shifts by metres when its box gains or loses a side.
_WALKER_DEVIATIONS, _VEHICLE_DEVIATIONS = 4.0, 10.0
SPEED_SPAN = 0.3  # s over which a track's own speed is measured
_SPEED_FACTOR, _SPEED_ERROR = 1.3, 3.0  # and m/s: that speed is noisy, and out of date
_ACCELERATION = 8.0  # m/s²


def box_leaps(before: Floats, after: Floats, seconds: Floats, width: int) -> Bools:
    """(N,) for (N, 4) corners, (N,) seconds apart, in an image this wide. The camera may swing round."""
    reach = 2 * (after[:, 2:] - after[:, :2]).max(1, initial=0) + 1.5 * width * seconds
    return np.hypot(*centres(after - before).T) > reach


def ground_leaps(
    distances: Floats,
    seconds: Floats,
    walking: Bools,
    deviations: Floats | float = 0,
    speeds: Floats | float = np.nan,
) -> Bools:
    """(N,) for (N,) metres covered in (N,) seconds, by positions with these standard deviations in metres.

    `speeds` in m/s are the tracks' own over `SPEED_SPAN`. Where one is NaN, its class's highest is assumed.
    """
    fastest = np.where(walking, _WALKER_SPEED, _VEHICLE_SPEED)
    reachable = np.fmin(_SPEED_FACTOR * speeds + _SPEED_ERROR + _ACCELERATION * seconds / 2, fastest)
    noise = np.where(walking, _WALKER_DEVIATIONS, _VEHICLE_DEVIATIONS) * deviations
    return distances > reachable * seconds + np.minimum(LEAP_MARGIN + noise, _MAX_LEAP_MARGIN)
