"""Many scenes of car following at once: Treiber's intelligent driver model, with human lags and whims."""

from collections.abc import Sequence

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.datasets._traffic.drivers import Drivers
from traj_predictor.datasets._traffic.roads import JUNCTION, LENGTH, ONCOMING, Road

STEP = 0.1  # s

_HARDEST = 7.0  # m/s² of braking
_STOP_LINE = JUNCTION - 3.0  # m
_FORESIGHT = 1.6  # s
_FAR = 1e4  # m
_LANE_CHANGE_RATE, _WHIM_RATE = 0.02, 0.03  # per second
_BEND_BRAKING, _BEND_GRIP = 1.2, 2.4  # m/s²: before a bend, and sideways in it


class Driving:
    """The state of S scenes with A agents each. Every array is (S, A) unless said otherwise."""

    def __init__(self, roads: Sequence[Road], drivers: Drivers, rng: np.random.Generator) -> None:
        self._who, self._rng, shape = drivers, rng, drivers.along.shape
        self.along, self.left, self.speeds = drivers.along.copy(), drivers.left.copy(), drivers.speeds.copy()
        self._time = 0.0
        self._accelerations, self._sway, self._drift = np.zeros((3, *shape))
        self._restless = rng.standard_normal(shape)
        self._lanes, self._came_from = drivers.left.copy(), drivers.left.copy()
        self._changed_at, self._whim_until, self._whims = (
            np.full(shape, -99.0),
            np.zeros(shape),
            np.ones(shape),
        )
        self._lane_widths = np.array([[road.width] for road in roads])
        turns = [np.diff(road.headings, append=road.headings[:, -1:]) for road in roads]
        self._curvatures = np.stack(turns)  # (S, 4, LENGTH)
        self._limits = _bend_speeds(self._curvatures)
        self.speeds = np.minimum(self.speeds, self._limits[self._ahead(0)])
        heavy = (drivers.lengths > 7) | (drivers.labels == "cyclist")
        self._power = rng.uniform(1.0, 2.6, shape) * np.where(heavy, 0.55, 1)
        self._comfort, self._lags = rng.uniform(1.2, 3.0, shape), rng.uniform(0.3, 0.9, shape)
        self._time_gaps, self._least_gaps = rng.uniform(0.7, 1.8, shape), rng.uniform(1.2, 3.5, shape)
        self._daring, self._change_times = rng.uniform(0.8, 1.25, shape), rng.uniform(4, 8, shape)
        # Many keep their speed until they must brake this hard, in m/s².
        self._late = rng.uniform(0.5, 2.8, shape) * (rng.random(shape) < 0.6)
        self._unrest = np.exp(rng.uniform(np.log(0.08), np.log(0.6), shape))  # m/s²
        self._moods = rng.uniform(0.8, 4, shape)  # s for which that unrest lasts
        self._red_from = rng.uniform(-15, 15, (shape[0], 1))
        signals = np.array([[road.speed < 22] for road in roads]) & (rng.random((shape[0], 1)) < 0.6)
        self._red_until = self._red_from + rng.uniform(8, 25, (shape[0], 1)) * signals
        same_way = (drivers.routes[:, :, None] == ONCOMING) == (drivers.routes[:, None] == ONCOMING)
        self._meeting = same_way & drivers.present[:, None] & ~np.eye(shape[1], dtype=bool)  # (S, A, A)

    def advance(self) -> None:
        """One step."""
        who, self._time = self._who, self._time + STEP
        gaps = (
            self.along[:, None] - self.along[..., None] - (who.lengths[:, None] + who.lengths[..., None]) / 2
        )
        gap, theirs, expected = self._leaders(gaps)
        limits = np.minimum(self._limits[self._ahead(0)], self._limits[self._ahead(_FORESIGHT)])
        wanted = np.minimum(self._free(limits), self._behind(gap, expected))
        wanted = np.minimum(wanted, self._behind(self._to_red_light(), np.zeros_like(gap)))
        self._restless += self._wander(self._restless, self._moods)
        wanted += self._unrest * self._restless * np.minimum(self.speeds / 3, 1)
        self._accelerations += (wanted.clip(-_HARDEST) - self._accelerations) * STEP / self._lags
        # Whatever the driver misjudged, vehicles do not overlap.
        safe = np.sqrt(theirs**2 + 2 * _HARDEST * np.maximum(gap - 0.5, 0))
        speeds = np.clip(self.speeds + STEP * self._accelerations, 0, safe) * (who.wishes > 0)
        speeds = np.maximum(speeds, self.speeds - STEP * (_HARDEST + 2))
        self._accelerations[speeds == 0] = np.maximum(self._accelerations[speeds == 0], -0.5)
        self.along += (
            STEP
            * (speeds + self.speeds)
            / 2
            / (1 - self._curvatures[self._ahead(STEP / 2)] * self.left).clip(0.4)
        )
        self.speeds = speeds
        self._steer(gaps)

    def _ahead(self, seconds: float) -> tuple[Ints, Ints, Ints]:
        """Indices of the scene, the route and the metre where each will be."""
        metres = (self.along + seconds * self.speeds).astype(int).clip(0, LENGTH - 1)
        return np.arange(len(metres))[:, None], self._who.routes, metres

    def _leaders(self, gaps: Floats) -> tuple[Floats, Floats, Floats]:
        """From (S, A, A) gaps: the metres to the first in the way, its speed, and that speed soon."""
        who = self._who
        reach = (who.widths[:, None] + who.widths[..., None]) / 2 + 0.1
        soon = self.left + 2 * who.crossing
        across = np.minimum(
            np.abs(self.left[:, None] - self.left[..., None]), np.abs(soon[:, None] - self._lanes[..., None])
        )
        together = (who.routes[:, None] == who.routes[..., None]) | (self.along[:, None] < JUNCTION + 8)
        ahead = self.along[:, None] > self.along[..., None]
        gaps = np.where(
            self._meeting & ahead & together & (across < reach + who.crossing[:, None]), gaps, _FAR
        )
        first = np.arange(len(gaps))[:, None], gaps.argmin(2)
        braked = self.speeds + _FORESIGHT * np.minimum(self._accelerations + 0.3, 0)
        return gaps.min(2), self.speeds[first], braked[first].clip(0)

    def _free(self, limits: Floats) -> Floats:
        """m/s² on an empty road. Now and then a driver slows down or halts, which sends waves back."""
        shape = limits.shape
        starting = self._happens(_WHIM_RATE * np.minimum(8 / (self.speeds + 1), 1) ** 2)
        self._whims = np.where(starting, self._rng.uniform(-0.4, 0.9, shape).clip(0), self._whims)
        self._whim_until = np.where(starting, self._time + self._rng.uniform(3, 10, shape), self._whim_until)
        wishes = self._who.wishes * np.where(self._time < self._whim_until, self._whims, 1)
        wishes = np.minimum(wishes, self._daring * limits)
        power = self._power / (1 + (self.speeds / 18) ** 2)
        change = (wishes - self.speeds) / np.where(wishes < self._who.wishes, 1.2, 2 + self.speeds / 3)
        return np.where(wishes > 0, change.clip(-self._comfort, power), -self._comfort)

    def _behind(self, gaps: Floats, theirs: Floats) -> Floats:
        """m/s² behind something at these gaps and speeds."""
        closing, gaps = self.speeds - theirs, np.maximum(gaps, 0.1)
        headway = self._time_gaps + closing / (2 * np.sqrt(self._power * self._comfort))
        wanted = self._power * (1 - ((self._least_gaps + self.speeds * headway.clip(0)) / gaps) ** 2)
        needed = closing.clip(0) ** 2 / (2 * np.maximum(gaps - self._least_gaps - 0.4 * closing, 0.3))
        roomy = gaps > self._least_gaps + 0.6 * self.speeds
        unaware = roomy & (closing > 2) & (needed < self._late) & (self._accelerations > -0.6)
        wanted = np.where(needed > 0.3, np.minimum(wanted, 0), wanted)
        return np.maximum(wanted, np.where(unaware, 0, -1.1 * needed - np.where(roomy, 0.3, 1.5)))

    def _to_red_light(self) -> Floats:
        """Metres, for those who can still stop at it."""
        gaps = _STOP_LINE - self.along - self._who.lengths / 2
        red = (self._red_from < self._time) & (self._time < self._red_until) & (self._who.routes != ONCOMING)
        return np.where(red & (self.speeds**2 < 8 * gaps), gaps + 1.5, _FAR)

    def _steer(self, gaps: Floats) -> None:
        """Change lanes where there is room, sway within them, and walk across."""
        who = self._who
        targets = self._lanes + self._lane_widths * self._rng.choice([-1, 1], self._lanes.shape)
        there = self._meeting & (np.abs(self._lanes[:, None] - targets[..., None]) < 2)
        closing = np.abs(self.speeds[:, None] - self.speeds[..., None])
        apart = np.maximum(gaps, gaps.swapaxes(1, 2)) > 3 + 0.4 * self.speeds[..., None] + closing**2 / 3
        able = (who.leftmost > 0) & (targets > -1) & (targets < who.leftmost + 1) & (apart | ~there).all(2)
        able &= (self._time > self._changed_at + self._change_times) & (self.speeds > 5)
        changing = able & self._happens(np.array(2 * _LANE_CHANGE_RATE))
        self._came_from[changing], self._changed_at[changing] = self._lanes[changing], self._time
        self._lanes[changing] = targets[changing]
        rolling = np.minimum(self.speeds / 5, 1)
        self._changed_at += STEP * (1 - rolling)  # a lane change waits while the vehicle stands
        done = ((self._time - self._changed_at) / self._change_times).clip(0, 1)
        self._drift += rolling * (0.09 * STEP**0.5 * self._rng.standard_normal(done.shape))
        self._drift -= rolling * STEP * (0.5 * self._drift + 0.25 * self._sway)
        self._sway += rolling * STEP * self._drift
        eased = done - np.sin(2 * np.pi * done) / (2 * np.pi)
        self.left = self._came_from + (self._lanes - self._came_from) * eased + self._sway
        self.left += who.crossing * self._time

    def _wander(self, values: Floats, seconds: Floats) -> Floats:
        """One step's change of a unit Gaussian process that forgets in these seconds."""
        return -values * STEP / seconds + np.sqrt(2 * STEP / seconds) * self._rng.standard_normal(
            values.shape
        )

    def _happens(self, rates: Floats) -> Bools:
        return self._rng.random(self.along.shape) < STEP * rates


def _bend_speeds(curvatures: Floats) -> Floats:
    """(..., LENGTH) m/s from which every bend ahead can be reached slowly enough."""
    metres = 2 * _BEND_BRAKING * np.arange(LENGTH)
    squares = _BEND_GRIP / np.maximum(np.abs(curvatures), 1e-4) + metres
    return np.sqrt(np.minimum.accumulate(squares[..., ::-1], -1)[..., ::-1] - metres)
