"""The lanes of a map, how they connect, and which of them are near a place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from traj_predictor.core import lane_edges
from traj_predictor.core._kernels import Floats1, Floats2, Ints1, Ints2, Points1, Points2, kernel
from traj_predictor.core._road_features import RoadFeatures
from traj_predictor.core._scalars import clipped, facing, norm
from traj_predictor.core.arrays import Floats, Ints, Points, as_points, pairs
from traj_predictor.core.limits import MAX_LANES
from traj_predictor.core.polylines import (
    Polylines,
    _direction_on,
    _length_of,
    _Lines,
    _point_on,
    dot,
    parts_of,
)

EDGE_KINDS = ("successor", "predecessor", "left", "right", "crossing")
USUAL_WIDTH = 3.5  # m
MOST_METRES = 50.0 * MAX_LANES  # of all lanes together

_FARTHEST = 1e8  # m
_CANDIDATES = 8  # places that are tried for each point
_WIDEST_ANGLE = np.radians(40)  # between a vehicle and the lane that it is on
_METRES_PER_RADIAN = 6.0  # weighs that angle against the distance
_PIECE_SPACING = 1.0  # m between the points of a divided lane
_MOST_HOPS = 200


@dataclass(frozen=True, eq=False)
class LaneGraph:
    """L lanes for vehicles (at least one), in metres in `frame`. Build one with `connected`."""

    frame: str
    ids: list[str]
    centrelines: list[Floats]  # each (P, 2) float64, in the direction of travel
    widths: Floats  # (L,)
    heights: Floats  # (L, 2): z at the start and at the end
    edges: dict[str, Ints]  # for each of EDGE_KINDS, (E, 2) indices: from a lane to its related lane
    features: RoadFeatures = field(default_factory=RoadFeatures)

    def __len__(self) -> int:
        return len(self.ids)

    @classmethod
    def connected(
        cls,
        frame: str,
        ids: Sequence[str],
        centrelines: Sequence[Floats],
        widths: Floats | None = None,
        heights: Floats | None = None,
        **known: Any,
    ) -> "LaneGraph":
        """`known` has index pairs for `successor`, `left`, `right` or `crossing`; geometry gives others.

        Raises ValueError for lines that cannot be lanes.
        """
        edges: dict[str, Ints] = {
            kind: lane_edges.distinct(np.array(pairs, np.int64).reshape(-1, 2))
            for kind, pairs in known.items()
        }
        graph = cls(
            frame,
            list(ids),
            [np.asarray(line, float) for line in centrelines],
            np.full(len(ids), USUAL_WIDTH) if widths is None else np.asarray(widths, float),
            np.zeros((len(ids), 2)) if heights is None else np.asarray(heights, float),
            edges,
        )
        if not np.abs(np.concatenate(graph.centrelines)).max() < _FARTHEST:
            raise ValueError("a lane's points are not finite, or too far from the origin")
        if graph.lines.lengths.sum() > MOST_METRES:
            raise ValueError(f"the lanes are over {MOST_METRES / 1e3:.0f} km long")
        if "successor" not in edges:
            edges["successor"] = lane_edges.successors(graph.lines)
        edges["predecessor"] = lane_edges.distinct(edges["successor"][:, ::-1])
        for kind, side in (("left", 1), ("right", -1)):
            if kind not in edges:
                edges[kind] = lane_edges.neighbours(graph.lines, graph.widths, side)
        if "crossing" not in edges:
            edges["crossing"] = lane_edges.crossings(graph.lines, edges["successor"])
        return graph

    @cached_property
    def lines(self) -> Polylines:
        """The centrelines, to walk along and to search."""
        return Polylines(self.centrelines)

    def sampled(self, count: int) -> Floats:
        """(L, count, 2): evenly spaced points from each lane's start to its end."""
        return self.lines.sampled(count)

    def divided(self, length: float) -> "LaneGraph":
        """Each lane cut into equal pieces of at most `length` metres, which keep its id."""
        counts = np.ceil(self.lines.lengths / length - 1e-6).astype(int).clip(1)
        lanes, number = parts_of(counts)
        steps = np.linspace(0, 1, int(np.ceil(length / _PIECE_SPACING)) + 1)
        shares = (number[:, None] + steps) / counts[lanes, None]
        points = self.lines.at(lanes[:, None], shares * self.lines.lengths[lanes, None])
        start, end = self.heights[lanes].T[..., None]
        last, inner = np.cumsum(counts) - 1, np.flatnonzero(number)
        before, after = self.edges["successor"].T
        following = [np.stack([inner - 1, inner], 1), np.stack([last[before], (last - counts + 1)[after]], 1)]
        pieces = LaneGraph.connected(
            self.frame,
            [self.ids[lane] for lane in lanes],
            list(points),
            self.widths[lanes],
            start + (end - start) * shares[:, [0, -1]],
            successor=np.vstack(following),
        )
        for kind in ("left", "right"):
            beside = pieces.edges[kind]
            pieces.edges[kind] = beside[lane_edges.among(lanes[beside], self.edges[kind])]
        return pieces

    def nearest(self, points: Floats, count: int, radius: float) -> Ints:
        """(N, count): the lanes whose middles are nearest to (N, 2) points, within a radius; then -1."""
        found = self._middles.query(points, list(range(1, count + 1)), distance_upper_bound=radius)[1]
        return np.where(found < len(self), found, -1)

    def near(self, points: Floats, radius: float) -> Ints:
        """The lanes that pass within a radius of any of (N, 2) points, sorted."""
        found = self.lines.tree.query_ball_point(np.reshape(points, (-1, 2)), radius, return_sorted=False)
        return np.unique(self.lines.marks[0][np.concatenate([[], *found]).astype(np.intp)])

    def distances(self, points: Floats) -> Floats:
        """(...): metres from each of (..., 2) points to the nearest centreline."""
        offsets = self.lines.nearest_places(points.reshape(-1, 2), _CANDIDATES)[3]
        return np.sqrt(dot(offsets, offsets).min(1)).reshape(points.shape[:-1])

    def match(self, points: Floats, headings: Floats) -> tuple[Ints, Floats, Floats]:
        """The (N,) lanes that things at (N, 2) points with (N,) headings drive on, or -1.

        Also returns the (N,) metres along each lane, and the (N, 2) vectors from there to the point.
        """
        lanes, along, directions, offsets = self.lines.nearest_places(points, _CANDIDATES)
        lanes, along, offsets = _matched(
            lanes, along, as_points(directions), as_points(offsets), headings, self.widths
        )
        return lanes, along, pairs(offsets)

    def follow(self, points: Floats, headings: Floats, distances: Floats) -> Floats:
        """(N, T, 2): where things at (N, 2) points with (N,) headings are after (N, T) metres.

        They keep their place across the lane and take the straightest successor. Off the lanes, and past
        their end, they go straight.
        """
        ahead = np.stack([np.cos(headings), np.sin(headings)], -1)
        result = points[:, None] + distances[..., None] * ahead[:, None]
        first, start, offsets = self.match(points, headings)
        on = first >= 0
        result[on] = self.follow_from(first[on], start[on], offsets[on], distances[on])
        return result

    def follow_from(self, first: Ints, start: Floats, offsets: Floats, distances: Floats) -> Floats:
        """As `follow`, for N things that `match` has found on a lane."""
        return pairs(_followed(self.lines._table, self._onward, first, start, as_points(offsets), distances))

    @cached_property
    def _middles(self) -> Any:
        return cKDTree(self.sampled(3)[:, 1])

    @cached_property
    def _onward(self) -> Ints:
        """(L,): each lane's successor that turns least, or -1."""
        before, after = self.edges["successor"].T
        ends = self.lines.directions(np.arange(len(self)), self.lines.lengths)
        order = np.argsort(dot(ends[before], ends[after]).round(6), kind="stable")
        onward = np.full(len(self), -1)
        onward[before[order]] = after[order]  # the last one stays
        return onward


