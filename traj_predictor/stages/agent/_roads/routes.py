"""Every way that a vehicle can go through the lane graph. Places are complex metres in the map's frame."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import (
    Bools1,
    Floats1,
    Ints1,
    Ints2,
    Points1,
    allocating_helper,
    helper,
    kernel,
)
from traj_predictor.core._on_lanes import WITHIN_LANE, Roads
from traj_predictor.core._scalars import angle, copy_to, falling_order, first_highest, rounded, scale
from traj_predictor.core._squares import nearest
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.polylines import _place_beside

MOST_ROUTES = 10  # of one vehicle, so that each can keep a confidence that planners heed

_PLACES = 16  # on the lanes, that are tried for each vehicle
_OFFSET, _YAW = 0.8, 0.15  # m and rad: how far vehicles usually are from their lane's middle and direction
_LEAST_WEIGHT = 0.01  # of a vehicle's best lane
_BENDING = 0.5  # rad: a branch that turns this much more than another is taken half as often
_LANE_CHANGE, _MOST_CHANGES = 0.05, 2  # its weight against keeping the lane, and how many are listed
_MOST_LANES = 100  # in one route

Chain = bytes
"""Lanes that follow each other, packed, since hundreds are looked up in every frame."""


class Routes(NamedTuple):
    """R routes, sorted by vehicle. Each vehicle's likeliest comes first."""

    owners: Ints1  # (R,) vehicles
    lanes: Ints2  # (R, L), of which the first `counts` hold
    counts: Ints1  # (R,)
    along: Floats1  # (R,) m: where the vehicle is, from the first lane's start
    weights: Floats1  # (R,) how often it is taken, going by the vehicle's pose and the map alone
    changes_lane: Bools1  # (R,)

    def chains(self) -> list[Chain]:
        """Each one's lanes."""
        packed, width, size = (
            self.lanes.tobytes(),
            self.lanes.shape[1] * self.lanes.itemsize,
            self.lanes.itemsize,
        )
        return [
            packed[row * width : row * width + count * size] for row, count in enumerate(self.counts.tolist())
        ]


class _Graph(NamedTuple):
    """L lanes. The edges of the lane `l` are those from `starts[l]` up to `starts[l + 1]`."""

    lengths: Floats1  # (L,) m
    successors: Ints1  # the straightest first
    shares: Floats1  # of each successor
    successor_starts: Ints1
    beside: Ints1
    beside_starts: Ints1


class RouteFinder:
    """For one map."""

    def __init__(self, lanes: LaneGraph) -> None:
        self.lanes, every = lanes, np.arange(len(lanes) + 1)
        ends = as_points(lanes.lines.directions(every[:-1], lanes.lines.lengths))
        before, after = lanes.edges["successor"].T
        odds = 1 + np.exp(-((np.angle(ends[after] * ends[before].conj()) / _BENDING) ** 2) / 2)
        shares = (odds / np.bincount(before, odds)[before]).round(6)
        order = np.lexsort((-shares, before))
        beside = np.vstack([lanes.edges["left"], lanes.edges["right"]])
        own, others = beside[np.argsort(beside[:, 0], kind="stable")].T.copy()
        self._graph = _Graph(
            lanes.lines.lengths,
            after[order],
            shares[order],
            np.searchsorted(before[order], every),
            others,
            np.searchsorted(own, every),
        )

    def routes(
        self, places: Points, directions: Points, widest: Floats, reaches: Floats, may_change: Bools
    ) -> Routes:
        """For N vehicles, which may be turned `widest` rad from a lane and go `reaches` metres.

        A vehicle that is on no lane has no route.
        """
        routes, order = _routes(
            self.lanes._roads, self._graph, places, directions, widest, reaches, may_change
        )
        routes = routes._replace(lanes=routes.lanes[:, : routes.counts[order].max(initial=1)])
        return Routes._make(each[order] for each in routes)


@helper
def yaw_between(lane: complex, travel: complex) -> float:
    """Radians to the left. An unknown direction of travel, 0, suits any lane."""
    return angle(travel * lane.conjugate()) if travel else 0.0


def lanes_of(chain: Chain) -> list[int]:
    """Unpacked."""
    return np.frombuffer(chain, np.int64).tolist()


@lru_cache(maxsize=4096)
def continues(earlier: Chain, later: Chain) -> bool:
    """Whether a vehicle on the earlier chain is on the later one, as far as both go."""
    first, second = lanes_of(earlier), lanes_of(later)
    if second[0] not in first:
        first, second = second, first
    rest = first[first.index(second[0]) :] if second[0] in first else []
    return bool(rest) and rest[: len(second)] == second[: len(rest)]


@allocating_helper
def _places(roads: Roads, point: complex, travel: complex, widest: float) -> tuple[Ints, Floats, Floats]:
    """The (K,) lanes and metres of the places near a vehicle, and how well it suits each. The best has 1."""
    lanes, metres, weights = np.zeros(_PLACES, np.int64), np.zeros(_PLACES), np.zeros(_PLACES)
    for slot, mark in enumerate(nearest(roads.marks.squares, point, roads.reach, _PLACES)):
        lane, ahead = roads.marks.lines[mark], roads.marks.directions[mark]
        yaw = abs(yaw_between(ahead, travel))
        if mark >= 0 and yaw < widest:
            along, offset = _place_beside(roads.lines, roads.marks, mark, point)
            offset *= ahead.conjugate()
            if abs(offset.imag) < WITHIN_LANE * roads.widths[lane] and abs(offset.real) < 0.7:
                cost = (offset.imag / _OFFSET) ** 2 + (yaw / _YAW) ** 2 + 10 * offset.real**2
                lanes[slot], metres[slot], weights[slot] = lane, along + offset.real, (1 + cost / 4) ** -3
    scale(weights, 1 / max(weights[first_highest(weights)], 1e-30))
    return lanes, metres, weights


