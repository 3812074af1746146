"""Vehicles' paths along every route. The likeliest one changes only on evidence."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from traj_predictor.core._kernels import Changed, Floats1, Floats2, kernel
from traj_predictor.core._road_features import Signals
from traj_predictor.core.arrays import Floats, Ints, as_points
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.stages.agent._roads.choices import chosen
from traj_predictor.stages.agent._roads.courses import Courses, CourseStore, points_beside
from traj_predictor.stages.agent._roads.driving import TIMES, TOWN_SPEED, distances, drives_of
from traj_predictor.stages.agent._roads.fan import LEARNED, STEP, Vehicles, asides, fan_of
from traj_predictor.stages.agent._roads.paths import MapPaths
from traj_predictor.stages.agent._roads.routes import Chain, RouteFinder, Routes, continues
from traj_predictor.stages.agent._roads.traffic import held_by_signals, vehicles_ahead

_WIDEST, _WIDEST_CYCLIST = 0.785, 0.6  # rad from a lane's direction, as in Autoware
_LEAST_REACH = 40.0  # m
_CHANGING_SPEED = 2.0  # m/s from which lane changes are listed
_STEADY_STEP = 20  # that of 8 s
_SLEW = 15.0  # m/s at which the likeliest path's end may slide along its route
_MEMORY = 1.0  # s


class Likeliest(NamedTuple):
    """What is remembered of a vehicle's likeliest path."""

    time: int  # ns
    chain: Chain
    place: complex  # m: where the vehicle was
    metres: float  # that it would go in 8 s
    speed: float  # m/s, then


@dataclass(frozen=True)
class Routed:
    """P paths along courses, at `TIMES`."""

    rows: Ints  # (P,) tracks, never falling; each track's first path is its likeliest
    sources: Ints  # (P,) modes
    probabilities: Floats  # (P,)
    courses: Courses
    indices: Ints  # (P,) of the courses
    along: Floats  # (P, T) m
    aside: Floats  # (P, T) m to the left
    signalled: Ints  # the tracks that a signal holds or releases

    def at(self, times: Floats) -> MapPaths:
        """At (T,) rising times in seconds."""
        shares = _shares(tuple(times.tolist()))
        paths = points_beside(
            self.courses, self.indices, self.along[:, 0], self.along @ shares, self.aside @ shares
        )
        return MapPaths(self.rows, self.sources, self.probabilities, *paths)


