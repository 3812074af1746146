"""The agent stage's predictions for pedestrians and cyclists."""

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, as_points, pairs
from traj_predictor.core.health import Health
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.features.social_stage._encounters import NO_BODY, Bodies, chosen_others
from traj_predictor.features.social_stage._steps import SAMPLES, fitted_steps
from traj_predictor.features.social_stage.windows import (
    CYCLIST,
    FUTURE_TIMES,
    MIN_HISTORY_STEPS,
    ROAD_USERS,
    Details,
    GroundWindows,
    nearest_others,
)
from traj_predictor.runtime.model import Model
from traj_predictor.stages.agent._road_users import RoadUsers
from traj_predictor.stages.agent.answer import Answer, Retiming, sound_rows
from traj_predictor.stages.agent.networks import AgentNetwork
from traj_predictor.stages.ground.history import steadied_history, steps_covered


class PeoplePredictor:
    """Runs Social-STAGE on the tracks of its classes that have enough history."""

    def __init__(self, model: Model, times: Floats, merge_distance: float, health: Health) -> None:
        """Predicts for (T,) future times in seconds."""
        self._network = AgentNetwork(model)
        self.classes = self._network.classes
        self._retimed = Retiming(FUTURE_TIMES, times)
        self._merge_distance = merge_distance
        self._health = health

    def predict(
        self,
        tracks: GroundTracks,
        samples: Floats,
        sample_counts: Ints,
        *,
        users: RoadUsers | None = None,
        allowed: Bools | None = None,
    ) -> Answer | None:
        """From (N, S, 2) positions at `SAMPLE_TIMES`, of which the last (N,) were seen.

        Those that are not `allowed` (N,) are only neighbours.
        """
        network = self._network
        users = users or RoadUsers.of(tracks, samples, sample_counts)
        lengths, all_classes = steps_covered(users.sample_counts), network.features.graph == ROAD_USERS
        ready = np.flatnonzero(lengths >= MIN_HISTORY_STEPS).tolist()
        wanted = [row < users.tracked and label in network.classes for row, label in enumerate(users.labels)]
        asks = np.array(wanted, bool)
        if allowed is not None:
            asks[: users.tracked] &= allowed
        if not asks[ready].any():
            return None
        known = [row for row in ready if wanted[row] or (all_classes and users.labels[row] not in NO_BODY)]
        # Sorted by id, so that ties between neighbours do not depend on the tracker's order.
        rows = np.array(sorted(known, key=[*tracks.ids, ""].__getitem__))
        covariances = np.concatenate([tracks.covariances, np.zeros((1, 2, 2))])[rows]
        build = self._among_road_users if all_classes else self._among_people
        windows, slots = build(users, rows, lengths[rows], covariances)
        asked = np.flatnonzero(asks[rows])
        modes, influence = network.predict(windows if len(asked) == len(rows) else windows.take(asked))
        finite = sound_rows(network.name, modes, influence, self._health)
        modes = (modes if finite.all() else modes.take(finite)).distinct(self._merge_distance)
        own, neighbours = rows[asked[finite]], rows[slots[asked[finite]]]
        modes = self._retimed(modes, tracks.positions[own], tracks.packed_covariances[own])
        tracked = neighbours < users.tracked  # the ego vehicle has no id to publish
        return Answer(network.name, own, modes, neighbours * tracked, influence[finite] * tracked)

    def _among_road_users(
        self, users: RoadUsers, rows: Ints, lengths: Ints, covariances: Floats
    ) -> tuple[GroundWindows, Ints]:
        """The windows of these rows, and their (N, K) neighbours among them."""
        history, noise, bends = fitted_steps(as_points(users.samples[rows, -SAMPLES:]), lengths)
        bodies = Bodies.of(np.array(users.labels)[rows], users.sizes[rows], users.headings[rows])
        slots = chosen_others(history, lengths, bodies.reach, self._network.features)
        details = Details(noise, bends, bodies.kinds[slots], bodies.sizes[slots], bodies.facing[slots])
        return _windows(pairs(history), lengths, bodies.cyclists, covariances, slots, details), slots

    def _among_people(
        self, users: RoadUsers, rows: Ints, lengths: Ints, covariances: Floats
    ) -> tuple[GroundWindows, Ints]:
        """Likewise, for a bundle that sees only its own classes."""
        history = steadied_history(users.samples[rows], users.sample_counts[rows])
        slots = nearest_others(history[:, -1], self._network.features)
        return _windows(history, lengths, np.array(users.labels)[rows] == CYCLIST, covariances, slots), slots


def _windows(
    history: Floats,
    lengths: Ints,
    cyclists: Bools,
    covariances: Floats,
    slots: Ints,
    details: Details | None = None,
) -> GroundWindows:
    others, other_lengths = history.take(slots, 0), lengths[slots] * (slots >= 0)
    return GroundWindows(history, lengths, cyclists, covariances, others, other_lengths, details)
