"""What differs between scoring boxes and scoring positions on the ground."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import compress
from typing import ClassVar

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.boxes import centres
from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.predictions import KALMAN, BoxPredictions
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.datasets.tables.iaptp import OBSERVED_STEPS
from traj_predictor.evaluation.metrics import (
    box_errors,
    constant_velocity,
    distance_errors,
    mixture_figures,
    path_distances,
)
from traj_predictor.evaluation.scoring.ego import Ego
from traj_predictor.evaluation.scoring.forecast import Forecast, Frame, Published, joined, present_of
from traj_predictor.features.iaptp import windows as box_windows
from traj_predictor.features.social_stage import windows as ground_windows
from traj_predictor.pipeline.settings import Settings
from traj_predictor.stages.ground.history import SAMPLE_STEP, SAMPLE_TIMES
from traj_predictor.stages.ground.kalman import GroundKalman

CONSTANT_VELOCITY = "constant_velocity"
BASELINES = (CONSTANT_VELOCITY, KALMAN)
DISTANCES = ("ade", "fde", "min_ade", "min_fde")
LEVELS = tuple(range(10, 100, 10))  # %: the regions whose coverage is counted
# A third difference has 20 times the variance of white jitter, which is 0.3 of a stated deviation.
_VARIANCE_PER_ROUGHNESS = 1 / (2 * 20 * 0.3**2)

Figures = dict[str, Floats]
"""(N,) values by name."""


class Rules(ABC):
    """One stage's times, baselines and errors. N cases have P past and T future samples of D numbers."""

    metric: ClassVar[str]  # the metric that the verdict uses
    unit: ClassVar[str]  # of distances
    same_place: ClassVar[float]  # by how much two predictors may differ on a track's present
    velocity_span: ClassVar[float]  # s over which constant velocity is measured

    past_times: Floats  # (P,) s, up to 0
    times: Floats  # (T,) s
    horizons: Ints  # (H,) indices of the times at which metrics are given
    max_gap: float  # s over which the truth is interpolated
    history_gap: float  # s that the stage's own histories survive

    def constant_velocity(self, past: Floats, lengths: Ints) -> Forecast:
        """From (N, P, D) samples of which the last (N,) were seen."""
        step = self.past_times[1] - self.past_times[0]
        window = round(self.velocity_span / step)
        return Forecast.single(constant_velocity(past, step, window, self.times, lengths))

    def figures(self, forecast: Forecast, truth: Floats) -> list[Figures]:
        """The errors up to each horizon, against the (N, T, D) truth."""
        paths, middles = self.middles(forecast.points), self.middles(truth)
        distances, metrics = path_distances(paths, middles), []
        for index, last in enumerate(self.horizons):
            errors = distance_errors(distances[..., : last + 1], forecast.probabilities)
            errors = {name: errors[name] for name in DISTANCES}
            errors["miss_rate"] = 1.0 * (errors["min_fde"] > self._miss_distance(truth[:, last]))
            if forecast.covariances is not None:
                real = (forecast.probabilities > 0)[..., None]
                ends, spread = (
                    np.where(real, each, 0) for each in (paths[:, :, last], forecast.covariances[:, :, index])
                )
                errors |= _likelihood(
                    *mixture_figures(ends, spread, forecast.probabilities, middles[:, last])
                )
            metrics.append(errors)
        if forecast.maps:
            ends = middles[:, self.horizons]
            densities, levels = forecast.maps.log_density(ends), forecast.maps.level(ends)
            metrics = [each | _likelihood(densities[:, at], levels[:, at]) for at, each in enumerate(metrics)]
        return metrics

    def middles(self, values: Floats) -> Floats:
        """(..., 2): the points between which distances count, of (..., D) values."""
        return values

    @abstractmethod
    def ranges(self, predictions: Published, time: int, ego: Ego) -> Floats:
        """(N,) metres from the vehicle; NaN if unknown."""

    @abstractmethod
    def kalman(self, frames: Sequence[Frame], rows: Bools, past: Floats, lengths: Ints) -> Forecast:
        """The stage's filter, for the N `rows` of these frames whose past this is."""

    @abstractmethod
    def _miss_distance(self, truth: Floats) -> Floats | float:
        """How far from the (N, D) truth a mode may end."""


