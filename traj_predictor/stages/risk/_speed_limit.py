"""The highest speed that keeps the risk low, changed no more often than it must be."""

from collections.abc import Callable

import numpy as np

from traj_predictor.core.arrays import Floats

_SHARES = np.array([1.0, 0.8, 0.6, 0.4, 0.2])  # of the full speed: the limits above a stop
_LEAST_RISE = 0.05  # of the full speed, which may change from frame to frame
_CLEARLY = 0.7  # of the allowed risk: the limit rises only to a speed that is below this
_FIRST_RISE, _NEXT_RISE = 390_000_000, 190_000_000  # ns for which a higher limit must have been better


class SpeedLimiter:
    """The limit falls at once, and rises one step at a time. If no speed is safe, the robot stops."""

    def __init__(self, max_probability: float, stop_speed: float) -> None:
        """`stop_speed` is the lowest limit, in m/s."""
        self._allowed, self._stop = max_probability, stop_speed
        self._limit = np.inf  # m/s
        self._next_rise = 0  # ns: the earliest

    def hold(self, time: int, limit: float) -> float:
        """Fall to a limit in m/s at `time` ns, unless it is lower already. Returns the limit."""
        self._limit, self._next_rise = min(limit, self._limit), time + _FIRST_RISE
        return self._limit

    def update(
        self, time: int, full: float, risk: float | None, risks_at: Callable[[Floats], Floats]
    ) -> float:
        """The limit at `time` ns in m/s; infinite if the `full` speed may be driven.

        `risk` is that at the full speed, if it is known. `risks_at` gives those under (S,) limits.
        """
        if self._limit >= full and risk is not None and risk <= self._allowed:
            self._limit = np.inf
            return self._limit
        if full <= self._stop:
            return self.hold(time, self._stop)
        steps = _SHARES * full
        steps, present = np.append(steps[steps > self._stop], self._stop), min(self._limit, full)
        higher = steps[steps > present + _LEAST_RISE * full].min(initial=full)
        speeds = np.unique([higher, present, *steps[steps < present]])[:0:-1]  # a stop is always allowed
        if risk is not None and present == full:
            speeds = speeds[1:]
        allowed = self._allowed * np.where(speeds > present, _CLEARLY, 1)
        best = speeds[risks_at(speeds) <= allowed].max(initial=0) if len(speeds) else 0
        best = max(best, min(self._stop, present))
        if best == present == full:  # also where the full speed has come down to an earlier limit
            self._limit = np.inf
        elif best <= present:
            self.hold(time, float(best))
        elif time >= self._next_rise:
            self._limit, self._next_rise = float(higher) if higher < full else np.inf, time + _NEXT_RISE
        self._next_rise = min(self._next_rise, time + _FIRST_RISE)  # the clock may have jumped back
        return self._limit
