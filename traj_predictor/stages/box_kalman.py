"""The Kalman filter for boxes."""

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.boxes import to_centred, to_corners
from traj_predictor.core.kalman import KalmanFilter
from traj_predictor.features.box_windows import FUTURE_TIMES, STEP

_MAX_GROWTH = 0.4  # of its height per second; faster, a box would reach the camera within the horizon


class BoxKalman:
    """Constant velocity: in the picture, or with a steady camera in the world."""

    def __init__(self, steps: int, steady: bool) -> None:
        """A `steady` camera adds no motion of its own. The noise counts in box heights."""
        noise, acceleration = (0.05, 0.2) if steady else (0.04, 0.6)
        self._steady = steady
        self._centre = KalmanFilter(
            STEP, steps, FUTURE_TIMES, noise=noise, acceleration=acceleration, speed=1.5
        )
        self._size = KalmanFilter(STEP, steps, FUTURE_TIMES, noise=0.04, acceleration=0.03, speed=0.12)

    def path(self, history: Floats, lengths: Ints) -> Floats:
        """(N, F, 4) corners, from (N, T, 4) corners of which the last (N,) are real."""
        boxes = to_centred(history)
        centre, size = self._centre.state(boxes[..., :2], lengths), self._size.state(boxes[..., 2:], lengths)
        present = np.maximum(size[:, 0], boxes[:, -1, 2:] / 2)
        growth = np.clip(size[:, 1, 1:] / present[:, 1:], -_MAX_GROWTH, _MAX_GROWTH)
        start = to_corners(np.concatenate([centre[:, 0], present], 1))
        rate = to_corners(np.concatenate([centre[:, 1], present * growth], 1))
        # A box that grows is coming nearer, and so speeds up in the picture.
        times = FUTURE_TIMES / (1 - self._steady * growth * FUTURE_TIMES)
        return start[:, None] + times[..., None] * rate[:, None]

    def spread(self, history: Floats, lengths: Ints) -> Floats:
        """(N, F): the standard deviation of the centre along either axis."""
        return self._centre.spread(lengths) * (history[:, -1, 3:] - history[:, -1, 1:2])
