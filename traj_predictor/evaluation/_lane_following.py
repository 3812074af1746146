"""A baseline that follows the published rules of Autoware's map_based_prediction, with its default settings.

It shares our lane matching, routes and crosswalk paths. Tied branches are ranked straightest first.
"""

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points, pairs
from traj_predictor.core.health import Health
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import planar
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.pipeline.settings import Settings
from traj_predictor.stages._paths import slots_of
from traj_predictor.stages.agent._long_paths import LongPredictions, steps_to
from traj_predictor.stages.agent._road_users import MOTOR_VEHICLES, RoadUsers
from traj_predictor.stages.agent._roads.courses import CourseStore, points_beside, projections
from traj_predictor.stages.agent._roads.crossings import Crosswalks, People
from traj_predictor.stages.agent._roads.routes import RouteFinder
from traj_predictor.stages.agent.stage import AgentStage
from traj_predictor.stages.stage import Moment

LANE_FOLLOWING = "lane-following"

_WIDEST, _WIDEST_CYCLIST = 0.785, 0.6  # rad
_STANDING = 1.0  # m/s
_HORIZON, _CONTROL_TIME = 15.0, 5.0  # s of a route, and of settling into it
_OFFSET, _YAW = 0.5, np.radians(5)  # m and rad that weigh a lane
_DRIFT, _DRIFT_SAMPLES = 0.29, 10  # m towards a border within a second, which shows a lane change

_Paths = tuple[Ints, Floats, Points]
"""Each of P paths' track, weight and (P, T) metres in the map's frame."""


class LaneFollower(AgentStage):
    """Constant speed along every route. The tracker's velocity is used, or else the Kalman filter's."""

    def __init__(self, settings: Settings, lanes: LaneGraph | None, health: Health) -> None:
        super().__init__(None, settings.agent, settings.frames, health, lanes=lanes)
        self._finder = RouteFinder(lanes) if lanes else None
        self._store = CourseStore(lanes) if lanes else None
        self._crosswalks = Crosswalks(lanes) if lanes and lanes.features.crosswalks else None

    def _predict(self, moment: Moment[GroundTracks]) -> GroundPredictions | None:
        return self.long_trajectories(self._agent_settings.step, self._times[-1])

    def long_trajectories(self, step: float, horizon: float) -> LongPredictions | None:
        if (answer := self.trajectories()) is None:
            return None
        (filtered, users), times = answer, step * np.arange(1, steps_to(horizon, step) + 1)
        count, (turn, shift) = len(filtered), (1, 0) if self.map_pose is None else planar(self.map_pose)
        given, own = users.velocities[:count] @ (1, 1j), np.diff(filtered.points[:, 0, :2], axis=1)[:, 0]
        velocities = np.where(np.isnan(given), own @ (1, 1j) / filtered.step, given) / turn
        past = (users.samples[:count] @ (1, 1j) - shift) / turn
        parts: list[_Paths] = [(np.arange(count), np.ones(count), past[:, -1:] + velocities[:, None] * times)]
        if self.map_pose is not None and count:
            driven = self._driven(users, past, velocities, times)
            parts[0][1][driven[0]] = 0
            parts += [driven, *self._crossed(users, driven[0], past[:, -1], velocities, times)]
        rows, weights, paths = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((-weights.round(9), rows))
        cells = rows[order], slots_of(rows[order])
        probabilities = np.zeros((count, cells[1].max(initial=0) + 1))
        points = np.zeros((*probabilities.shape, len(times), 2))
        probabilities[cells], points[cells] = weights[order], pairs(paths[order] * turn + shift)
        changes = {
            "step": step,
            "models": [LANE_FOLLOWING] * count,
            "probabilities": probabilities / probabilities.sum(1, keepdims=True),
            "points": points,
            "covariances": np.zeros((*points.shape[:3], 3)),
        }
        return LongPredictions(**vars(filtered) | changes, rises=np.zeros(points.shape[:3]))

    def _driven(self, users: RoadUsers, past: Points, velocities: Points, times: Floats) -> _Paths:
        assert self._finder is not None and self._store is not None
        labels, speeds = np.array(users.labels[: len(past)]), np.abs(velocities)
        own = np.flatnonzero(np.isin(labels, [*MOTOR_VEHICLES, "cyclist"]))
        widest = np.where(labels[own] == "cyclist", _WIDEST_CYCLIST, _WIDEST)
        routes = self._finder.routes(
            past[own, -1], velocities[own], widest, speeds[own] * _HORIZON, np.ones(len(own), bool)
        )
        rows, changes = own[routes.owners], routes.changes_lane
        if not len(rows):
            return rows, np.zeros(0), np.zeros((0, len(times)), complex)
        courses, indices = self._store.courses(routes.chains()), np.arange(len(rows))
        starts, left, ahead, widths = projections(courses, routes.along, past[rows, -1])
        earlier = projections(courses, starts - speeds[rows], past[rows, -1 - _DRIFT_SAMPLES])[1]
        local = velocities[rows] / ahead
        weights = 1 / ((left / _OFFSET) ** 2 + (np.angle(local) / _YAW) ** 2 + 1e-6)
        for mine in np.split(indices, np.flatnonzero(np.diff(rows)) + 1):
            best = mine[(weights[mine] * ~changes[mine]).argmax()]
            drift = left[best] - earlier[best]
            side = np.sign(drift) * (abs(drift) > _DRIFT and drift * left[best] > 0)
            towards = np.where(side * left[mine] < 0, 1.0, 0.0) if side else 0.3
            weights[mine] = np.where(
                changes[mine], weights[best] * towards, weights[mine] * (0.9 if side else 1)
            )

        room, drifted = (
            np.maximum((widths - users.sizes[rows, 1]) / 2 - 0.5, 0),
            left + local.imag * _CONTROL_TIME / 2,
        )
        target = np.clip(drifted, -room, room) * np.clip(1 - (np.abs(drifted) - room) / (widths / 2), 0, 1)
        share = np.minimum(times / _CONTROL_TIME, 1)
        aside = left[:, None] + (target - left)[:, None] * share**3 * (10 - 15 * share + 6 * share**2)
        aside += local.imag[:, None] * _CONTROL_TIME * share * (1 - share) ** 3 * (1 + 3 * share)
        paths = points_beside(courses, indices, starts, starts[:, None] + speeds[rows, None] * times, aside)[
            0
        ]
        return rows, weights, np.where(speeds[rows, None] < _STANDING, past[rows, -1:], paths)

    def _crossed(
        self, users: RoadUsers, driven: Ints, places: Points, velocities: Points, times: Floats
    ) -> list[_Paths]:
        rows = np.setdiff1d(
            np.flatnonzero(np.isin(users.labels[: len(places)], [PEDESTRIAN, "cyclist"])), driven
        )
        if self._crosswalks is None or self._lanes is None or self._moment is None or not len(rows):
            return []
        people, time = People(rows, list(map(str, rows)), places[rows], velocities[rows]), self._moment.time
        signals = self._signals.at(time, self._agent_settings.signal_timeout)
        fences = self._lanes.features.fences[..., :2] @ (1, 1j)
        crossing = self._crosswalks.crossings(people, fences, signals, time, {})[0]
        return [(crossing.rows, np.ones(len(crossing.rows)), crossing.at(times).points)] if crossing else []
