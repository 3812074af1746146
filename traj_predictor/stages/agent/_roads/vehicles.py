"""Vehicles' paths along every route. The likeliest one changes only on evidence."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import make_interp_spline

from traj_predictor.core._road_features import Signals
from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.stages._paths import slots_of
from traj_predictor.stages.agent._roads.driving import LEARNED, STEP, TIMES, distances
from traj_predictor.stages.agent._roads.fan import Fan, Likeliest, Vehicles
from traj_predictor.stages.agent._roads.paths import MapPaths
from traj_predictor.stages.agent._roads.routes import (
    Courses,
    RouteFinder,
)

_WIDEST, _WIDEST_CYCLIST = 0.785, 0.6  # rad from a lane's direction, as in Autoware
_LEAST_REACH = 40.0  # m
_CHANGING_SPEED = 2.0  # m/s from which lane changes are listed
_STEADY_STEP = 20  # that of 8 s
_SLEW = 15.0  # m/s at which the likeliest path's end may slide along its route
_MEMORY = 1.0  # s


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
        shares, own = _shares(tuple(times.tolist())), self.indices[:, None]
        along = np.maximum.accumulate(np.maximum(self.along @ shares, self.along[:, :1]), 1)
        points, directions = self.courses.at(own, along)
        heights = self.courses.heights[self.courses.rows(own, np.hstack([self.along[:, :1], along]))]
        points += 1j * directions * (self.aside @ shares)
        return MapPaths(self.rows, self.sources, self.probabilities, points, heights[:, 1:] - heights[:, :1])


def routed(
    vehicles: Vehicles, finder: RouteFinder, signals: Signals, time: int, before: dict[str, Likeliest]
) -> tuple[Routed | None, dict[str, Likeliest]]:
    """The paths of those that are on a lane, at `time` ns, and what to remember of them by key."""
    found = finder.routes(
        vehicles.points[:, 0, 0],
        vehicles.directions,
        np.where(vehicles.cyclists, _WIDEST_CYCLIST, _WIDEST),
        np.maximum(vehicles.speeds * TIMES[-1], _LEAST_REACH),
        ((vehicles.speeds > _CHANGING_SPEED) & ~vehicles.cyclists).tolist(),
    )
    before = {key: each for key, each in before.items() if time - each.time <= _MEMORY * 1e9}
    if not any(found):
        return None, before
    vehicles = vehicles.take(np.flatnonzero([len(each) for each in found]))
    fan = Fan(vehicles, [each for each in found if each], finder, signals)
    earlier = [before.get(key) for key in vehicles.keys]
    choices = fan.chosen(earlier)
    routes, modes = choices.routes, choices.modes
    first = np.flatnonzero(slots_of(fan.owners[routes]) == 0)
    gone = distances(fan.drives(choices, first), fan.courses)
    chains, places = [fan.routes[index].chain for index in routes[first]], vehicles.points[:, 0, 0].tolist()
    gone[first] = _steadied(gone[first], places, earlier, time)
    ends = gone[first, _STEADY_STEP - 1 : _STEADY_STEP + 1].tolist()
    now = {
        key: Likeliest(time, chain, place, last, (last - previous) / STEP)
        for key, chain, place, (previous, last) in zip(vehicles.keys, chains, places, ends, strict=True)
    }
    along, aside = fan.starts[routes, None] + gone, fan.aside(routes, modes, gone)
    paths = Routed(
        vehicles.rows[fan.owners[routes]],
        modes,
        choices.probabilities,
        fan.courses,
        routes,
        along,
        aside,
        vehicles.rows[fan.signalled],
    )
    return paths, before | now


def _steadied(gone: Floats, places: list[complex], earlier: list[Likeliest | None], time: int) -> Floats:
    """(V, T) metres, of which those after the network's own change only slowly from frame to frame."""
    shifts = np.zeros((len(gone), 1))
    for row, (place, last) in enumerate(zip(places, earlier, strict=True)):
        if last is not None:
            seconds = (time - last.time) * 1e-9
            change = gone[row, _STEADY_STEP] - (last.metres - abs(place - last.place) + last.speed * seconds)
            shifts[row] = min(max(change, -_SLEW * seconds), _SLEW * seconds) - change
    later = np.maximum(gone - gone[:, LEARNED, None], 0)
    shrunk = later * np.maximum(shifts / (later[:, _STEADY_STEP, None] + 1e-9), -1)
    ramp = np.clip((np.arange(len(TIMES)) - LEARNED) / (_STEADY_STEP - LEARNED), 0, 1)
    return gone + np.where(shifts < 0, shrunk, shifts * ramp**2 * (3 - 2 * ramp))


@cache
def _shares(times: tuple[float, ...]) -> Floats:
    """(len(TIMES), T) weights: smooth between `TIMES`, and straight on past them."""
    smooth, straight = (make_interp_spline(TIMES, np.eye(len(TIMES)), k=k)(times) for k in (2, 1))
    return np.where(np.less(times, TIMES[-1]), smooth.T, straight.T)
