"""Every way that a vehicle can go through the lane graph. Places are complex metres in the map's frame."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from traj_predictor.core._road_features import STRAIGHT
from traj_predictor.core.arrays import Floats, Ints, Points, pairs
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.polylines import dot, to_the_left

MOST_ROUTES = 10  # of one vehicle, so that each can keep a confidence that planners heed

_SPACING = 1.0  # m between a route's points
_SMOOTHING = (4.0, 4.0, 3.0, 3.0, 2.0)  # m over which a drawn lane's corners are rounded, round by round
_CUTTING = 0.5  # m from the drawn line before each round
_RUN_OUT = 10.0  # m straight on past the last lane, so that rounding keeps its last direction
_PLACES = 16  # on the lanes, that are tried for each vehicle
_OFFSET, _YAW = 0.8, 0.15  # m and rad: how far vehicles usually are from their lane's middle and direction
_LEAST_WEIGHT = 0.01  # of a vehicle's best lane
_BENDING = 0.5  # rad: a branch that turns this much more than another is taken half as often
_LANE_CHANGE = 0.05  # its weight against keeping the lane
_BEND_LENGTHS, _BEND_TIME = (4, 8, 16, 32), 1.0  # m; s that a bend must last in order to slow a vehicle
_MOST_LANES = 100  # in one route
# m/s² sideways in a bend and of braking before it: what drivers choose, and what they seldom exceed.
_EASY, _HARD = (3.0, 1.2), (3.6, 3.5)

Chain = tuple[int, ...]
"""Lanes that follow each other."""


@dataclass(frozen=True)
class Route:
    """One vehicle's way."""

    chain: Chain
    along: float  # m: where the vehicle is, from the first lane's start
    weight: float  # how often it is taken, going by the vehicle's pose and the map alone
    changes_lane: bool


@dataclass(frozen=True)
class Course:
    """The geometry and the rules along a chain."""

    points: Points  # (P,) `_SPACING` apart
    directions: Points  # (P,) of length one
    columns: Floats  # (P, 4): height, width, and the easy and the hard limit of speed for the bends ahead
    starts: list[float]  # m at which each lane begins
    signals: list[tuple[float, str, str]]  # m at each stop line, its signal, and the way taken after it


