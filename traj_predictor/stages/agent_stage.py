"""The agent stage: ranked trajectories in metres, for tracks on the ground."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.errors import TransformError
from traj_predictor.core.health import Health
from traj_predictor.core.history import Histories
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.predictions import KALMAN, GroundPredictions
from traj_predictor.core.schema import setting
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.features.ground_windows import (
    CYCLIST,
    FUTURE_TIMES,
    HISTORY_STEPS,
    MIN_HISTORY_STEPS,
    STEP,
    GroundWindows,
    nearest_others,
)
from traj_predictor.runtime.model import Model
from traj_predictor.stages.agent_frames import in_fixed_frame
from traj_predictor.stages.agent_kalman import AgentKalman
from traj_predictor.stages.agent_modes import Modes
from traj_predictor.stages.agent_network import AgentNetwork
from traj_predictor.stages.stage import FrameSettings, Moment, Stage

_SAMPLES_PER_STEP = 4
_SAMPLE_TIMES = STEP / _SAMPLES_PER_STEP * np.arange(-(HISTORY_STEPS - 1) * _SAMPLES_PER_STEP, 1)  # s
_FARTHEST = 1e8  # m from the origin: beyond any map of the Earth
_FASTEST = 200.0  # m/s: a given velocity above this is ignored
_WALKER_SPEED, _VEHICLE_SPEED = 10.0, 70.0  # m/s: an id that moves faster has leapt
_LEAP_MARGIN, _MAX_LEAP_MARGIN = 1.5, 8.0  # m, for an exact track and for the noisiest
_INFLUENCES = 3
_LEAST_INFLUENCE = 0.02


@dataclass(frozen=True)
class AgentSettings:
    """Trajectories on the ground."""

    model: str = setting("social-stage", "The bundle for pedestrians and cyclists, or `kalman` for none")
    step: float = setting(0.2, "Time between predicted points", "s", low=0.02, high=1.2)
    max_gap: float = setting(1.0, "Longest gap that a track's history survives", "s", low=0.01, high=10)
    merge_distance: float = setting(
        0.3, "Modes that never part by this much are published as one", "m", low=0.001, high=10
    )


class AgentStage(Stage[GroundTracks, GroundPredictions]):
    """Predicts pedestrians and cyclists with Social-STAGE, and all else with a Kalman filter."""

    name = "agent"
    tracks_type = GroundTracks

    def __init__(
        self, model: Model | None, settings: AgentSettings, frames: FrameSettings, health: Health
    ) -> None:
        """Without a model, the Kalman filter answers for every track."""
        super().__init__(frames, health)
        self._settings = settings
        self._network = None if model is None else AgentNetwork(model)
        times = settings.step * np.arange(1, math.ceil(FUTURE_TIMES[-1] / settings.step - 1e-6) + 1)
        self._kalman = AgentKalman(STEP / _SAMPLES_PER_STEP, len(_SAMPLE_TIMES), times)
        knots = np.append(0, FUTURE_TIMES)
        self._interpolation = make_interp_spline(knots, np.eye(len(knots)), k=1)(times)[:, 1:]  # (T, 12)
        self._histories = Histories(2, -_SAMPLE_TIMES[0], settings.max_gap)
        self._history_frame: str | None = None
        self._placed: GroundTracks | None = None  # the newest tracks in that frame

    def reset(self) -> None:
        super().reset()
        self._forget_tracks()

    def _forget_poses(self) -> None:
        if self._moment is None or self._moment.tracks.frame not in self._frames.fixed:
            self._forget_tracks()

    def _forget_tracks(self) -> None:
        self._histories.clear()
        self._placed = None

    def _valid(self, tracks: GroundTracks) -> Bools:
        valid = (np.abs(tracks.positions) < _FARTHEST).all(1)
        if not valid.all():
            advice = "dropped objects whose position is not finite, or not on Earth: check the tracker"
            self.health.report("bad_position", advice, int((~valid).sum()))
        return valid

    def _add_tracks(self, moment: Moment[GroundTracks]) -> None:
        try:
            tracks = in_fixed_frame(_tidied(moment.tracks), moment.time, self._transforms, self._frames.fixed)
        except TransformError as error:
            self._placed = None
            self.health.report(
                "no_fixed_frame",
                f"no trajectories on the ground: {error}. Publish odometry and TF, or add "
                f"'{moment.tracks.frame}' to frames.fixed if it does not move",
            )
            return
        if tracks.frame != self._history_frame:
            if len(self._histories):
                advice = f"the tracks' frame went from '{self._history_frame}' to '{tracks.frame}'"
                self.health.report("frame_change", f"{advice}, so their histories start afresh")
            self._histories.clear()
        self._history_frame, self._placed = tracks.frame, tracks
        self._histories.add(moment.time, moment.keys, tracks.positions[:, :2], self._leaps(tracks, moment))

    def _leaps(self, tracks: GroundTracks, moment: Moment[GroundTracks]) -> list[int]:
        """The tracks that are where they cannot have got to, as when a tracker reuses an id."""
        last, ages = self._histories.latest(moment.time, moment.keys)
        speeds = np.array(
            [_WALKER_SPEED if label == PEDESTRIAN else _VEHICLE_SPEED for label in tracks.labels]
        )
        deviations = np.sqrt(np.trace(tracks.covariances, axis1=1, axis2=2))
        reach = speeds * ages + np.minimum(_LEAP_MARGIN + 2 * deviations, _MAX_LEAP_MARGIN)
        rows = np.flatnonzero(np.linalg.norm(tracks.positions[:, :2] - last, axis=1) > reach).tolist()
        if rows:
            advice = f"the id '{tracks.ids[rows[0]]}' leapt, so its history starts afresh: check the tracker"
            self.health.report("id_leap", advice, len(rows))
        return rows

    def _predict(self, moment: Moment[GroundTracks]) -> GroundPredictions | None:
        tracks = self._placed
        if tracks is None:
            return None
        samples, lengths = self._histories.resampled(moment.time, moment.keys, _SAMPLE_TIMES)
        modes = self._kalman.predict(tracks, samples, lengths)
        predictions = GroundPredictions(
            stamp=tracks.stamp,
            frame=tracks.frame,
            step=self._settings.step,
            ids=tracks.ids,
            labels=tracks.labels,
            models=[KALMAN] * len(tracks),
            influence_ids=[[""] * _INFLUENCES for _ in tracks.ids],
            influence_weights=np.zeros((len(tracks), _INFLUENCES)),
            missing_inputs=(),
            positions=tracks.positions,
            headings=tracks.headings,
            extents=tracks.extents,
            **vars(modes),
        )
        if self._network is not None:
            predictions = self._with_network(self._network, predictions, tracks, samples, lengths)
        # The tracker's doubt about the present position lasts into every future one.
        doubt = tracks.covariances[:, [0, 0, 1], [0, 1, 1]]
        return replace(predictions, covariances=predictions.covariances + doubt[:, None, None])

    def _with_network(
        self,
        network: AgentNetwork,
        fallback: GroundPredictions,
        tracks: GroundTracks,
        samples: Floats,
        lengths: Ints,
    ) -> GroundPredictions:
        """`fallback`, with the network's modes for the agents that it can answer for."""
        steps = (lengths - 1) // _SAMPLES_PER_STEP + 1
        known = [
            row for row in np.flatnonzero(steps >= MIN_HISTORY_STEPS) if tracks.labels[row] in network.classes
        ]
        if not known:
            return fallback
        # In the order of their ids, so that ties between neighbours do not fall by the tracker's order.
        rows = np.array(sorted(known, key=tracks.ids.__getitem__))
        history, steps = samples[rows, ::_SAMPLES_PER_STEP], steps[rows]
        slots = nearest_others(history[:, -1], network.features)
        cyclists = np.array([tracks.labels[row] == CYCLIST for row in rows])
        modes, influence = network.predict(
            GroundWindows(
                history,
                steps,
                cyclists,
                tracks.covariances[rows],
                history[slots],
                steps[slots] * (slots >= 0),
            )
        )
        neighbours = rows[slots]
        finite = modes.finite() & np.isfinite(influence).all(1)
        if not finite.all():
            advice = f"{network.name} gave numbers that are not finite, so the Kalman filter answered"
            self.health.report(
                "model_output", f"{advice}: check the bundle and its precision", int((~finite).sum())
            )
            modes = Modes(*(values[finite] for values in vars(modes).values()))
            rows, neighbours, influence = rows[finite], neighbours[finite], influence[finite]
        modes = self._interpolated(modes.distinct(self._settings.merge_distance), tracks.positions[rows, :2])
        return _with_influences(_with_modes(fallback, rows, modes, network.name), rows, neighbours, influence)

    def _interpolated(self, modes: Modes, positions: Floats) -> Modes:
        """From the network's steps to the published ones, starting at the present (N, 2) positions."""
        present = positions[:, None, None]
        points = present + self._interpolation @ (modes.points - present)
        return Modes(modes.probabilities, points, np.abs(self._interpolation) @ modes.covariances)