class BoxRules(Rules):
    """The JAAD protocol's errors, and distances between the boxes' centres."""

    metric, unit, same_place = "mse_15", "px", 2.0
    velocity_span = (OBSERVED_STEPS - 1) * box_windows.STEP

    def __init__(self, settings: Settings) -> None:
        self.past_times = box_windows.STEP * np.arange(-30, 1)
        self.times, self.horizons = box_windows.FUTURE_TIMES, np.array([14, 29, 44])
        self.max_gap, self.history_gap = settings.scoring.max_gap, settings.box.max_gap

    def figures(self, forecast: Forecast, truth: Floats) -> list[Figures]:
        metrics, errors = super().figures(forecast, truth), box_errors(forecast.best, truth)
        for each, name in zip(metrics, ("mse_05", "mse_10", "mse_15"), strict=True):
            each["mse"] = errors[name]
        return [*metrics[:-1], errors | metrics[-1]]

    def middles(self, values: Floats) -> Floats:
        return centres(values)

    def ranges(self, predictions: Published, time: int, ego: Ego) -> Floats:
        assert isinstance(predictions, BoxPredictions)
        lens = ego.camera and ego.camera.lens_at(predictions.picture)
        if not lens:
            return np.full(len(predictions), np.nan)
        heights = np.array([USUAL_SIZES.get(label, (np.nan,))[-1] for label in predictions.labels])
        return lens.focal[1] * heights / np.maximum(predictions.boxes[:, 3] - predictions.boxes[:, 1], 1e-3)

    def kalman(self, frames: Sequence[Frame], rows: Bools, past: Floats, lengths: Ints) -> Forecast:
        return joined([frame.filtered for frame in frames if frame.filtered]).take(rows)

    def _miss_distance(self, truth: Floats) -> Floats:
        return (truth[:, 3] - truth[:, 1]) / 2


class GroundRules(Rules):
    """Distances in metres, at the stage's own steps."""

    metric, unit, same_place = "ade", "m", 0.5
    velocity_span = ground_windows.STEP

    def __init__(self, settings: Settings, first: Published) -> None:
        """For the stage that made these predictions."""
        step, steps = round(first.step, 6), first.points.shape[2]
        count = int(np.clip(settings.scoring.horizon / step + 1e-3, 1, steps))
        self.past_times, self.times = SAMPLE_TIMES, step * np.arange(1, count + 1)
        seconds = np.arange(1, self.times[-1]) / step + 1e-3
        self.horizons = np.unique(np.append(seconds[seconds >= 1].astype(int), count)) - 1
        self.max_gap, self.history_gap = settings.scoring.max_gap, settings.agent.max_gap
        if first.stage == "heatmap":
            # The frames that this stage skips to keep its rate are no gap in a track.
            self.max_gap += settings.heatmap.rate and 1 / settings.heatmap.rate
            self.history_gap = settings.heatmap.max_gap
        self._miss = settings.scoring.miss_distance
        self._filter = GroundKalman(SAMPLE_STEP, len(SAMPLE_TIMES), self.times)

    def ranges(self, predictions: Published, time: int, ego: Ego) -> Floats:
        vehicle = ego.position(predictions.frame, time)
        return np.hypot(*(present_of(predictions) - (np.nan if vehicle is None else vehicle)).T)

    def kalman(self, frames: Sequence[Frame], rows: Bools, past: Floats, lengths: Ints) -> Forecast:
        # Predictions do not carry a 3D tracker's stated noise, so it is estimated from the track's jitter.
        seen = np.arange(past.shape[1] - 3) >= past.shape[1] - lengths[:, None]
        roughness = ((np.diff(past, 3, axis=1) ** 2).sum(-1) * seen).sum(1) / np.maximum(lengths - 3, 1)
        count, stated = len(past), np.concatenate([frame.noise for frame in frames])[rows]
        guessed = roughness[:, None, None] * np.eye(2) * _VARIANCE_PER_ROUGHNESS
        tracks = GroundTracks(
            stamp=0,
            frame="",
            ids=[""] * count,
            labels=list(compress((label for frame in frames for label in frame.labels), rows)),
            scores=np.ones(count),
            positions=np.zeros((count, 3)),
            headings=np.zeros(count),
            extents=np.zeros((count, 3)),
            covariances=np.where(np.isnan(stated), guessed, stated),
            velocities=np.full((count, 2), np.nan),
        )
        modes = self._filter.predict(tracks, past, lengths)
        variance = np.nan_to_num(stated[:, None, [0, 0, 1], [0, 1, 1]])
        return Forecast.single(modes.points[:, 0], modes.covariances[:, 0, self.horizons] + variance)

    def _miss_distance(self, truth: Floats) -> float:
        return self._miss


def rules_for(predictions: Published, settings: Settings) -> Rules:
    """The rules for the stage that made these predictions."""
    return (
        BoxRules(settings) if isinstance(predictions, BoxPredictions) else GroundRules(settings, predictions)
    )


def _likelihood(log_densities: Floats, levels: Floats) -> Figures:
    held = {f"coverage_{level}": 1.0 * (levels <= level / 100 + 1e-9) for level in LEVELS}
    return {"nll": -log_densities, **held}