class RouteFinder:
    """Keeps the courses that were used last."""

    def __init__(self, lanes: LaneGraph) -> None:
        self.lanes = lanes
        self._lengths: list[float] = lanes.lines.lengths.tolist()
        self._beside = _by_lane(np.vstack([lanes.edges["left"], lanes.edges["right"]]))
        self._successors = _by_lane(lanes.edges["successor"])
        self._ends = lanes.lines.directions(np.arange(len(lanes)), lanes.lines.lengths) @ (1, 1j)
        self.course = lru_cache(maxsize=2048)(self._course)
        self._branches = lru_cache(maxsize=8192)(self._ranked_branches)

    def routes(
        self, places: Points, directions: Points, widest: Floats, reaches: Floats, may_change: Sequence[bool]
    ) -> list[list[Route]]:
        """For N vehicles, which may be turned `widest` rad from a lane and go `reaches` metres.

        A vehicle that is on no lane has no route.
        """
        lanes, along, ahead, offsets = self.lanes.lines.nearest_places(pairs(places), _PLACES)
        yaws = np.abs(yaws_between(ahead @ (1, 1j), directions[:, None]))
        aside, beyond = dot(offsets, to_the_left(ahead)), dot(offsets, ahead)
        held = (np.abs(aside) < 0.6 * self.lanes.widths[lanes]) & (np.abs(beyond) < 0.7)
        costs = (aside / _OFFSET) ** 2 + (yaws / _YAW) ** 2 + 10 * beyond**2
        weights = (1 + costs / 4) ** -3 * (held & (yaws < widest[:, None]))
        weights /= np.maximum(weights.max(1, keepdims=True), 1e-30)
        result = []
        for row, order in enumerate(np.argsort(-weights, kind="stable")):
            starts: dict[int, Route] = {}
            for lane, metres, weight in zip(
                *(each[row, order].tolist() for each in (lanes, along + beyond, weights)), strict=True
            ):
                if weight > _LEAST_WEIGHT and lane not in starts:
                    starts[lane] = Route((lane,), metres, weight, False)
            result.append(self._grown(self._first_lanes(starts, may_change[row]), float(reaches[row])))
        return result

    def _first_lanes(self, starts: dict[int, Route], may_change: bool) -> list[Route]:
        """At a joint a vehicle is on both lanes, and the earlier one leads to all the others."""
        later = {after for lane in starts for after in self._successors[lane] if after != lane}
        kept = [route for lane, route in starts.items() if lane not in later] or list(starts.values())
        if kept and may_change:
            (lane,), share = kept[0].chain, kept[0].along / max(self._lengths[kept[0].chain[0]], 1e-9)
            others = [other for other in self._beside[lane] if other not in starts and other not in later]
            kept += [
                Route((other,), share * self._lengths[other], _LANE_CHANGE, True) for other in others[:2]
            ]
        return kept[:MOST_ROUTES]

    def _grown(self, starts: list[Route], reach: float) -> list[Route]:
        """The nearest forks are opened first, and those after a lane change last."""
        waiting = [
            (
                each.changes_lane,
                self._lengths[each.chain[0]] - each.along,
                -each.weight,
                each.chain,
                each.along,
            )
            for each in starts
        ]
        heapq.heapify(waiting)
        done: list[Route] = []
        while waiting:
            changes, metres, weight, chain, along = heapq.heappop(waiting)
            branches = self._branches(chain[-1])[: MOST_ROUTES - len(done) - len(waiting)]
            if metres >= reach or not branches or len(chain) >= _MOST_LANES:
                done.append(Route(chain, along, -weight, changes))
                continue
            for lane, share in branches:
                entry = changes, metres + self._lengths[lane], weight * share, (*chain, lane), along
                heapq.heappush(waiting, entry)
        return sorted(done, key=lambda each: -each.weight)

    def _ranked_branches(self, lane: int) -> list[tuple[int, float]]:
        """The successors and their shares, the straightest first."""
        after = self._successors[lane]
        odds = 1 + np.exp(-((np.angle(self._ends[after] * self._ends[lane].conjugate()) / _BENDING) ** 2) / 2)
        shares = (odds / odds.sum()).round(6).tolist()
        return sorted(zip(after, shares, strict=True), key=lambda each: -each[1])

    def _course(self, chain: Chain) -> Course:
        lanes, features = self.lanes, self.lanes.features
        lengths = lanes.lines.lengths[list(chain)]
        starts = np.cumsum(lengths) - lengths
        metres = _SPACING * np.arange(int((lengths.sum() + _RUN_OUT) / _SPACING))
        part = np.searchsorted(starts, metres, "right") - 1
        rows, along = np.array(chain)[part], metres - starts[part]
        drawn = lanes.lines.at(rows, along) @ (1, 1j)
        drawn += np.maximum(metres - lengths.sum(), 0) * self._ends[chain[-1]]
        points = _driven_line(drawn)
        steps = np.gradient(points)
        sizes = np.abs(steps) + 1e-9
        curvature = _felt_curvature(np.unwrap(np.angle(steps)))
        low, high = lanes.heights[rows].T
        heights = low + (high - low) * np.minimum(along / np.maximum(lengths[part], 1e-9), 1)
        limits = (_speed_limits(metres, curvature, *each) for each in (_EASY, _HARD))
        turns = [features.turns.get(lane, "") for lane in chain]
        signals = [
            (start + line.along, line.signal, next(filter(None, turns[index : index + 2]), STRAIGHT))
            for index, (lane, start) in enumerate(zip(chain, starts.tolist(), strict=True))
            if (line := features.stop_lines.get(lane))
        ]
        columns = np.column_stack([heights, lanes.widths[rows], *limits])
        return Course(points, steps / sizes, columns, starts.tolist(), signals)


