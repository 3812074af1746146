"""A map cut into pieces of similar length, and the choice of those that matter to a vehicle."""

import numpy as np

from traj_predictor.core.arrays import Ints, Points, pairs
from traj_predictor.core.lanes import EDGE_KINDS, LaneGraph
from traj_predictor.core.polylines import parts_of
from traj_predictor.features.frm._ways import WAY_POINTS, way_distances
from traj_predictor.features.frm.windows import HORIZON, VehicleFeatures, forward_directions

_ANCHORS = np.array([0.1, 0.5, 0.9])  # fractions of a vehicle's path, around which pieces are looked up
_RADIUS = 30.0  # m around an anchor
_SPURT = 10.0  # m that a vehicle may get further than at its present speed
_BESIDE = 6.0  # m from a centreline, within which a vehicle probably faces along it


class LanePieces:
    """Every look-up is in the map's frame, and takes no longer on a large map."""

    def __init__(self, lanes: LaneGraph, features: VehicleFeatures) -> None:
        self._lanes = lanes
        self._graph = lanes.divided(features.piece_length)
        self._slots = features.lanes
        self.points = self._graph.sampled(3) @ (1, 1j)  # (P, 3) complex m
        chords = self.points[:, 2] - self.points[:, 0]
        self._directions = chords / np.maximum(np.abs(chords), 1e-9)
        kinds = [self._graph.edges[kind] for kind in EDGE_KINDS]
        first, second = np.vstack(kinds).T
        links, link_of = np.unique(first * len(self.points) + second, return_inverse=True)
        bits = np.repeat(1 << np.arange(len(kinds)), list(map(len, kinds)))
        self._bits = np.bincount(link_of, bits, len(links)).astype(np.uint8)
        self._targets = links % len(self.points)
        self._starts = np.searchsorted(links // len(self.points), np.arange(len(self.points) + 1))
        origin = np.zeros(1, complex)
        self.around(origin, origin, origin)  # builds the search trees

    def around(self, positions: Points, velocities: Points, hints: Points) -> tuple[Ints, Points]:
        """The (N, L) pieces that matter most to each vehicle, then -1; and the hints, with 0 set by the lane.

        Positions in m, velocities in m/s and `VehicleWindows.hints` are (N,) complex.
        """
        hints = self.hinted(positions, velocities, hints)
        return self._chosen(positions, velocities, forward_directions(velocities, hints)), hints

    def hinted(self, positions: Points, velocities: Points, hints: Points) -> Points:
        """The hints that `around` returns."""
        if (unknown := hints == 0).any():
            hints = hints.astype(complex)
            hints[unknown] = self._headings(positions[unknown], velocities[unknown])
        return hints

    def ways(self, positions: Points, velocities: Points, hints: Points) -> Points:
        """(N, P) `LocalLanes.ways`, for vehicles as `around` takes them."""
        forward = forward_directions(velocities, hints)
        lanes, along, offsets = self._lanes.match(pairs(positions), np.angle(forward))
        on, ways = (lanes >= 0) & (forward != 0), np.full((len(positions), WAY_POINTS), np.nan, complex)
        distances = way_distances(np.abs(velocities[on]))
        points = self._lanes.follow_from(lanes[on], along[on], offsets[on], distances) @ (1, 1j)
        ways[on] = points - points[:, :1]
        return ways

    def edges(self, chosen: Ints) -> Ints:
        """(N, L, L) `LocalLanes.edges` among the (N, L) chosen pieces."""
        edges = np.zeros((*chosen.shape, self._slots), np.uint8)
        rows, slots = np.nonzero(chosen >= 0)
        if not len(rows):
            return edges
        pieces = chosen[rows, slots]
        keys = rows * len(self.points) + pieces
        order = np.argsort(keys)
        source, number = parts_of(self._starts[pieces + 1] - self._starts[pieces])
        links = self._starts[pieces[source]] + number
        wanted = rows[source] * len(self.points) + self._targets[links]
        target = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
        among = keys[target] == wanted
        edges[rows[source[among]], slots[source[among]], slots[target[among]]] = self._bits[links[among]]
        return edges

    def _headings(self, positions: Points, velocities: Points) -> Points:
        """(N,) complex: the direction of the lane at (N,) complex positions, or 0 where there is none."""
        directions, offsets = (
            part @ (1, 1j) for part in self._graph.lines.nearest_places(pairs(positions), 8)[2:]
        )
        agreement = np.clip((directions * velocities.conj()[:, None]).real, -1, 1)
        best = np.arange(len(positions)), (np.abs(offsets) - 2 * agreement).round(4).argmin(1)
        return np.where(np.abs(offsets[best]) < _BESIDE, directions[best], 0)

    def _chosen(self, positions: Points, velocities: Points, forward: Points) -> Ints:
        way = (HORIZON * np.abs(velocities) + _SPURT)[:, None]
        anchors = positions[:, None] + forward[:, None] * way * _ANCHORS
        found = self._graph.nearest(pairs(anchors.ravel()), self._slots, _RADIUS)
        found = np.sort(found.reshape(len(positions), len(_ANCHORS) * self._slots), 1)
        turn = forward.conj()[:, None]
        places = (self.points[found, 1] - positions[:, None]) * turn
        beyond = np.maximum(-3 - places.real, 0) + np.maximum(places.real - way, 0)
        # A lane to one side is of use if it leads on that way, as after a turn.
        usual = np.exp(-1.3j * np.angle(np.maximum(places.real, 0) + 4 + 1j * places.imag))
        costs = np.hypot(beyond, 0.5 * places.imag) + 0.05 * np.abs(places)
        costs += 5 * (1 - (self._directions[found] * turn * usual).real)
        costs[found < 0] = np.inf
        costs[:, 1:][found[:, 1:] == found[:, :-1]] = np.inf
        order = (
            np.arange(len(found))[:, None],
            np.argsort(costs.round(4), axis=1, kind="stable")[:, : self._slots],
        )
        return np.where(np.isfinite(costs[order]), found[order], -1)
