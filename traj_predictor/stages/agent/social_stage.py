"""The agent stage's predictions for pedestrians and cyclists."""

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.health import Health
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.features.social_stage.windows import (
    CYCLIST,
    FUTURE_TIMES,
    MIN_HISTORY_STEPS,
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
        self._retimed = Retiming(FUTURE_TIMES, times)
        self._merge_distance = merge_distance
        self._health = health

    def predict(
        self, tracks: GroundTracks, samples: Floats, sample_counts: Ints, *, users: RoadUsers | None = None
    ) -> Answer | None:
        """From (N, S, 2) positions at `SAMPLE_TIMES`, of which the last (N,) were seen."""
        network, lengths = self._network, steps_covered(sample_counts)
        ready = np.flatnonzero(lengths >= MIN_HISTORY_STEPS).tolist()
        known = [row for row in ready if tracks.labels[row] in network.classes]
        if not known:
            return None
        # Sorted by id, so that ties between neighbours do not depend on the tracker's order.
        rows = np.array(sorted(known, key=tracks.ids.__getitem__))
        history, lengths = steadied_history(samples[rows], sample_counts[rows]), lengths[rows]
        slots = nearest_others(history[:, -1], network.features)
        windows = GroundWindows(
            history=history,
            lengths=lengths,
            cyclists=np.array([label == CYCLIST for label in tracks.labels])[rows],
            covariances=tracks.covariances[rows],
            others=history.take(slots, 0),
            other_lengths=lengths[slots] * (slots >= 0),
        )
        modes, influence = network.predict(windows)
        finite = sound_rows(network.name, modes, influence, self._health)
        modes = (modes if finite.all() else modes.take(finite)).distinct(self._merge_distance)
        own = rows[finite]
        modes = self._retimed(modes, tracks.positions[own, :2], tracks.packed_covariances[own])
        return Answer(network.name, own, modes, rows[slots[finite]], influence[finite])