def _tidied(tracks: GroundTracks) -> GroundTracks:
    """The tracks, with any velocity, heading or covariance that cannot be true marked as unknown."""
    sane = (np.abs(tracks.covariances) < _FARTHEST).all((1, 2))
    covariances = np.where(sane[:, None, None], tracks.covariances, 0.0)
    (xx, xy), (_, yy) = covariances.transpose(1, 2, 0)
    covariances[(xx < 0) | (yy < 0) | (xy**2 > 1.001 * xx * yy)] = 0
    return replace(
        tracks,
        covariances=covariances,
        headings=np.where(np.isfinite(tracks.headings), tracks.headings, np.nan),
        velocities=np.where(np.abs(tracks.velocities) < _FASTEST, tracks.velocities, np.nan),
    )


def _with_modes(predictions: GroundPredictions, rows: Ints, modes: Modes, model: str) -> GroundPredictions:
    """Single-mode predictions, padded to the modes that replace those at `rows`."""
    size = modes.probabilities.shape[1]
    probabilities = np.zeros((len(predictions), size))
    probabilities[:, 0] = 1
    points, covariances = predictions.points.repeat(size, 1), predictions.covariances.repeat(size, 1)
    probabilities[rows], points[rows], covariances[rows] = (
        modes.probabilities,
        modes.points,
        modes.covariances,
    )
    models = np.array(predictions.models, object)
    models[rows] = model
    return replace(
        predictions,
        models=models.tolist(),
        probabilities=probabilities,
        points=points,
        covariances=covariances,
    )


def _with_influences(
    predictions: GroundPredictions, rows: Ints, neighbours: Ints, influence: Floats
) -> GroundPredictions:
    """Name the strongest of the (R, K) neighbours, by their (R, K) influence, for the agents at `rows`."""
    order = np.argsort(-influence, axis=1, kind="stable")[:, :_INFLUENCES]
    weights = np.zeros((len(predictions), _INFLUENCES))
    strongest = np.zeros(weights.shape, np.intp)
    weights[rows, : order.shape[1]] = np.take_along_axis(influence, order, 1)
    strongest[rows, : order.shape[1]] = np.take_along_axis(neighbours, order, 1)
    matters = weights >= _LEAST_INFLUENCE
    ids = np.where(matters, np.array(predictions.ids, object)[strongest], "")
    return replace(predictions, influence_ids=ids.tolist(), influence_weights=weights * matters)
