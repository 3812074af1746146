"""The risk stage: whether the plan will touch someone, whom and when, and how fast the robot may go."""

import math
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._bodies import Footprint
from traj_predictor.core.arrays import Floats, Points, pairs
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.heatmaps import Occupancy, _square_around
from traj_predictor.core.plans import Plan
from traj_predictor.core.poses import Transform
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.core.risk import Contacts, Risk
from traj_predictor.core.schema import setting
from traj_predictor.stages._base import BaseStage, FrameSettings
from traj_predictor.stages._missed import MissedAgents
from traj_predictor.stages.risk._course import Course
from traj_predictor.stages.risk._futures import Futures
from traj_predictor.stages.risk._grid import arrival_grid
from traj_predictor.stages.risk._speed_limit import SpeedLimiter
from traj_predictor.stages.risk._touch import TouchFinder
from traj_predictor.stages.risk._whereabouts import Navigator, UnknownCourseError, Whereabouts

_STEP = 0.2  # s, at most
_REPEAT = 200_000_000  # ns between the answers that say "unknown" while no tracks come
_MOST_CELLS = 1000  # along a side of the grid
_NO_CONTACT = 1e-4  # a lower probability has no time and no place


@dataclass(frozen=True)
class RiskSettings:
    """The risk that the robot's plan touches someone, and the speed limit."""

    radius: float = setting(0.3, "The robot's radius, around `frames.base`", "m", low=0, high=25)
    footprint: tuple[float, ...] = setting(
        (),
        "In place of the radius: x and y of each corner of the robot, in `frames.base`",
        "m",
        low=-50,
        high=50,
    )
    speed: float = setting(
        0.5, "The robot's full speed, at which it follows a plan without times", "m/s", low=0.02, high=70
    )
    horizon: float = setting(3.0, "How far ahead contacts count", "s", low=0.2, high=10)
    max_probability: float = setting(0.2, "The speed limit keeps the risk below this", low=0.001, high=1)
    stop_speed: float = setting(
        0.01, "The speed limit that means stop; for Nav2, 0 would mean no limit", "m/s", low=0.001, high=10
    )
    unknown_speed: float = setting(
        0.1, "The speed limit while the risk is unknown", "m/s", low=0.001, high=70
    )
    tracks_timeout: float = setting(
        1.0, "The risk is unknown once the tracks or the robot's pose are older", "s", low=0.05, high=3600
    )
    plan_timeout: float = setting(
        0.0,
        "The risk is unknown once the plan is older; with 0, a plan holds until the next",
        "s",
        low=0,
        high=3600,
    )
    keep_missed: float = setting(
        1.0, "An agent that the tracker misses counts for this long", "s", low=0, high=3
    )
    grid_size: float = setting(20.0, "Side of the risk grid", "m", low=1, high=200)
    grid_resolution: float = setting(0.2, "Side of one grid cell", "m", low=0.05, high=5)

    def __post_init__(self) -> None:
        Footprint.of(self.radius, self.footprint)


@dataclass(frozen=True)
class _Frame:
    predictions: GroundPredictions
    time: int  # ns: their stamp, or their arrival if they have none
    received: int  # ns


@dataclass(frozen=True)
class _Scene:
    """What the newest known risk was computed from."""

    futures: Futures
    course: Course  # at full speed
    full_speed: float  # m/s


