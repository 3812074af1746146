"""The agent stage's predictions for motor vehicles."""

import math
import zlib
from dataclasses import replace

import numpy as np

from traj_predictor.core._kernels import Changed, Floats1, Floats2, Floats4, Ints1, Points1, Points2, kernel
from traj_predictor.core._scalars import copy_to, norm
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points, pairs
from traj_predictor.core.health import Health
from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import planar
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.features.frm._bodies import FIXTURES, Bodies
from traj_predictor.features.frm._ways import WAY_POINTS, completed_ways, relevant_neighbours
from traj_predictor.features.frm.lane_pieces import LanePieces
from traj_predictor.features.frm.windows import (
    FUTURE_TIMES,
    HISTORY_STEPS,
    HORIZON,
    MIN_HISTORY_STEPS,
    ON_LANES,
    STEP,
    LocalLanes,
    VehicleWindows,
    chosen_neighbours,
    filtered_motion,
    forward_directions,
)
from traj_predictor.stages.agent._road_users import MOTOR_VEHICLES, RoadUsers
from traj_predictor.stages.agent._stopping import Surroundings, stopped_in_time
from traj_predictor.stages.agent.answer import Answer, Retiming, sound_rows
from traj_predictor.stages.agent.extrapolation import SPAN, carried_on
from traj_predictor.stages.agent.networks import VehicleNetwork
from traj_predictor.stages.ground.modes import Modes

_YOUNG = 8  # steps: a shorter history is made this long with the tracker's velocity
_SAME_VEHICLE = 2.0  # m: a track this near to the ego vehicle is taken to be it
_LAST_POINTS = round(SPAN / STEP) * np.arange(-2, 1) - 1


class VehiclePredictor:
    """Runs FRM on the tracks of its classes. Every road user, and the ego vehicle, can be a neighbour."""

    def __init__(
        self,
        network: VehicleNetwork,
        lanes: LaneGraph | None,
        times: Floats,
        merge_distance: float,
        health: Health,
    ) -> None:
        """Predicts for (T,) future times in seconds."""
        self._network, self.classes = network, frozenset(network.classes)
        self._traffic = network.features.traffic
        self._on_lanes = frozenset(ON_LANES if self._traffic else ())
        if lanes is None:
            self.classes -= self._on_lanes
        self._times = times
        self._lanes = lanes
        self._pieces = LanePieces(lanes, network.features) if lanes else None
        self._retimed = Retiming(FUTURE_TIMES, times[times <= HORIZON + 1e-6])
        self._later = times[times > HORIZON + 1e-6]
        self._merge_distance = merge_distance
        self._health = health

    def has_work(self, tracks: GroundTracks) -> bool:
        """Whether any track is of the model's classes."""
        return not self.classes.isdisjoint(tracks.labels)

    def predict(
        self,
        tracks: GroundTracks,
        samples: Floats,
        sample_counts: Ints,
        ego: Points,
        map_pose: Floats | None,
        *,
        users: RoadUsers | None = None,
        allowed: Bools | None = None,
    ) -> Answer | None:
        """From (N, S, 2) positions 0.1 s apart, of which the last (N,) were seen, and the ego's complex ones.

        `map_pose` is the lanes' frame in the tracks'; None leaves the lanes out. Those that are not
        `allowed` (N,) are only neighbours.
        """
        users = users or _with_ego(RoadUsers.of(tracks, samples, sample_counts), ego)
        rows = self._visible(users, tracks.ids)
        history, lengths = _lengthened(
            as_points(users.samples), users.sample_counts, as_points(users.velocities), rows
        )
        labels = [users.labels[row] for row in rows]
        known = np.array([label in self.classes for label in labels]) & (rows < users.tracked)
        if allowed is not None:
            known[known] = allowed[rows[known]]
        own = np.flatnonzero(known & (lengths >= MIN_HISTORY_STEPS))
        if not len(own):
            return None
        if self._lanes is None:
            self._health.notes["map"] = "no lane map, so vehicles are predicted without lanes: set map.file"
        bodies = Bodies.of(labels, users.sizes[rows], users.headings[rows])
        positions, velocities = filtered_motion(history, lengths)
        hints, ways = self._ways(positions[own], velocities[own], bodies.headings[own], map_pose)
        wanted = np.isfinite(ways[:, 0]) | [labels[row] not in self._on_lanes for row in own]
        own, hints, ways = own[wanted], hints[wanted], ways[wanted]
        if not len(own):
            return None
        lanes, hints = self._lanes_around(positions[own], velocities[own], hints, map_pose)
        forward, count = forward_directions(velocities[own], hints), self._network.features.neighbours
        if self._traffic:
            whole = completed_ways(ways, history[own], lengths[own], forward)
            slots = relevant_neighbours(positions, velocities, own, whole, count)
        else:
            slots = chosen_neighbours(positions, velocities, own, count)
        members, asked = np.column_stack([own, slots]), rows[own]
        modes, influence = self._network.predict(
            VehicleWindows(
                history[members],
                lengths[members] * (members >= 0),
                tracks.covariances[asked],
                hints,
                replace(lanes, ways=ways),
                np.array([zlib.crc32(tracks.ids[row].encode(errors="replace")) for row in asked.tolist()]),
                bodies.take(members),
            )
        )
        # A standing vehicle without a heading has no local frame, so the Kalman filter predicts it.
        valid = sound_rows(self._network.name, modes, influence, self._health) & (forward != 0)
        if not valid.all():
            own, slots, influence, modes = own[valid], slots[valid], influence[valid], modes.take(valid)
        present = tracks.positions[rows[own]], tracks.packed_covariances[rows[own]]
        modes = self._at_times(modes.distinct(self._merge_distance), *present, map_pose)
        if self._traffic:
            around = Surroundings(history[:, -1], positions, velocities, lengths, bodies)
            modes, held = stopped_in_time(modes, self._times, around, own, slots, forward[valid])
            influence = np.maximum(influence, held)
        tracked = (slots >= 0) & (rows[slots] < users.tracked)  # the ego vehicle has no id to publish
        return Answer(self._network.name, rows[own], modes, rows[slots] * tracked, influence * tracked)

    def _visible(self, users: RoadUsers, ids: list[str]) -> Ints:
        """The possible neighbours, sorted by id so that ties do not depend on the tracker's order."""
        labels = users.labels[: users.tracked]
        if self._traffic:
            rows = [row for row, label in enumerate(labels) if label not in FIXTURES]
        else:
            rows = [row for row, label in enumerate(labels) if label in USUAL_SIZES or label in self.classes]
        return np.array(
            [*sorted(rows, key=ids.__getitem__), *range(users.tracked, len(users.labels))], np.intp
        )

    def _ways(
        self, positions: Points, velocities: Points, hints: Points, map_pose: Floats | None
    ) -> tuple[Points, Points]:
        """The hints, with 0 set by the lane, and `LocalLanes.ways`, in the tracks' frame."""
        if self._pieces is None or map_pose is None or not self._traffic:
            return hints, np.full((len(positions), WAY_POINTS), np.nan, complex)
        turn, shift = planar(map_pose)
        motion = (positions - shift) / turn, velocities / turn
        hints = self._pieces.hinted(*motion, hints / turn)
        return hints * turn, self._pieces.ways(*motion, hints) * turn

    def _lanes_around(
        self, positions: Points, velocities: Points, hints: Points, map_pose: Floats | None
    ) -> tuple[LocalLanes, Points]:
        """The lanes and `VehicleWindows.hints`, in the tracks' frame."""
        if self._pieces is None or map_pose is None:
            return LocalLanes.none(len(positions), self._network.features.lanes), hints
        turn, shift = planar(map_pose)
        chosen, hints = self._pieces.around((positions - shift) / turn, velocities / turn, hints / turn)
        lanes = LocalLanes(
            self._pieces.points[chosen] * turn + shift, chosen >= 0, self._pieces.edges(chosen)
        )
        return lanes, hints * turn

    def _at_times(self, modes: Modes, positions: Floats, doubt: Floats, map_pose: Floats | None) -> Modes:
        """Beyond the model's horizon, each path is extrapolated. See `Retiming` for the arrays."""
        whole, first = (
            self._retimed(modes, positions, doubt, len(self._later)),
            len(self._times) - len(self._later),
        )
        ends = as_points(modes.points)[:, :, _LAST_POINTS]
        later = carried_on(ends, self._later - HORIZON, modes.probabilities > 0, self._lanes, map_pose)
        whole.points[:, :, first:] = pairs(later)
        # The variance grows as under a random acceleration.
        _grow(whole.covariances, modes.covariances, doubt, (self._later / HORIZON) ** 3)
        return whole