class Courses:
    """Many courses, walked at once. Past its ends a course goes straight on."""

    def __init__(self, courses: Sequence[Course]) -> None:
        counts = np.array([len(each.points) for each in courses])
        self._first, self._steps = np.cumsum(counts) - counts, counts - 1
        self._points = np.concatenate([each.points for each in courses])
        self._directions = np.concatenate([each.directions for each in courses])
        self.heights, self.widths, self.easy_speeds, self.hard_speeds = np.concatenate(
            [each.columns for each in courses]
        ).T.copy()

    def rows(self, courses: Ints, along: Floats) -> Ints:
        """(...): the nearest row of the columns for (...) places."""
        steps = np.minimum(np.maximum(along / _SPACING + 0.5, 0), self._steps[courses])
        return self._first[courses] + steps.astype(np.intp)

    def at(self, courses: Ints, along: Floats) -> tuple[Points, Points]:
        """The (...) points and directions at (...) places."""
        steps = np.clip(along / _SPACING, 0, self._steps[courses] - 1e-6)
        whole = steps.astype(np.intp)
        rows, share = self._first[courses] + whole, steps - whole
        points, directions = (
            each[rows] + share * (each[rows + 1] - each[rows]) for each in (self._points, self._directions)
        )
        return points + (along - steps * _SPACING) * directions, directions

    def project(self, courses: Ints, along: Floats, points: Points) -> tuple[Floats, Floats, Points]:
        """For points near these places: metres along, metres to the left, and the course's directions."""
        for _ in range(2):
            middles, directions = self.at(courses, along)
            offsets = (points - middles) * directions.conjugate()
            along = along + offsets.real
        return along, offsets.imag, directions


def yaws_between(lanes: Points, directions: Points) -> Floats:
    """Radians to the left. An unknown direction, 0, suits any lane, whatever the signs of its zeros."""
    return np.angle(directions * lanes.conjugate()) * (directions != 0)


def continues(earlier: Chain, later: Chain) -> bool:
    """Whether a vehicle on the earlier chain is on the later one, as far as both go."""
    if later[0] not in earlier:
        earlier, later = later, earlier
    rest = earlier[earlier.index(later[0]) :] if later[0] in earlier else ()
    return bool(rest) and rest[: len(later)] == later[: len(rest)]


def _by_lane(edges: Ints) -> dict[int, list[int]]:
    related = defaultdict(list)
    for lane, other in edges.tolist():
        related[lane].append(other)
    return related


def _driven_line(drawn: Points) -> Points:
    """Drivers use the lane's width to straighten a centreline's corners and sidesteps."""
    points = drawn
    for metres in _SMOOTHING:
        offsets, margin = points - drawn, int(4 * metres / _SPACING)
        points = drawn + offsets * _CUTTING / np.maximum(np.abs(offsets), _CUTTING)
        padded = np.pad(points, margin, "reflect", reflect_type="odd")
        points = gaussian_filter1d(padded, metres / _SPACING)[margin:-margin]
    return points


def _felt_curvature(yaws: Floats) -> Floats:
    """(P,) per metre. A driver cuts a kink that is short for the speed, so each length has its own say."""
    rows, felt = np.arange(len(yaws)), np.full(len(yaws), 1e-5)
    for length in _BEND_LENGTHS:
        half = round(length / _SPACING / 2)
        own = np.abs(yaws.take(rows + half, mode="clip") - yaws.take(rows - half, mode="clip")) / length
        counts = (own * length**2 > _EASY[0] * _BEND_TIME**2) | (length == _BEND_LENGTHS[-1])
        felt = np.maximum(felt, own * counts)
    return felt


def _speed_limits(metres: Floats, curvature: Floats, sideways: float, braking: float) -> Floats:
    """(P,) m/s from which such braking reaches each later bend slowly enough."""
    energies = sideways / curvature + 2 * braking * metres
    return np.sqrt(np.minimum.accumulate(energies[::-1])[::-1] - 2 * braking * metres)
