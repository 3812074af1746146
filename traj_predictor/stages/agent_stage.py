"""The agent stage: ranked trajectories in metres, for tracks on the ground."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import make_interp_spline

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.health import Health
from traj_predictor.core.predictions import KALMAN, GroundPredictions
from traj_predictor.core.schema import setting
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.features.ground_windows import (
    CYCLIST,
    FUTURE_TIMES,
    MIN_HISTORY_STEPS,
    GroundWindows,
    nearest_others,
)
from traj_predictor.runtime.model import Model
from traj_predictor.stages.agent_history import SAMPLE_STEP, SAMPLE_TIMES, steadied_history, steps_covered
from traj_predictor.stages.agent_kalman import AgentKalman
from traj_predictor.stages.agent_modes import Modes
from traj_predictor.stages.agent_network import AgentNetwork
from traj_predictor.stages.ground_stage import GroundStage
from traj_predictor.stages.stage import FrameSettings, Moment

if TYPE_CHECKING:
    from traj_predictor.core.lanes import LaneGraph

_INFLUENCES = 3
_LEAST_INFLUENCE = 0.02


@dataclass(frozen=True)
class AgentSettings:
    """Trajectories on the ground."""

    model: str = setting("social-stage", "The bundle for pedestrians and cyclists, or `kalman` for none")
    vehicle_model: str = setting("kalman", "The bundle for motor vehicles, or `kalman` for none")
    step: float = setting(0.2, "Time between predicted points", "s", low=0.02, high=1.2)
    max_gap: float = setting(1.0, "Longest gap that a track's history survives", "s", low=0.01, high=10)
    merge_distance: float = setting(
        0.3, "Modes that end this near each other are published as one", "m", low=0.001, high=10
    )


@dataclass(frozen=True)
class _Answer:
    """What a network predicts for R of a frame's tracks."""

    model: str
    rows: Ints  # (R,) indices of those tracks
    modes: Modes
    neighbours: Ints  # (R, K) indices of their neighbours
    influence: Floats  # (R, K) from 0 to 1; 0 for an empty slot


class AgentStage(GroundStage[GroundPredictions]):
    """Predicts pedestrians and cyclists with Social-STAGE, and all else with a Kalman filter."""

    name = "agent"

    def __init__(
        self,
        model: Model | None,
        settings: AgentSettings,
        frames: FrameSettings,
        health: Health,
        *,
        vehicle_model: Model | None = None,
        lanes: "LaneGraph | None" = None,
    ) -> None:
        """Without a model, the Kalman filter answers for every track."""
        super().__init__(frames, -SAMPLE_TIMES[0], settings.max_gap, health, lanes)
        self._settings = settings
        self._network = None if model is None else AgentNetwork(model)
        times = settings.step * np.arange(1, math.ceil(FUTURE_TIMES[-1] / settings.step - 1e-6) + 1)
        self._kalman = AgentKalman(SAMPLE_STEP, len(SAMPLE_TIMES), times)
        knots = np.append(0, FUTURE_TIMES)
        shares = make_interp_spline(knots, np.eye(len(knots)), k=1)(times).T  # (13, T): the present first
        self._point_shares = np.kron(shares, np.eye(2))
        # The tracker's doubt about the present position lasts into every future one.
        self._covariance_shares = np.kron(np.vstack([np.ones(len(times)), shares[1:]]), np.eye(3))
        self._step_count = len(times)

    def _predict(self, moment: Moment[GroundTracks]) -> GroundPredictions | None:
        tracks = self._placed
        if tracks is None:
            return None
        self._place_map(tracks, moment.time)
        count = len(tracks)
        samples, lengths = self._histories.resampled(moment.time, moment.keys, SAMPLE_TIMES)
        answer = self._ask_network(self._network, tracks, samples, lengths) if self._network else None
        size = answer.modes.probabilities.shape[1] if answer else 1
        probabilities, models = np.zeros((count, size)), np.full(count, KALMAN, object)
        points, covariances = (np.empty((count, size, self._step_count, width)) for width in (2, 3))
        doubt = tracks.packed_covariances
        if answer:
            rows, modes = answer.rows, answer.modes.distinct(self._settings.merge_distance)
            points[rows] = _interpolated(tracks.positions[rows, :2], modes.points, self._point_shares)
            covariances[rows] = _interpolated(doubt[rows], modes.covariances, self._covariance_shares)
            probabilities[rows], models[rows] = modes.probabilities, answer.model
        rest = np.flatnonzero(probabilities[:, 0] == 0)
        if len(rest):
            modes = self._kalman.predict(tracks.take(rest), samples[rest], lengths[rest])
            probabilities[rest, 0], points[rest] = 1, modes.points
            covariances[rest] = modes.covariances + doubt[rest, None, None]
        influence_ids, influence_weights = _strongest_influences(tracks.ids, answer)
        return GroundPredictions(
            stamp=tracks.stamp,
            frame=tracks.frame,
            step=self._settings.step,
            ids=tracks.ids,
            labels=tracks.labels,
            models=models.tolist(),
            probabilities=probabilities,
            points=points,
            influence_ids=influence_ids,
            influence_weights=influence_weights,
            missing_inputs=(),
            positions=tracks.positions,
            headings=tracks.headings,
            extents=tracks.extents,
            covariances=covariances,
        )

    def _ask_network(
        self, network: AgentNetwork, tracks: GroundTracks, samples: Floats, sample_counts: Ints
    ) -> _Answer | None:
        lengths = steps_covered(sample_counts)
        ready = np.flatnonzero(lengths >= MIN_HISTORY_STEPS).tolist()
        known = [row for row in ready if tracks.labels[row] in network.classes]
        if not known:
            return None
        # In the order of their ids, so that ties between neighbours do not fall by the tracker's order.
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
        sound = modes.finite() & np.isfinite(influence).all(1)
        if not sound.all():
            advice = f"{network.name} gave numbers that are not finite, so the Kalman filter answered"
            self.health.report(
                "model_output", f"{advice}: check the bundle and its precision", int((~sound).sum())
            )
            modes = modes.take(sound)
        return _Answer(network.name, rows[sound], modes, rows[slots[sound]], influence[sound])


def _interpolated(present: Floats, future: Floats, shares: Floats) -> Floats:
    """(N, M, T, D) values from (N, D) present and (N, M, 12, D) future ones, by (13 D, T D) shares."""
    count, size, steps, width = future.shape
    knots = np.hstack([present.repeat(size, 0), future.reshape(count * size, steps * width)])
    # One large product is far quicker than one per path.
    return (knots @ shares).reshape(count, size, shares.shape[1] // width, width)


def _strongest_influences(ids: list[str], answer: _Answer | None) -> tuple[list[list[str]], Floats]:
    """For each of N tracks, the ids of the three others that mattered most, and their (N, 3) weights."""
    weights = np.zeros((len(ids), _INFLUENCES))
    strongest = np.zeros(weights.shape, np.intp)
    if answer:
        order = np.argsort(-answer.influence, axis=1, kind="stable")[:, :_INFLUENCES]
        slots = np.arange(len(order))[:, None], order
        weights[answer.rows, : order.shape[1]] = answer.influence[slots]
        strongest[answer.rows, : order.shape[1]] = answer.neighbours[slots]
    matters = weights >= _LEAST_INFLUENCE
    return np.where(matters, np.array(ids, object)[strongest], "").tolist(), weights * matters
