"""A simulated robot that follows straight plans through recorded crowds, and obeys a speed limit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_predictor.core.arrays import as_points
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Odometry, quaternion
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.datasets.scenes._scene import FRAME
from traj_predictor.evaluation.benchmarks._crowds import TICK, Crowd, stamp_of, straight_plan
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import risk_stage
from traj_predictor.stages.agent.stage import AgentStage

_LENGTHS = (5.0, 10.0)  # m
_ACCELERATION, _BRAKING = 1.0, 1.5  # m/s²
_STANDING = 0.05  # m/s
_WATCHED = 32  # ticks for which the robot stands and watches before it starts
_PATIENCE = 300  # ticks, after which a trip is given up
_CLEAR = 0.5  # m around the robot at the start
_TRIES = 100  # for each trip
_ZONE_DEPTHS = (0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)  # m ahead of where the two would touch
_ZONE_MARGINS = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0)  # m to each side


@dataclass(frozen=True)
class Trip:
    """From one place where people walk to another."""

    crowd: Crowd
    tick: int  # of the start
    start: complex  # m
    goal: complex  # m

    @property
    def way(self) -> complex:
        """The unit vector to the goal."""
        return (self.goal - self.start) / abs(self.goal - self.start)


Driver = Callable[[int, complex, GroundTracks | None], float | None]
"""From a tick, the robot's place and any new tracks to a speed limit in m/s, or None to keep the last."""


def random_trips(crowds: Sequence[Crowd], count: int, radius: float, seed: int) -> list[Trip]:
    """Up to `count`, each of which starts clear of everyone and ends before its recording does."""
    rng, trips = np.random.default_rng(seed), list[Trip]()
    crowds = [crowd for crowd in crowds if crowd.ticks > _WATCHED + _PATIENCE]
    shares = np.array([crowd.ticks - _WATCHED - _PATIENCE for crowd in crowds], float)
    for _ in range(_TRIES * count if crowds else 0):
        crowd = crowds[rng.choice(len(crowds), p=shares / shares.sum())]
        tick, (start, goal) = (
            int(rng.integers(_WATCHED, crowd.ticks - _PATIENCE)),
            rng.choice(crowd.places, 2),
        )
        rows = crowd.rows_at(tick)
        clear = (np.abs(crowd.places[rows] - start) > radius + crowd.radii[rows] + _CLEAR).all()
        if clear and len(rows) and _LENGTHS[0] <= abs(goal - start) <= _LENGTHS[1]:
            trips.append(Trip(crowd, tick, complex(start), complex(goal)))
        if len(trips) == count:
            break
    return trips


def driven(trips: Sequence[Trip], driver_for: Callable[[Trip], Driver], settings: Settings) -> dict[str, Any]:
    """Sums over the trips, and their mean time. One that is given up counts as if its rest were free."""
    moving, standing, seconds, given_up = np.sum(
        [_drive(trip, driver_for(trip), settings) for trip in trips], 0
    )
    return {
        "contacts": int(moving),
        "contacts_standing": int(standing),
        "seconds": seconds / len(trips),
        "given_up": int(given_up),
    }


def _drive(trip: Trip, driver: Driver, settings: Settings) -> tuple[int, int, float, bool]:
    """Contacts that began while the robot moved and while it stood, the seconds, and if it gave up."""
    crowd, full, length = trip.crowd, settings.risk.speed, abs(trip.goal - trip.start)
    gone, speed, limit, contacts, touching = 0.0, 0.0, full, [0, 0], set[int]()
    for tick in range(trip.tick - _WATCHED, trip.tick + _PATIENCE):
        place = trip.start + gone * trip.way
        wanted, answer = min(limit, full), driver(tick, place, crowd.tracks_at(tick))
        limit = limit if answer is None else answer  # it takes effect one tick later
        if tick < trip.tick:
            continue
        rows = crowd.rows_at(tick)
        now = set(
            crowd.scene.ids[
                rows[np.abs(crowd.places[rows] - place) < settings.risk.radius + crowd.radii[rows]]
            ].tolist()
        )
        contacts[speed <= _STANDING] += len(now - touching)
        touching = now
        speed = min(max(wanted, speed - _BRAKING * TICK), speed + _ACCELERATION * TICK)
        gone += speed * TICK
        if gone >= length:
            break
    return (
        contacts[0],
        contacts[1],
        (tick + 1 - trip.tick) * TICK + max(length - gone, 0) / full,
        gone < length,
    )


def blind(_: Trip) -> Driver:
    """Never slows down."""
    return lambda *_: None


def stop_zones(settings: Settings) -> dict[tuple[float, float], Callable[[Trip], Driver]]:
    """By depth and margin in metres: drivers that stop while somebody reaches into a box ahead."""

    def zone(depth: float, margin: float) -> Callable[[Trip], Driver]:
        def limit(trip: Trip, place: complex, tracks: GroundTracks) -> float:
            offsets = (as_points(tracks.positions[:, :2]) - place) / trip.way
            reaches = settings.risk.radius + tracks.extents[:, :2].mean(1) / 2
            inside = (
                (offsets.real > -margin)
                & (offsets.real < reaches + depth)
                & (np.abs(offsets.imag) < reaches + margin)
            )
            return 0.0 if inside.any() else np.inf

        return lambda trip: lambda _, place, tracks: None if tracks is None else limit(trip, place, tracks)

    return {(depth, margin): zone(depth, margin) for depth in _ZONE_DEPTHS for margin in _ZONE_MARGINS}


def predicting(open_agent: Callable[[], AgentStage], settings: Settings, trip: Trip) -> Driver:
    """Obeys the risk stage, which gets the trajectories of a new agent stage, the plan and odometry."""
    agent, risk = open_agent(), risk_stage(settings, Health())
    risk.ingest(straight_plan(trip.start, trip.goal))
    heading = quaternion(0, 0, float(np.angle(trip.way)))

    def limit(tick: int, place: complex, tracks: GroundTracks | None) -> float | None:
        pose = Odometry(stamp_of(tick), FRAME, settings.frames.base, (place.real, place.imag, 0.0), heading)
        agent.ingest(pose)
        risk.ingest(pose)
        if tracks is None or not agent.ingest(tracks) or tick < trip.tick - 2 * trip.crowd.period:
            return None
        answer = risk.predict() if risk.ingest(agent.predict()) else None
        return answer.speed_limit if answer else None

    return limit


def seconds_at(contacts: int, others: Sequence[dict[str, Any]]) -> float | None:
    """The least mean time in which any mix of two of these drivers has so few contacts; None if none has."""
    points = [(each["contacts"], each["seconds"]) for each in others]
    fewer = [point for point in points if point[0] <= contacts]
    mixes = [
        float(np.interp(contacts, (low[0], high[0]), (low[1], high[1])))
        for low in fewer
        for high in points
        if high[0] > contacts
    ]
    return min([*mixes, *(seconds for _, seconds in fewer)], default=None)
