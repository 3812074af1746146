"""The agent stage's predictions for motor vehicles."""

import zlib

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points, pairs
from traj_predictor.core.health import Health
from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import planar
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.features.frm.lane_pieces import LanePieces
from traj_predictor.features.frm.windows import (
    FUTURE_TIMES,
    HISTORY_STEPS,
    HISTORY_TIMES,
    HORIZON,
    MIN_HISTORY_STEPS,
    STEP,
    LocalLanes,
    VehicleWindows,
    chosen_neighbours,
    filtered_motion,
    forward_directions,
)
from traj_predictor.stages.agent._road_users import RoadUsers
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
        self._network, self._classes = network, frozenset(network.classes)
        self._lanes = lanes
        self._pieces = LanePieces(lanes, network.features) if lanes else None
        self._retimed = Retiming(FUTURE_TIMES, times[times <= HORIZON + 1e-6])
        self._later = times[times > HORIZON + 1e-6]
        self._merge_distance = merge_distance
        self._health = health

    def has_work(self, tracks: GroundTracks) -> bool:
        """Whether any track is of the model's classes."""
        return not self._classes.isdisjoint(tracks.labels)

    def predict(
        self,
        tracks: GroundTracks,
        samples: Floats,
        sample_counts: Ints,
        ego: Points,
        map_pose: Floats | None,
        *,
        users: RoadUsers | None = None,
    ) -> Answer | None:
        """From (N, S, 2) positions 0.1 s apart, of which the last (N,) were seen, and the ego's complex ones.

        `map_pose` is the lanes' frame in the tracks'; None leaves the lanes out.
        """
        movers = [
            row for row, label in enumerate(tracks.labels) if label in USUAL_SIZES or label in self._classes
        ]
        # Sorted by id, so that ties between neighbours do not depend on the tracker's order.
        rows = np.array(sorted(movers, key=tracks.ids.__getitem__))
        history, lengths = _lengthened(samples[rows], sample_counts[rows], tracks.velocities[rows])
        known = np.array([label in self._classes for label in tracks.labels])[rows]
        own = np.flatnonzero(known & (lengths >= MIN_HISTORY_STEPS))
        if not len(own):
            return None
        if self._lanes is None:
            self._health.notes["map"] = "no lane map, so vehicles are predicted without lanes: set map.file"
        if len(ego) and np.abs(history[known, -1] - ego[-1]).min() > _SAME_VEHICLE:
            history = np.vstack([history, np.pad(ego, (HISTORY_STEPS - len(ego), 0), "edge")])
            lengths = np.append(lengths, len(ego))
        positions, velocities = filtered_motion(history, lengths)
        slots = chosen_neighbours(positions, velocities, own, self._network.features.neighbours)
        members, asked = np.column_stack([own, slots]), rows[own]
        lanes, hints = self._lanes_around(positions[own], velocities[own], tracks.headings[asked], map_pose)
        keys = np.array([zlib.crc32(tracks.ids[row].encode(errors="replace")) for row in asked.tolist()])
        modes, influence = self._network.predict(
            VehicleWindows(
                history[members],
                lengths[members] * (members >= 0),
                tracks.covariances[asked],
                hints,
                lanes,
                keys,
            )
        )
        # A standing vehicle without a heading has no local frame, so the Kalman filter predicts it.
        facing = forward_directions(velocities[own], hints) != 0
        valid = sound_rows(self._network.name, modes, influence, self._health) & facing
        modes = self._at_times(
            modes.take(valid).distinct(self._merge_distance), tracks.take(asked[valid]), map_pose
        )
        tracked = slots[valid] < len(rows)  # the ego vehicle has no id to publish
        return Answer(
            self._network.name,
            asked[valid],
            modes,
            rows[slots[valid] * tracked],
            influence[valid] * tracked,
        )

    def _lanes_around(
        self, positions: Points, velocities: Points, headings: Floats, map_pose: Floats | None
    ) -> tuple[LocalLanes, Points]:
        """The lanes and `VehicleWindows.hints`, in the tracks' frame."""
        hints = np.where(np.isnan(headings), 0, np.exp(1j * np.nan_to_num(headings)))
        if self._pieces is None or map_pose is None:
            return LocalLanes.none(len(positions), self._network.features.lanes), hints
        turn, shift = planar(map_pose)
        chosen, hints = self._pieces.around((positions - shift) / turn, velocities / turn, hints / turn)
        lanes = LocalLanes(
            self._pieces.points[chosen] * turn + shift, chosen >= 0, self._pieces.edges(chosen)
        )
        return lanes, hints * turn

    def _at_times(self, modes: Modes, tracks: GroundTracks, map_pose: Floats | None) -> Modes:
        """Beyond the model's horizon, each path is extrapolated."""
        covariances = tracks.packed_covariances
        early = self._retimed(modes, tracks.positions[:, :2], covariances)
        ends = modes.points[:, :, _LAST_POINTS] @ (1, 1j)
        later = carried_on(ends, self._later - HORIZON, modes.probabilities > 0, self._lanes, map_pose)
        # The variance grows as under a random acceleration.
        covariances = (
            modes.covariances[:, :, -1:] * (self._later[:, None] / HORIZON) ** 3 + covariances[:, None, None]
        )
        return Modes(
            modes.probabilities,
            np.concatenate([early.points, pairs(later)], 2),
            np.concatenate([early.covariances, covariances], 2),
        )


def _lengthened(samples: Floats, counts: Ints, velocities: Floats) -> tuple[Points, Ints]:
    """(N, 20) histories and their lengths. A short one is extended backwards with its (N, 2) velocity."""
    history, lengths = samples[:, -HISTORY_STEPS:] @ (1, 1j), np.minimum(counts, HISTORY_STEPS)
    young = np.flatnonzero((lengths < _YOUNG) & np.isfinite(velocities).all(1))
    earlier = HISTORY_TIMES - HISTORY_TIMES[-lengths[young], None]
    led_back = history[young, -lengths[young], None] + (velocities[young] @ (1, 1j))[:, None] * earlier
    history[young], lengths[young] = np.where(earlier < 0, led_back, history[young]), _YOUNG
    return history, lengths
