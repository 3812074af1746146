"""The highest speed that keeps the risk low, changed no more often than it must be."""

from collections.abc import Callable

import numpy as np

from traj_predictor.core.arrays import Floats

_SHARES = np.array([1.0, 0.8, 0.6, 0.4, 0.2])  # of the full speed: the limits above a stop
_CLEARLY = 0.7  # of the allowed risk: the limit rises only to a speed that is below this
_FIRST_RISE, _NEXT_RISE = 390_000_000, 190_000_000  # ns for which a higher limit must have been better
_STANDING_SHARE = 0.25  # what it counts to be walked into while standing, against driving into someone
_POWER = 0


class SpeedLimiter:
    """The limit falls at once, and rises one step at a time."""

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
        higher = steps[steps > present].min(initial=full)
        # The full speed is tried too: to get clear of a follower, the limit must pass speeds that are worse.
        speeds = np.unique([full, higher, present, *steps[steps < present]])[::-1]
        risks = risks_at(speeds) if risk is None else np.append(risk, risks_at(speeds[1:]))
        safe = (risks <= self._allowed * (speeds / full) ** _POWER * np.where(speeds > present, _CLEARLY, 1)) & (speeds <= higher)
        risks[-1] *= _STANDING_SHARE
        best = speeds[safe.argmax()] if safe.any() else speeds[::-1][risks[::-1].argmin()]
        if best <= present:
            self.hold(time, float(best) if best < full else np.inf)
        elif time >= self._next_rise:
            self._limit, self._next_rise = float(higher) if higher < full else np.inf, time + _NEXT_RISE
        self._next_rise = min(self._next_rise, time + _FIRST_RISE)  # the clock may have jumped back
        return self._limit
