"""The networks' modes, held to the road: one frame's plan, which gives paths at any times."""

import cmath
import math
from dataclasses import dataclass, field, replace

import numpy as np

from traj_predictor.core._kernels import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Points1,
    Points3,
    kernel,
)
from traj_predictor.core._road_features import Signals
from traj_predictor.core._scalars import add_to, copy_to, direction, dot, facing, index_within, norm
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points, pairs
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import planar
from traj_predictor.stages._paths import slots_of
from traj_predictor.stages.agent._road_users import MOTOR_VEHICLES, RoadUsers
from traj_predictor.stages.agent._roads import fences
from traj_predictor.stages.agent._roads.confidence import HEEDED, led_by_first, merged
from traj_predictor.stages.agent._roads.crossings import Crossing, Crosswalks, People, Reasons
from traj_predictor.stages.agent._roads.driving import TIMES
from traj_predictor.stages.agent._roads.fan import LEARNED, STEP, Vehicles
from traj_predictor.stages.agent._roads.paths import MapPaths
from traj_predictor.stages.agent._roads.standing import at_rest, kept_at_rest, odds_at_rest
from traj_predictor.stages.agent._roads.vehicles import Likeliest, Routed, Router
from traj_predictor.stages.ground.modes import Modes, _rows

_CYCLIST = "cyclist"
_ROLLING = 1.0  # m/s from which the direction of travel counts, and not the tracker's heading
_REVERSING = 3.0  # m/s: a faster vehicle that faces backwards has a wrong heading
_FENCE_REACH = 60.0  # m
_CROSSING_SPREAD = 0.35  # m/s


@dataclass(frozen=True)
class Plan:
    """What the road adds to the modes of one frame's N tracks."""

    places: Points  # (N,) m in the map's frame
    undecided: Ints  # the vehicles that stand, of which nothing says whether they will stay
    pose: tuple[complex, complex] = (1, 0)  # the turn and the shift from the map's frame to the tracks'
    routed: Routed | None = None
    crossing: Crossing | None = None
    walkers: Ints = field(default_factory=lambda: np.zeros(0, np.intp))  # the rows that fences stop
    fences: Points = field(default_factory=lambda: np.zeros((0, 2), complex))

    def applied(
        self, modes: Modes, times: Floats, merge_distance: float, *, starts: bool
    ) -> tuple[Modes, Floats]:
        """The new ranked modes at (T,) times in seconds, and their (N, M, T) metres above the present height.

        Each track's first mode stays the likeliest, and new modes that end together are merged. With
        `starts`, the undecided keep the network's modes: that is not for planners that heed every path.
        """
        rises: Floats = np.zeros(modes.points.shape[:3])
        changed = np.zeros(len(rises), bool)
        if not starts:
            modes = kept_at_rest(modes, np.isin(np.arange(len(rises)), self.undecided))
        if self.routed:
            paths = self.routed.at(times)
            paths = paths.without(self.undecided) if starts and len(self.undecided) else paths
            changed[paths.rows] = True
            others = replace(modes, probabilities=modes.probabilities * ~changed[:, None])
            modes, rises = self._added(others, rises, paths, 0 * times)
        if self.crossing:
            paths, own = self.crossing.at(times), (modes.probabilities > 0).sum(1, keepdims=True)
            changed[paths.rows] = True
            modes, rises = self._added(modes, rises, paths, _CROSSING_SPREAD * times)
            weights, rows = modes.probabilities, np.unique(paths.rows)
            floors = HEEDED * (weights > 0) * (np.arange(weights.shape[1]) >= own)
            weights[rows] = led_by_first(weights[rows], floors[rows])
        if len(self.fences):
            points, (turn, shift) = modes.points.copy(), self.pose
            for row in self.walkers.tolist():
                on_map = (points[row] @ (1, 1j) - shift) / turn
                points[row] = pairs(fences.held_back(self.places[row], on_map, self.fences) * turn + shift)
            modes = replace(modes, points=points)
        return merged(modes, rises, changed, merge_distance)

    def _added(
        self, modes: Modes, rises: Floats, paths: MapPaths, deviations: Floats
    ) -> tuple[Modes, Floats]:
        """Copies with the paths after each track's own modes, wider than their sources by (T,) metres."""
        slots, (turn, shift) = slots_of(paths.rows) + (modes.probabilities > 0).sum(1)[paths.rows], self.pose
        size = max(modes.probabilities.shape[1], slots.max(initial=0) + 1)
        given = modes.probabilities, as_points(modes.points), _rows(modes.covariances), rises
        paths, added = paths._replace(points=paths.points * turn + shift), np.outer(deviations**2, (1, 0, 1))
        weights, points, covariances, rises = _with_paths(*given, size, paths, slots, added.ravel())
        return Modes(weights, pairs(points), covariances.reshape(*points.shape, 3)), rises


