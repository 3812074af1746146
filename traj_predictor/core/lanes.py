"""The lanes of a map, how they connect, and which of them are near a place."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from traj_predictor.core import lane_edges
from traj_predictor.core._on_lanes import CANDIDATES, WITHIN_LANE, Roads, followed, matched
from traj_predictor.core._road_features import RoadFeatures
from traj_predictor.core.arrays import Floats, Ints, as_points, pairs
from traj_predictor.core.limits import MAX_LANES
from traj_predictor.core.polylines import (
    Polylines,
    dot,
    parts_of,
)

EDGE_KINDS = ("successor", "predecessor", "left", "right", "crossing")
USUAL_WIDTH = 3.5  # m
MOST_METRES = 50.0 * MAX_LANES  # of all lanes together

_FARTHEST = 1e8  # m
_PAST_MARK = 3.0  # m along a lane
_PIECE_SPACING = 1.0  # m between the points of a divided lane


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
        offsets = self.lines.nearest_places(points.reshape(-1, 2), CANDIDATES)[3]
        return np.sqrt(dot(offsets, offsets).min(1)).reshape(points.shape[:-1])

    def match(self, points: Floats, headings: Floats) -> tuple[Ints, Floats, Floats]:
        """The (N,) lanes that things at (N, 2) points with (N,) headings drive on, or -1.

        Also returns the (N,) metres along each lane, and the (N, 2) vectors from there to the point.
        """
        lanes, along, offsets = matched(self._roads, as_points(points), headings)
        return lanes, along, pairs(offsets)

    def follow(self, points: Floats, headings: Floats, distances: Floats) -> Floats:
        """(N, T, 2): where things at (N, 2) points with (N,) headings are after (N, T) metres.

        They keep their place across the lane and take the straightest successor. Off the lanes, and past
        their end, they go straight.
        """
        return pairs(
            followed(self._roads, as_points(points), np.exp(1j * np.asarray(headings)), distances)[0]
        )

    @cached_property
    def _roads(self) -> Roads:
        reach = WITHIN_LANE * float(np.nanmax(self.widths)) + _PAST_MARK
        return Roads(self.lines._table, self.lines._marks, self.widths, self._onward, reach)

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
