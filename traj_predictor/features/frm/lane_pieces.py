"""A map cut into pieces of similar length, and the choice of those that matter to a vehicle."""

import math
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import Ints1, Ints2, Points1, helper, kernel
from traj_predictor.core._on_lanes import followed
from traj_predictor.core._scalars import copy_to, dot, empty_ranking, facing, keep_least, norm, rounded
from traj_predictor.core._squares import Squares, some_nearest
from traj_predictor.core.arrays import Ints, Points, pairs
from traj_predictor.core.lanes import EDGE_KINDS, LaneGraph
from traj_predictor.features.frm._ways import way_distances
from traj_predictor.features.frm.windows import HORIZON, VehicleFeatures, _forward, forward_directions

_ANCHORS = np.array([0.1, 0.5, 0.9])  # fractions of a vehicle's path, around which pieces are looked up
_RADIUS = 30.0  # m around an anchor
_SPURT = 10.0  # m that a vehicle may get further than at its present speed
_BESIDE = 6.0  # m from a centreline, within which a vehicle probably faces along it


class _Pieces(NamedTuple):
    """P pieces. The links of the piece `p` are those from `starts[p]` up to `starts[p + 1]`."""

    middles: Squares
    directions: Points1  # (P,)
    starts: Ints1  # (P + 1,)
    targets: Ints1  # the piece that each link leads to
    bits: Ints1  # its kinds


class LanePieces:
    """Every look-up is in the map's frame, and takes no longer on a large map."""

    def __init__(self, lanes: LaneGraph, features: VehicleFeatures) -> None:
        self._lanes = lanes
        self._graph = lanes.divided(features.piece_length)
        self._slots = features.lanes
        self.points = self._graph.sampled(3) @ (1, 1j)  # (P, 3) complex m
        chords = self.points[:, 2] - self.points[:, 0]
        directions = chords / np.maximum(np.abs(chords), 1e-9)
        kinds = [self._graph.edges[kind] for kind in EDGE_KINDS]
        first, second = np.vstack(kinds).T
        links, link_of = np.unique(first * len(self.points) + second, return_inverse=True)
        bits = np.repeat(1 << np.arange(len(kinds)), list(map(len, kinds)))
        self._pieces = _Pieces(
            Squares.of(self.points[:, 1], _RADIUS / 2),
            directions,
            np.searchsorted(links // len(self.points), np.arange(len(self.points) + 1)),
            links % len(self.points),
            np.bincount(link_of, bits, len(links)).astype(np.int64),
        )
        origin = np.zeros(1, complex)
        self.hinted(origin, origin, origin)  # builds the search tree

    def around(self, positions: Points, velocities: Points, hints: Points) -> tuple[Ints, Points]:
        """The (N, L) pieces that matter most to each vehicle, then -1; and the hints, with 0 set by the lane.

        Positions in m, velocities in m/s and `VehicleWindows.hints` are (N,) complex.
        """
        hints = self.hinted(positions, velocities, hints)
        return _chosen(self._pieces, positions, velocities, hints, self._slots), hints

    def hinted(self, positions: Points, velocities: Points, hints: Points) -> Points:
        """The hints that `around` returns."""
        if (unknown := hints == 0).any():
            hints = hints.astype(complex)
            hints[unknown] = self._headings(positions[unknown], velocities[unknown])
        return hints

    def ways(self, positions: Points, velocities: Points, hints: Points) -> Points:
        """(N, P) `LocalLanes.ways`, for vehicles as `around` takes them."""
        forward = forward_directions(velocities, hints)
        points, on_lane = followed(self._lanes._roads, positions, forward, way_distances(np.abs(velocities)))
        return np.where(on_lane[:, None], points - points[:, :1], np.nan)

    def edges(self, chosen: Ints) -> Ints:
        """(N, L, L) `LocalLanes.edges` among the (N, L) chosen pieces."""
        return _edges(self._pieces, chosen)

    def _headings(self, positions: Points, velocities: Points) -> Points:
        """(N,) complex: the direction of the lane at (N,) complex positions, or 0 where there is none."""
        directions, offsets = (
            part @ (1, 1j) for part in self._graph.lines.nearest_places(pairs(positions), 8)[2:]
        )
        agreement = np.clip((directions * velocities.conj()[:, None]).real, -1, 1)
        best = np.arange(len(positions)), (np.abs(offsets) - 2 * agreement).round(4).argmin(1)
        return np.where(np.abs(offsets[best]) < _BESIDE, directions[best], 0)


@kernel
def _chosen(pieces: _Pieces, positions: Points1, velocities: Points1, hints: Points1, count: int) -> Ints:
    chosen = np.empty((len(positions), count), np.int64)
    asked_by = np.full(len(pieces.directions), -1, np.int32)
    distances, near = np.empty(len(asked_by)), np.empty(len(asked_by), np.int64)
    for row, position in enumerate(positions):
        forward, way = _forward(velocities[row], hints[row]), HORIZON * norm(velocities[row]) + _SPURT
        costs, best = empty_ranking(count, math.inf)
        for share in _ANCHORS:
            anchor = position + forward * (way * share)
            for piece in near[: some_nearest(pieces.middles, anchor, _RADIUS, count, distances, near)]:
                if asked_by[piece] != row:
                    asked_by[piece], turn = row, forward.conjugate()
                    cost = _cost(
                        (pieces.middles.points[piece] - position) * turn, pieces.directions[piece] * turn, way
                    )
                    keep_least(
                        costs, best, rounded(cost, 1e-4) + 1e-12 * piece, piece
                    )  # a tie goes to the first
        copy_to(chosen[row], best)
    return chosen


@helper
def _cost(place: complex, ahead: complex, way: float) -> float:
    """In m, of a piece in the frame of a vehicle that may go `way` metres."""
    beyond = max(-3 - place.real, 0.0) + max(place.real - way, 0.0)
    # A lane to one side is of use if it leads on that way, as after a turn.
    usual = facing(1.3 * math.atan(place.imag / (max(place.real, 0.0) + 4)))
    return norm(complex(beyond, 0.5 * place.imag)) + 0.05 * norm(place) + 5 * (1 - dot(ahead, usual))


@kernel
def _edges(pieces: _Pieces, chosen: Ints2) -> Ints:
    edges = np.zeros((*chosen.shape, chosen.shape[1]), np.uint8)
    slots = np.full(len(pieces.directions) + 1, -1, np.int16)  # by piece; the last one is for -1
    for row, own in enumerate(chosen):
        for slot, piece in enumerate(own):
            slots[piece] = slot
        for slot, piece in enumerate(own):
            for link in range(pieces.starts[piece], pieces.starts[piece + 1]):  # none for -1
                if slots[pieces.targets[link]] >= 0:
                    edges[row, slot, slots[pieces.targets[link]]] = pieces.bits[link]
        for piece in own:
            slots[piece] = -1
    return edges
