"""A constant-velocity Kalman filter for evenly sampled histories."""

import numpy as np

from traj_predictor.core.arrays import Floats, Ints


class KalmanFilter:
    """Filters each coordinate alone, with white-noise acceleration.

    With an even step the gains depend only on a history's length, so the filter runs once, here,
    and a prediction is a weighted sum of the samples.
    """

    def __init__(
        self, step: float, steps: int, times: Floats, *, noise: float, acceleration: float, speed: float
    ) -> None:
        """Prepare for up to `steps` samples, `step` seconds apart, and (F,) future times in seconds.

        The rest are standard deviations in the caller's unit of length: of a sample, of the change
        of speed in one second, and of a new track's speed.
        """
        motion = np.array([[1, step], [0, 1]])
        drift = acceleration**2 * np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]])
        self._ahead = np.stack([np.ones_like(times), times], -1)  # (F, 2): state to position
        self._weights = np.zeros((steps + 1, 2, steps))  # by length: samples to state
        self._spread = np.zeros((steps + 1, len(times)))
        weights = np.array([[1.0], [0.0]])
        covariance = np.diag([noise**2, speed**2])
        for length in range(1, steps + 1):
            self._weights[length, :, -length:] = weights
            variance = ((self._ahead @ covariance) * self._ahead).sum(-1)
            self._spread[length] = np.sqrt(variance + acceleration**2 * times**3 / 3)
            weights, covariance = motion @ weights, motion @ covariance @ motion.T + drift
            gain = covariance[:, :1] / (covariance[0, 0] + noise**2)
            weights = np.hstack([weights - gain * weights[0], gain])
            covariance = covariance - gain * covariance[0]

    def state(self, history: Floats, lengths: Ints) -> Floats:
        """(N, 2, D): the present position and velocity, from (N, steps, D) samples."""
        return self._weights[lengths] @ history

    def predict(self, history: Floats, lengths: Ints) -> Floats:
        """(N, F, D): the future positions."""
        return self._ahead @ self.state(history, lengths)

    def spread(self, lengths: Ints) -> Floats:
        """(N, F): the standard deviation of each future coordinate."""
        return self._spread[lengths]