class Router:
    """For one map."""

    def __init__(self, lanes: LaneGraph) -> None:
        self._lines, self._finder, self._store = lanes.lines, RouteFinder(lanes), CourseStore(lanes)
        self._limits = np.array(
            [lanes.features.speed_limits.get(lane, TOWN_SPEED) for lane in range(len(lanes))]
        )

    def routed(
        self, vehicles: Vehicles, keys: list[str], signals: Signals, time: int, before: dict[str, Likeliest]
    ) -> tuple[Routed | None, dict[str, Likeliest]]:
        """The paths of those that are on a lane, at `time` ns, and what to remember by the tracks' `keys`."""
        before = {key: each for key, each in before.items() if time - each.time <= _MEMORY * 1e9}
        vehicles, routes, firsts = self._on_lanes(vehicles)
        if not len(vehicles.rows):
            return None, before
        keys, owners, chains = [keys[row] for row in vehicles.rows.tolist()], routes.owners, routes.chains()
        courses, lanes, earlier = self._store.courses(chains), routes.lanes[:, 0], list(map(before.get, keys))
        fan = fan_of(vehicles, routes, courses, as_points(self._lines.at(lanes, routes.along)))
        stop_lines = map(self._store.stop_lines, chains)
        held = held_by_signals(
            stop_lines, fan.starts, vehicles.speeds[owners], vehicles.sizes[owners, 0], signals
        )
        as_before = [
            (last := earlier[owner]) is not None and continues(last.chain, chain)
            for owner, chain in zip(owners.tolist(), chains, strict=True)
        ]
        choices, first = chosen(fan, held, vehicles.probabilities, firsts, np.array(as_before))
        ahead = vehicles_ahead(
            routes, firsts[:-1], fan.lefts[firsts[:-1], 0, 0], vehicles.sizes, self._lines.lengths
        )
        gone = distances(
            drives_of(vehicles, owners, fan, choices, first, held, ahead, self._limits[lanes]), courses
        )

        places = vehicles.points[:, 0, 0].tolist()
        gone[first] = _steadied(gone[first], places, earlier, time)
        ends = gone[first, _STEADY_STEP - 1 : _STEADY_STEP + 1].tolist()
        now = {
            key: Likeliest(time, chains[route], place, last, (last - previous) / STEP)
            for key, route, place, (previous, last) in zip(
                keys, choices.routes[first].tolist(), places, ends, strict=True
            )
        }
        paths = Routed(
            rows=vehicles.rows[owners[choices.routes]],
            sources=choices.modes,
            probabilities=choices.probabilities,
            courses=courses,
            indices=choices.routes,
            along=fan.starts[choices.routes, None] + gone,
            aside=asides(fan, choices.routes, choices.modes, gone),
            signalled=vehicles.rows[owners[held.released | (held.probabilities > 0)]],
        )
        return paths, before | now

    def _on_lanes(self, vehicles: Vehicles) -> tuple[Vehicles, Routes, Ints]:
        """The V that have routes, those routes, and the (V + 1,) rows at which each one's begin."""
        routes = self._finder.routes(
            vehicles.points[:, 0, 0],
            vehicles.directions,
            np.where(vehicles.cyclists, _WIDEST_CYCLIST, _WIDEST),
            np.maximum(vehicles.speeds * TIMES[-1], _LEAST_REACH),
            (vehicles.speeds > _CHANGING_SPEED) & ~vehicles.cyclists,
        )
        rows = np.flatnonzero(np.bincount(routes.owners))
        routes = routes._replace(owners=rows.searchsorted(routes.owners))
        firsts = routes.owners.searchsorted(np.arange(len(rows) + 1))
        return Vehicles._make(each[rows] for each in vehicles), routes, firsts


def _steadied(gone: Floats, places: list[complex], earlier: list[Likeliest | None], time: int) -> Floats:
    """(V, T) metres, of which those after the network's own change only slowly from frame to frame."""
    shifts, ends = np.zeros(len(gone)), gone[:, _STEADY_STEP].tolist()
    for row, (place, last) in enumerate(zip(places, earlier, strict=True)):
        if last is not None:
            seconds = (time - last.time) * 1e-9
            change = ends[row] - (last.metres - abs(place - last.place) + last.speed * seconds)
            shifts[row] = min(max(change, -_SLEW * seconds), _SLEW * seconds) - change
    _shift_ends(gone, shifts)
    return gone


@kernel
def _shift_ends(gone: Changed[Floats2], shifts: Floats1) -> None:
    for row, shift in enumerate(shifts):
        learned = gone[row, LEARNED]
        shrinking = max(shift / (max(gone[row, _STEADY_STEP] - learned, 0.0) + 1e-9), -1.0)
        for step in range(LEARNED, gone.shape[1]):
            share = min((step - LEARNED) / (_STEADY_STEP - LEARNED), 1.0)
            later = max(gone[row, step] - learned, 0.0)
            gone[row, step] += later * shrinking if shift < 0 else shift * share**2 * (3 - 2 * share)


@cache
def _shares(times: tuple[float, ...]) -> Floats:
    """(len(TIMES), T) weights: smooth between `TIMES`, and straight on past them."""
    smooth, straight = (make_interp_spline(TIMES, np.eye(len(TIMES)), k=k)(times) for k in (2, 1))
    return np.where(np.less(times, TIMES[-1]), smooth.T, straight.T)
