"""When an id has moved too far to be the same object, as when a tracker swaps or reuses it."""

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.boxes import centres

_WALKER_SPEED, _VEHICLE_SPEED = 10.0, 70.0  # m/s
LEAP_MARGIN, _MAX_LEAP_MARGIN = 1.5, 8.0  # m, for an exact track and for the noisiest


def box_leaps(before: Floats, after: Floats, seconds: Floats, width: int) -> Bools:
    """(N,) for (N, 4) corners, (N,) seconds apart, in an image this wide. The camera may swing round."""
    reach = 2 * (after[:, 2:] - after[:, :2]).max(1, initial=0) + 1.5 * width * seconds
    return np.hypot(*centres(after - before).T) > reach


def ground_leaps(distances: Floats, seconds: Floats, walking: Bools, deviations: Floats | float = 0) -> Bools:
    """(N,) for (N,) metres covered in (N,) seconds, by positions with these standard deviations in metres."""
    speeds = np.where(walking, _WALKER_SPEED, _VEHICLE_SPEED)
    return distances > speeds * seconds + np.minimum(LEAP_MARGIN + 2 * deviations, _MAX_LEAP_MARGIN)