class RiskStage(BaseStage):
    """Ingests trajectories, plans and poses, and answers once for each frame of trajectories."""

    name = "risk"

    def __init__(self, settings: RiskSettings, frames: FrameSettings, health: Health) -> None:
        super().__init__(frames, health)
        if settings.grid_size > _MOST_CELLS * settings.grid_resolution:
            raise InputError(
                f"the risk grid may have {_MOST_CELLS} cells a side: lower risk.grid_size, "
                "or raise risk.grid_resolution"
            )
        self._settings = settings
        self._footprint = Footprint.of(settings.radius, settings.footprint)
        self._times = np.linspace(0, settings.horizon, math.ceil(settings.horizon / _STEP - 1e-6) + 1)
        self._navigator = Navigator(
            self._transforms, frames, settings.speed, settings.tracks_timeout, settings.plan_timeout
        )
        self._limiter = SpeedLimiter(settings.max_probability, settings.stop_speed)
        self._missed: MissedAgents[GroundPredictions] = MissedAgents(settings.keep_missed)
        self._frame: _Frame | None = None
        self._scene: _Scene | None = None
        self._centre = np.zeros(3)  # m: the robot, when the risk was last known
        self._started: int | None = None  # ns: the first call of `overdue`
        self._repeated = 0  # ns: its last answer

    def ingest(self, value: object, received: int = 0) -> bool:
        """Take one value, which arrived at `received` ns. True if there are now new trajectories."""
        if isinstance(value, Transform):
            self._ingest_transform(value, received)
        elif isinstance(value, Plan):
            self._navigator.follow(value)
        elif isinstance(value, GroundPredictions):
            return self._ingest_trajectories(value, received)
        return False

    def predict(self) -> Risk | None:
        """The risk for the newest trajectories; None if there are none yet."""
        if self._frame is None:
            return None
        predictions, time, odometry = self._frame.predictions, self._frame.time, self._transforms.odometry
        if odometry and (delay := (odometry.stamp - time) * 1e-9) > self._settings.tracks_timeout:
            advice = f"the trajectories are {delay:.1f} s behind the odometry"
            return self._failed("stale_tracks", advice, predictions.stamp)
        try:
            robot = self._navigator.whereabouts(predictions.frame, time, self._settings.horizon)
        except UnknownCourseError as error:
            return self._failed(error.fault, error.advice, predictions.stamp)
        return self._assess(predictions, time, robot)

    def overdue(self, now: int) -> Risk | None:
        """An unknown risk, up to five times a second while no trajectories come, at an arrival time in ns."""
        self._started = now if self._started is None else self._started
        silence = now - (self._frame.received if self._frame else self._started)
        if silence <= self._settings.tracks_timeout * 1e9 or 0 <= now - self._repeated < _REPEAT:
            return None
        self._repeated = now
        return self._failed(
            "stale_tracks", f"no trajectories for {silence * 1e-9:.1f} s", self._stamp_at(now)
        )

    def stopped(self, now: int) -> Risk:
        """The unknown risk that a driver leaves behind, at an arrival time in ns."""
        return self._unknown("stopped", self._stamp_at(now))

    def grid(self, risk: Risk) -> Occupancy:
        """For the newest risk: where agents will be when the robot could be there. Empty if it is unknown."""
        size, resolution = self._settings.grid_size, self._settings.grid_resolution
        corner, count = _square_around(self._centre, size, resolution)
        cells: Floats = np.zeros(count * count)
        if scene := self._scene:
            here = complex(*self._centre[:2])
            along = (np.arange(count) + 0.5) * resolution
            offsets = (complex(*corner) - here + along + 1j * along[:, None]).astype(np.complex64).ravel()
            places = scene.course.places(self._times) - here
            cells = arrival_grid(scene.futures, offsets, resolution, places, self._times, scene.full_speed)
        origin = np.append(corner, self._centre[2])
        return Occupancy(risk.stamp, risk.frame, origin, resolution, cells.reshape(count, count))

    @property
    def _tracks_frame(self) -> str | None:
        return self._frame.predictions.frame if self._frame else None

    def _start_afresh(self, after: float) -> None:
        super()._start_afresh(after)
        self._navigator.forget_plan_after(after)

    def _stamp_at(self, now: int) -> int:
        """An arrival time by the clock of the tracks, both in ns."""
        if self._frame is None:
            return self._newest.get("odometry", now)
        return self._frame.time + now - self._frame.received

    def _failed(self, fault: str, cause: str, stamp: int) -> Risk:
        self.health.report(fault, f"the risk is unknown: {cause}")
        return self._unknown(fault, stamp)

    def _unknown(self, fault: str, stamp: int) -> Risk:
        self._scene = None
        limit = self._limiter.hold(max(stamp, self._newest.get("tracks", 0)), self._settings.unknown_speed)
        return Risk(stamp, self._tracks_frame or self._frames.base, limit, limited=True, unknown=fault)

    def _ingest_trajectories(self, predictions: GroundPredictions, received: int) -> bool:
        numbers = (
            predictions.probabilities,
            predictions.points,
            predictions.covariances,
            predictions.positions,
        )
        if not (predictions.step > 0 and all(np.isfinite(each.sum()) for each in numbers)):
            self.health.report("bad_trajectories", "dropped trajectories whose numbers are not finite")
            return False
        time = predictions.stamp or (received if self._frame and not self._frame.predictions.stamp else 0)
        if not self._accepts_frame(time):
            return False
        self._frame = _Frame(predictions, time, received)
        self._missed.add(time, predictions)
        return True

    def _assess(self, predictions: GroundPredictions, time: int, robot: Whereabouts) -> Risk:
        times, fastest = self._times, robot.at_full_speed
        here, full = complex(robot.course.points[0]), max(fastest.top_speed, self._settings.stop_speed)
        free = max(full, self._settings.speed)  # m/s: also where the plan is slow, or has ended
        reach = free * times[-1] + self._footprint.reach
        futures = Futures.of([(0.0, predictions), *self._missed.kept()], times, here, reach)
        places, axes = robot.course.places(times) - here, robot.course.axes(times)
        finder = TouchFinder(futures, self._footprint, complex(axes[0]))

        def risks_at(limits: Floats) -> Floats:
            drives = np.array([fastest.places(times, limit) for limit in limits]) - here
            if self._footprint.is_disc:
                return finder.by_drive(drives, np.ones_like(drives))
            return finder.by_drive(drives, np.array([fastest.axes(times, limit) for limit in limits]))

        by_agent = finder.by_agent_and_step(places, axes)
        probabilities = 1 - np.prod(1 - by_agent, 0)
        known = float(probabilities[-1]) if fastest is robot.course else None
        limit = self._limiter.update(time, full, known, risks_at)
        height = self._ground_near(predictions) if robot.height is None else robot.height
        self._scene = _Scene(futures, fastest, free)
        self._centre = np.array([here.real, here.imag, height])
        return Risk(
            stamp=predictions.stamp,
            frame=predictions.frame,
            speed_limit=limit if limit < np.inf else free,
            limited=limit < np.inf,
            step=float(times[1]),
            probabilities=probabilities,
            path=np.column_stack([pairs(places + here), np.full(len(times), height)]),
            headings=np.angle(axes),
            contacts=_contacts(futures, by_agent, times, places, here),
            missing_inputs=robot.missing_inputs,
        )

    def _ground_near(self, predictions: GroundPredictions) -> float:
        """Its z in metres, for a robot whose pose is unknown."""
        return float(np.median(predictions.positions[:, 2]) if len(predictions) else self._centre[2])


def _contacts(futures: Futures, by_agent: Floats, times: Floats, places: Points, here: complex) -> Contacts:
    """From each agent's (N, T) probability of contact until each step, and the robot's (T,) places."""
    order = np.argsort(-by_agent[:, -1].round(6), kind="stable")
    by_agent, rows = by_agent[order], np.arange(len(order))
    halves = by_agent[:, -1] / 2
    steps = (by_agent >= halves[:, None]).argmax(1)
    reached, before = by_agent[rows, steps], by_agent[rows, np.maximum(steps - 1, 0)]
    when = (times[steps] - times[1] * (reached - halves) / np.maximum(reached - before, 1e-12)).clip(0)
    when[by_agent[:, -1] < _NO_CONTACT] = np.nan
    return Contacts(
        ids=[futures.ids[row] for row in order],
        probabilities=by_agent[:, -1],
        times=when,
        places=pairs(np.interp(when, times, places.real) + 1j * np.interp(when, times, places.imag) + here),
        positions=pairs(futures.positions[order] + here),
        missed=futures.missed[order],
    )