def _with_ego(users: RoadUsers, ego: Points) -> RoadUsers:
    """With the ego vehicle's (S,) complex positions as a car, unless a vehicle's track is it."""
    driving = users.samples[[label in MOTOR_VEHICLES for label in users.labels], -1] @ (1, 1j)
    if not len(ego) or (np.abs(driving - ego[-1]) <= _SAME_VEHICLE).any():
        return users
    samples = pairs(np.pad(ego.astype(complex), (users.samples.shape[1] - len(ego), 0), "edge"))
    added = {
        "samples": samples,
        "sample_counts": len(ego),
        "headings": np.nan,
        "sizes": USUAL_SIZES["car"][:2],
        "velocities": (np.nan, np.nan),
    }
    columns = {name: np.concatenate([getattr(users, name), np.array([row])]) for name, row in added.items()}
    return RoadUsers(users.tracked, [*users.labels, "car"], **columns)


@kernel
def _lengthened(samples: Points2, counts: Ints1, velocities: Points1, rows: Ints1) -> tuple[Points, Ints]:
    """The (R, 20) histories of some rows, and their lengths. A short one is led back with its velocity."""
    history, lengths = np.empty((len(rows), HISTORY_STEPS), np.complex128), np.empty(len(rows), np.int64)
    for target, row in enumerate(rows):
        copy_to(history[target], samples[row, -HISTORY_STEPS:])
        lengths[target] = length = min(counts[row], HISTORY_STEPS)
        if length < _YOUNG and math.isfinite(norm(velocities[row])):
            for age in range(1, HISTORY_STEPS - length + 1):
                history[target, -length - age] = history[target, -length] - velocities[row] * (STEP * age)
            lengths[target] = _YOUNG
    return history, lengths


@kernel
def _grow(whole: Changed[Floats4], learned: Floats4, doubt: Floats2, factors: Floats1) -> None:
    """Fill in the last (T,) steps of the covariances, as multiples of the last learned ones."""
    for row in range(len(whole)):
        for mode in range(whole.shape[1]):
            for step, factor in enumerate(factors, whole.shape[2] - len(factors)):
                for part in range(3):
                    whole[row, mode, step, part] = learned[row, mode, -1, part] * factor + doubt[row, part]
