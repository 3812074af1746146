"""The highest speed that keeps the risk low, changed no more often than it must be."""

from collections.abc import Callable

import numpy as np

from traj_predictor.core.arrays import Floats

_SHARES = np.array([0.8, 0.6, 0.4, 0.2])  # of the full speed: the limits that are tried
_CLEARLY = 0.7  # of the allowed risk: the limit rises only to a speed that is below this
_HOLD = 0.3  # s after a fall, for which it does not rise
_RISE = 1.0  # of the full speed per second
_STANDING_SHARE = 0.25  # what it counts to be walked into while standing, against driving into someone


class SpeedLimiter:
    """The limit falls at once, and rises gradually."""

    def __init__(self, max_probability: float, stop_speed: float) -> None:
        """`stop_speed` is the lowest limit, in m/s."""
        self._allowed, self._stop = max_probability, stop_speed
        self._limit = np.inf  # m/s
        self._time = self._fell = 0  # ns

    def hold(self, time: int, limit: float) -> float:
        """Fall to a limit in m/s at `time` ns, unless it is lower already. Returns the limit."""
        self._limit, self._time, self._fell = min(limit, self._limit), time, time
        return self._limit

    def update(
        self, time: int, full: float, risk: float | None, risks_at: Callable[[Floats], Floats]
    ) -> float:
        """The limit at `time` ns in m/s; infinite if the `full` speed may be driven.

        `risk` is that at the full speed, if it is known. `risks_at` gives those under (S,) limits.
        """
        last = self._limit
        if time < self._time:  # a new clock, or tracks that come back late
            self._time = self._fell = time
        if full <= self._stop or (last == np.inf and risk is not None and risk <= self._allowed):
            self._limit, self._time = (
                np.inf if risk is not None and risk <= self._allowed else self._stop,
                time,
            )
            return self._limit
        present = min(last, full)
        waited = max(time - max(self._time, self._fell + round(_HOLD * 1e9)), 0) * 1e-9
        higher = min(present + _RISE * full * waited, full)
        lower = _SHARES * full
        speeds = np.unique([full, higher, present, *lower[lower < present], self._stop])[::-1]
        speeds = speeds[speeds >= self._stop]
        risks = risks_at(speeds) if risk is None else np.append(risk, risks_at(speeds[1:]))
        safe = risks <= self._allowed * np.where(speeds > present, _CLEARLY, 1)
        if (reachable := safe & (speeds <= higher)).any():
            chosen = speeds[reachable.argmax()]
        else:  # as when someone follows: slowing down is no help
            risks[-1] *= _STANDING_SHARE
            chosen = min(speeds[len(risks) - 1 - risks[::-1].argmin()], higher)
        self._fell = time if chosen < present else self._fell
        self._limit, self._time = float(chosen) if chosen < full else np.inf, time
        return self._limit