class RoadRules:
    """Remembers likeliest routes and reasons to cross, so that paths change only on evidence."""

    def __init__(self, lanes: LaneGraph | None, times: Floats) -> None:
        """The modes are at (T,) future times in seconds."""
        self._router = Router(lanes) if lanes else None
        self._crosswalks = Crosswalks(lanes) if lanes and lanes.features.crosswalks else None
        self._fences = (lanes.features.fences[..., :2] if lanes else np.zeros((0, 2, 2))) @ (1, 1j)
        self._steps = np.interp(TIMES[: 1 + LEARNED], np.append(0, times), np.arange(1 + len(times)))
        self.forget()

    def forget(self) -> None:
        """Drop what earlier frames showed."""
        self._time: int | None = None
        self._before: tuple[dict[str, Likeliest], Reasons] = ({}, {})
        self._now = self._before

    def plan(
        self,
        modes: Modes,
        users: RoadUsers,
        learned: Bools,
        keys: list[str],
        time: int,
        map_pose: Floats | None,
        signals: Signals,
    ) -> tuple[Modes, Plan]:
        """The modes without unfounded starts, and their plan. Asking again for one `time` ns changes nothing.

        Only the (N,) `learned` tracks are changed. `map_pose` is the lanes' frame in the tracks'.
        """
        if time != self._time:
            self._time, self._before = time, self._now
        count = users.tracked
        labels, headings = np.array(users.labels[:count], object), users.headings[:count]
        motors = np.array([label in MOTOR_VEHICLES for label in labels], bool)
        places = as_points(users.samples[:count, -1])
        paths = _at_steps(as_points(modes.points), places, self._steps)
        velocities: Points = paths[:, 0, 1] / STEP  # the likeliest path has seen through the tracker's noise
        resting = at_rest(places, velocities, headings, places + paths[:, 0, -1], motors) & learned
        if self._router is None or map_pose is None or not count:
            return modes, Plan(places, np.flatnonzero(resting))
        paths[resting], pose = paths[resting, :1], planar(map_pose)
        places, velocities, paths = (places - pose[1]) / pose[0], velocities / pose[0], paths / pose[0]
        speeds, directions, rolling, reversing = _travel(velocities, headings - cmath.phase(pose[0]))
        rows = np.flatnonzero((motors | ((labels == _CYCLIST) & rolling)) & learned & ~reversing)
        routes, (likeliest, reasons) = None, self._before
        if len(rows):
            vehicles = Vehicles(
                rows=rows,
                cyclists=labels[rows] == _CYCLIST,
                sizes=users.sizes[rows],
                directions=directions[rows],
                speeds=speeds[rows],
                probabilities=odds_at_rest(modes.probabilities[rows], resting[rows]),
                points=paths[rows] + places[rows, None, None],
            )
            routes, likeliest = self._router.routed(vehicles, keys, signals, time, likeliest)
        # Beside the lanes a vehicle is parked, and at a signal the signal decides.
        on_route, unsignalled = np.zeros(count, bool), resting.copy()
        if routes:
            on_route[routes.rows], unsignalled[routes.signalled] = True, False
        undecided = np.flatnonzero(on_route & unsignalled)
        resting[undecided] = False
        walkers = np.flatnonzero(((labels == PEDESTRIAN) | (labels == _CYCLIST)) & ~on_route)
        crossing, near = None, self._fences[:0]
        if len(walkers):
            near = fences.nearby(self._fences, places[walkers], _FENCE_REACH) if len(self._fences) else near
            if self._crosswalks:
                people = People(walkers, [keys[row] for row in walkers], places[walkers], velocities[walkers])
                crossing, waiting, reasons = self._crosswalks.crossings(people, near, signals, time, reasons)
                resting[waiting] = True
        self._now = likeliest, reasons
        return kept_at_rest(modes, resting), Plan(places, undecided, pose, routes, crossing, walkers, near)