@kernel
def _routes(
    roads: Roads,
    graph: _Graph,
    places: Points1,
    travel: Points1,
    widest: Floats1,
    reaches: Floats1,
    may_change: Bools1,
) -> tuple[Routes, Ints]:
    """`MOST_ROUTES` rows for each vehicle, and the order of those that hold."""
    room, found = len(places) * MOST_ROUTES, 0
    owners, counts, order = np.empty(room, np.int64), np.full(room, 1), np.empty(room, np.int64)
    chains, changes = np.empty((room, _MOST_LANES), np.int64), np.zeros(room, np.bool_)
    routes = Routes(owners, chains, counts, np.empty(room), np.empty(room), changes)
    for row, place in enumerate(places):
        first = row * MOST_ROUTES
        lanes, along, weights = _places(roads, place, travel[row], widest[row])
        count = _begin(graph, routes, first, lanes, along, weights, may_change[row])
        ended = _grow(graph, routes, first, count, reaches[row])
        odds = np.empty(len(ended))
        for index, route in enumerate(ended):
            odds[index], owners[route] = routes.weights[route], row
        for index in falling_order(odds):
            order[found] = ended[index]
            found += 1
    return routes, order[:found]


@allocating_helper
def _begin(
    graph: _Graph, routes: Routes, first: int, lanes: Ints, along: Floats, weights: Floats, may_change: bool
) -> int:
    """Start one vehicle's routes at the row `first`, from its (K,) places. Gives their number."""
    on, slots, count = np.full(len(lanes), -1), falling_order(weights), 0
    for index, slot in enumerate(slots):
        if weights[slot] > _LEAST_WEIGHT and not _is_among(lanes[slot], on):
            on[index] = lanes[slot]
    # At a joint a vehicle is on both lanes, and the earlier one leads to all the others; but not in a ring.
    for in_ring in (False, True):
        for index, lane in enumerate(on if count == 0 else on[:0]):
            if lane >= 0 and count < MOST_ROUTES and (in_ring or not _follows(graph, lane, on)):
                routes.lanes[first + count, 0], routes.along[first + count] = lane, along[slots[index]]
                routes.weights[first + count] = weights[slots[index]]
                count += 1
    if count and may_change:
        lane, most = routes.lanes[first, 0], min(count + _MOST_CHANGES, MOST_ROUTES)
        share = routes.along[first] / max(graph.lengths[lane], 1e-9)
        for other in graph.beside[graph.beside_starts[lane] : graph.beside_starts[lane + 1]]:
            if count < most and not _is_among(other, on) and not _follows(graph, other, on):
                routes.lanes[first + count, 0], routes.along[first + count] = (
                    other,
                    share * graph.lengths[other],
                )
                routes.weights[first + count], routes.changes_lane[first + count] = _LANE_CHANGE, True
                count += 1
    return count


@allocating_helper
def _grow(graph: _Graph, routes: Routes, first: int, count: int, reach: float) -> Ints:
    """Extend and fork the routes from the row `first` on. Gives their rows in the order of ending."""
    metres, ended, done = np.full(MOST_ROUTES, math.inf), np.empty(MOST_ROUTES, np.int64), 0
    for slot in range(count):
        metres[slot] = graph.lengths[routes.lanes[first + slot, 0]] - routes.along[first + slot]
    while done < count:
        slot = _next_to_grow(routes, first, metres)
        row, gone = first + slot, metres[slot]
        length, weight = routes.counts[row], routes.weights[row]
        last = routes.lanes[row, length - 1]
        start, stop = graph.successor_starts[last], graph.successor_starts[last + 1]
        if not gone < reach or start == stop or length >= _MOST_LANES:
            ended[done], metres[slot] = row, math.inf
            done += 1
            continue
        for edge in range(start, min(stop, start + 1 + MOST_ROUTES - count)):
            if edge > start:
                slot, count = count, count + 1
            fork, lane = first + slot, graph.successors[edge]
            copy_to(routes.lanes[fork, :length], routes.lanes[row, :length])
            routes.lanes[fork, length], routes.counts[fork] = lane, length + 1
            routes.along[fork], routes.changes_lane[fork] = routes.along[row], routes.changes_lane[row]
            routes.weights[fork], metres[slot] = weight * graph.shares[edge], gone + graph.lengths[lane]
    return ended[:count]


@helper
def _next_to_grow(routes: Routes, first: int, metres: Floats) -> int:
    """The nearest fork comes first, and those after a lane change last. An ended route has no `metres`."""
    best, least = 0, (math.inf, 0.0, 0.0)
    for slot, gone in enumerate(metres):
        if gone < math.inf:
            key = 1.0 * routes.changes_lane[first + slot], rounded(gone, 1e-6), -routes.weights[first + slot]
            if key < least:
                best, least = slot, key
    return best


@helper
def _follows(graph: _Graph, lane: int, others: Ints) -> bool:
    """Whether it is a successor of another of these lanes, among which -1 is none."""
    for other in others:
        after = graph.successors[graph.successor_starts[other] : graph.successor_starts[other + 1]]
        if other >= 0 and other != lane and _is_among(lane, after):
            return True
    return False


@helper
def _is_among(lane: int, lanes: Ints) -> bool:
    found = False
    for each in lanes:
        found |= each == lane
    return found
