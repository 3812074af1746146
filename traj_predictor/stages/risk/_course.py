"""Where the robot will be, and when: along its plan, or as it moves now."""

from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats, Points, as_points
from traj_predictor.core.plans import Plan
from traj_predictor.core.poses import moved, planar
from traj_predictor.stages._paths import directions, distances_along, dots

_TANGENT_REACH = 0.1  # m to each side, so that a grid planner's steps do not swing the robot
_STANDING = 0.05  # m/s
_ARC_POINTS = 25
_MOST_TURN = np.pi / 2  # rad, after which the present motion goes on straight
# Where a plan passes the robot twice, the pass that continues its progress is nearer by up to so much:
_PREFERENCE = 0.25  # m
_PER_SECOND_AHEAD, _PER_SECOND_BACK = 0.005, 0.05  # m


@dataclass(frozen=True)
class Course:
    """L poses of the robot from now on. It stands at the last one."""

    points: Points  # (L,) m
    yaws: Floats | None  # (L,) rad, without jumps; None if it faces along its way
    times: Floats  # (L,) s from 0, never falling
    heading: complex = 1  # the way it faces if its way shows none

    @property
    def top_speed(self) -> float:
        """In m/s."""
        speeds = np.abs(np.diff(self.points)) / np.maximum(np.diff(self.times), 1e-4)
        return round(float(speeds.max(initial=0)), 4)

    def places(self, times: Floats, limit: float = np.inf) -> Points:
        """(T,) m at (T,) seconds from now, if the robot goes no faster than `limit` m/s."""
        return np.interp(times, self._times_at(limit), self.points)

    def axes(self, times: Floats, limit: float = np.inf) -> Points:
        """(T,): the way that it faces then."""
        own = self._times_at(limit)
        if self.yaws is not None:
            return np.exp(1j * np.interp(times, own, self.yaws))
        distances = distances_along(self.points)
        ends = np.interp(times, own, distances) + np.array([[-_TANGENT_REACH], [_TANGENT_REACH]])
        behind, ahead = np.interp(ends, distances, self.points)
        return directions(ahead - behind + 1e-6 * self.heading)

    def _times_at(self, limit: float) -> Floats:
        if limit == np.inf:
            return self.times
        return np.append(0, np.maximum(np.diff(self.times), np.abs(np.diff(self.points)) / limit).cumsum())


class PlanFollower:
    """Finds the robot on one plan, frame after frame."""

    def __init__(self, plan: Plan, speed: float) -> None:
        """A plan without times is followed at `speed` m/s."""
        self.plan = plan
        points = as_points(plan.points[:, :2])
        self._times = distances_along(points) / speed if plan.times is None else plan.times - plan.times[0]
        self._progress = 0.0  # s along the plan

    def course(self, placing: Floats, robot: Floats | None, horizon: float, age: float) -> Course:
        """The next `horizon` seconds, from the point nearest to the robot, or without it from the first.

        `placing` is the (4, 4) pose of the plan's frame, and `robot` the robot's, in the course's frame.
        The plan is `age` seconds old.
        """
        points, times = as_points(moved(placing, self.plan.points)[:, :2]), self._times
        heading = 1 + 0j
        if robot is not None:
            heading, place = planar(robot)
            self._progress = self._time_nearest(points, place, age)
        first, last = np.searchsorted(times, (self._progress, self._progress + horizon), "right")
        # The point after the horizon stays whole: under a speed limit, the robot does not reach it either.
        later = slice(first, last + 1)

        def from_now(values: Floats) -> Floats:
            return np.append(np.interp(self._progress, times, values), values[later])

        yaws = None
        if self.plan.headings is not None:
            yaws = np.unwrap(from_now(np.unwrap(self.plan.headings))) + np.angle(planar(placing)[0])
        return Course(from_now(points), yaws, np.append(0, times[later] - self._progress), heading)

    def _time_nearest(self, points: Points, place: complex, age: float) -> float:
        if len(points) < 2:
            return 0.0
        moves, offsets, starts, ends = np.diff(points), place - points[:-1], self._times[:-1], self._times[1:]
        squares = dots(moves, moves)
        shares = (dots(offsets, moves) / np.maximum(squares, 1e-12)).clip(0, 1)
        # Where the plan waits, only the clock says how much of the wait is over.
        expected = self._progress if self.plan.times is None else age
        times = np.where(squares > 1e-8, starts + shares * (ends - starts), np.clip(expected, starts, ends))
        ahead = times - expected
        detours = np.minimum(np.maximum(_PER_SECOND_AHEAD * ahead, -_PER_SECOND_BACK * ahead), _PREFERENCE)
        return float(times[(np.abs(offsets - shares * moves) + detours).argmin()])


def present_motion(before: Floats, now: Floats, span: float, horizon: float, speed: float) -> list[Course]:
    """From two (4, 4) poses `span` seconds apart: the same motion kept up, and that way at full speed.

    The full speed is at least `speed` m/s. A robot that stands would start straight ahead.
    """
    (earlier, start), (heading, place) = planar(before), planar(now)
    present, turn = abs(place - start) / span, float(np.angle(heading / earlier))
    if present < _STANDING:
        kept = _arc(place, heading, heading, 0.0, 0.0, horizon)
        spun = np.clip(turn / span * kept.times, -_MOST_TURN, _MOST_TURN)
        return [
            replace(kept, yaws=np.angle(heading) + spun),
            _arc(place, heading, heading, speed, 0.0, horizon),
        ]
    way, curvature = (place - start) / abs(place - start) * np.exp(0.5j * turn), turn / (present * span)
    return [_arc(place, heading, way, each, curvature, horizon) for each in (present, max(present, speed))]


def _arc(
    place: complex, heading: complex, way: complex, speed: float, curvature: float, horizon: float
) -> Course:
    times = np.linspace(0, horizon, _ARC_POINTS)
    turns = np.clip(curvature * speed * times, -_MOST_TURN, _MOST_TURN)
    moves = way * speed * np.diff(times) * np.exp(0.5j * (turns[1:] + turns[:-1]))
    return Course(place + np.append(0, moves.cumsum()), np.angle(heading) + turns, times)