@kernel
def _at_steps(points: Points3, places: Points1, steps: Floats1) -> Points:
    """(N, M, S) m from (N,) places, on (N, M, T) paths after (S,) steps, which need not be whole."""
    result = np.empty((*points.shape[:2], len(steps)), np.complex128)
    for index, step in enumerate(steps):
        after = index_within(step, points.shape[2] - 1)
        for row, place in enumerate(places):
            for mode in range(points.shape[1]):
                start = points[row, mode, after - 1] if after else place
                result[row, mode, index] = start - place + (step - after) * (points[row, mode, after] - start)
    return result


@kernel
def _travel(velocities: Points1, headings: Floats1) -> tuple[Floats, Points, Bools, Bools]:
    """(N,) each: the speeds in m/s, the `Vehicles.directions`, who rolls, and who reverses."""
    speeds, directions = np.empty(len(headings)), np.empty(len(headings), np.complex128)
    rolling, reversing = np.empty(len(headings), np.bool_), np.empty(len(headings), np.bool_)
    for row, velocity in enumerate(velocities):
        speed, ahead = norm(velocity), 0j if math.isnan(headings[row]) else facing(headings[row])
        speeds[row], reversing[row] = speed, dot(velocity, ahead) < -0.3 and speed < _REVERSING
        rolling[row] = speed > (_ROLLING if ahead else 0.3)
        # A heading that agrees with the motion shows a turn sooner than the path does.
        both = direction(velocity) + ahead * (dot(velocity, ahead) > 0.5 * speed)
        directions[row] = direction(both) if rolling[row] else ahead
    return speeds, directions, rolling, reversing


@kernel
def _with_paths(
    probabilities: Floats2,
    points: Points3,
    covariances: Floats3,
    rises: Floats3,
    size: int,
    new: MapPaths,
    slots: Ints1,
    variances: Floats1,
) -> tuple[Floats, Points, Floats, Floats]:
    """Copies with `size` modes, and P paths in their (P,) rows and slots. Further modes repeat the last."""
    shape, own = (len(points), size, points.shape[2]), points.shape[1]
    odds, paths = np.zeros(shape[:2]), np.empty(shape, np.complex128)
    spreads, heights = np.empty((*shape[:2], len(variances))), np.empty(shape)
    for row in range(len(points)):
        copy_to(odds[row, :own], probabilities[row])
        for mode in range(size):
            copy_to(paths[row, mode], points[row, min(mode, own - 1)])
            copy_to(spreads[row, mode], covariances[row, min(mode, own - 1)])
            copy_to(heights[row, mode], rises[row, min(mode, own - 1)])
    for path, row in enumerate(new.rows):
        odds[row, slots[path]], spread = new.probabilities[path], spreads[row, slots[path]]
        copy_to(paths[row, slots[path]], new.points[path])
        copy_to(heights[row, slots[path]], new.rises[path])
        copy_to(spread, covariances[row, new.sources[path]])
        add_to(spread, variances, 1.0)
    return odds, paths, spreads, heights