@kernel
def _matched(
    lanes: Ints2, along: Floats2, directions: Points2, offsets: Points2, headings: Floats1, widths: Floats1
) -> tuple[Ints, Floats, Points]:
    """The best of each thing's (N, K) `nearest_places`."""
    count = len(headings)
    chosen, metres, vectors = np.full(count, -1), np.empty(count), np.empty(count, np.complex128)
    for row in range(count):
        least, best, back = math.inf, 0, facing(-headings[row])
        for slot, lane in enumerate(lanes[row]):
            turn = math.acos(clipped((directions[row, slot] * back).real, -1.0, 1.0))
            distance = norm(offsets[row, slot])
            cost = distance + _METRES_PER_RADIAN * turn
            if turn < _WIDEST_ANGLE and distance < 0.6 * widths[lane] and cost < least:
                least, best, chosen[row] = cost, slot, lane
        metres[row], vectors[row] = along[row, best], offsets[row, best]
    return chosen, metres, vectors


@kernel
def _followed(
    lines: _Lines, onward: Ints1, first: Ints1, start: Floats1, offsets: Points1, distances: Floats2
) -> Points:
    points = np.empty(distances.shape, np.complex128)
    for row in range(len(first)):
        offset = offsets[row] * _direction_on(lines, first[row], start[row]).conjugate()
        for step, distance in enumerate(distances[row]):
            lane, along = first[row], start[row] + offset.real + distance
            for _ in range(_MOST_HOPS):
                if not along > _length_of(lines, lane) or onward[lane] < 0:
                    break
                lane, along = onward[lane], along - _length_of(lines, lane)
            beyond = along - clipped(along, 0.0, _length_of(lines, lane))
            aside = complex(beyond, offset.imag) * _direction_on(lines, lane, along)
            points[row, step] = _point_on(lines, lane, along) + aside
    return points
