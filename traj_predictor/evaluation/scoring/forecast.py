"""Any predictor's output, interpolated to the times at which it is scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions, HeatmapPredictions

Published = BoxPredictions | GroundPredictions | HeatmapPredictions

_SAME_TIME = 1e-3  # of a step


@dataclass(frozen=True)
class Forecast:
    """N agents, M modes by falling probability, T times, and H horizons among those times."""

    probabilities: Floats  # (N, M); 0 for padding
    points: Floats  # (N, M, T, D) box corners in pixels, or x and y in metres; NaN past a path's end
    best: Floats  # (N, T, D) the single estimate
    covariances: Floats | None = None  # (N, M, H, 3) xx, xy and yy of the middle
    maps: Heatmaps | None = None  # at the H horizons

    @staticmethod
    def single(path: Floats, covariances: Floats | None = None) -> "Forecast":
        """One certain (N, T, D) path, with (N, H, 3) covariances."""
        spread = None if covariances is None else covariances[:, None]
        return Forecast(np.ones((len(path), 1)), path[:, None], path, spread)

    @property
    def modes(self) -> Ints:
        """(N,): how many each agent has."""
        return (self.probabilities > 0).sum(1)

    def take(self, rows: Ints | Bools) -> "Forecast":
        """Some agents' forecast."""
        return Forecast(
            self.probabilities[rows],
            self.points[rows],
            self.best[rows],
            None if self.covariances is None else self.covariances[rows],
            self.maps and self.maps.take(rows),
        )

    def likeliest(self, counts: Ints) -> "Forecast":
        """The paths alone, and of each agent only its (N,) first modes."""
        kept = np.arange(self.probabilities.shape[1]) < counts[:, None]
        return Forecast(self.probabilities * kept, self.points, self.best)

    def whole(self) -> Bools:
        """(N,): the agents with a mode, and with finite numbers in all of their modes."""
        with np.errstate(invalid="ignore", over="ignore"):
            sums = self.points.sum((2, 3))
            if self.covariances is not None:
                sums = sums + self.covariances.sum((2, 3))
            total = np.where(self.probabilities == 0, 0, sums + self.probabilities).sum(1)
            return np.isfinite(total + self.best.sum((1, 2))) & (self.probabilities[:, 0] > 0)


@dataclass(frozen=True)
class Frame:
    """One message of predictions for N tracks."""

    time: int  # ns: the stamp, or the arrival if the tracker sets none
    received: int  # ns
    ids: list[str]
    labels: list[str]
    models: list[str]
    present: Floats  # (N, D)
    noise: Floats  # (N, 2, 2) m²: the covariances of lifted positions; NaN for other tracks
    ranges: Floats  # (N,) m
    speed: float  # m/s, the vehicle's
    forecast: Forecast
    filtered: Forecast | None  # for boxes: the Kalman filter's


def present_of(predictions: Published) -> Floats:
    """(N, D): the tracks as they were when these predictions were made."""
    return predictions.boxes if isinstance(predictions, BoxPredictions) else predictions.positions[:, :2]


def forecast_of(predictions: Published, times: Floats, horizons: Ints) -> Forecast:
    """The predictions at (T,) times in seconds. `horizons` are (H,) indices of those times."""
    steps, present = times / predictions.step, present_of(predictions)
    points = _at_steps(present[:, None], predictions.points, steps)
    nearest = np.clip(np.rint(steps[horizons]).astype(int), 1, predictions.points.shape[2]) - 1
    probabilities = predictions.probabilities
    if isinstance(predictions, BoxPredictions):
        covariances = predictions.spread[:, :, nearest][..., [0, 0, 1]] ** 2 * np.array([1, 0, 1], "f4")
        return Forecast(probabilities, points, _at_steps(present, predictions.best, steps), covariances)
    if isinstance(predictions, GroundPredictions):
        return Forecast(probabilities, points, points[:, 0], predictions.covariances[:, :, nearest])
    maps = predictions.maps
    kept = Heatmaps(maps.centres[:, nearest], maps.resolutions[:, nearest], maps.yaws, maps.cells[:, nearest])
    return Forecast(probabilities, points, points[:, 0], maps=kept)


def joined(parts: Sequence[Forecast]) -> Forecast:
    """One or more forecasts of the same kind as one, padded to the most modes among them."""
    most = max(part.probabilities.shape[1] for part in parts)

    def padded(name: str) -> Any:
        arrays = [getattr(part, name) for part in parts]
        if any(array is None for array in arrays):
            return None
        result = np.zeros((sum(map(len, arrays)), most, *arrays[0].shape[2:]), arrays[0].dtype)
        start = 0
        for array in arrays:
            result[start : start + len(array), : array.shape[1]] = array
            start += len(array)
        return result

    maps = [vars(part.maps).values() for part in parts if part.maps]
    return Forecast(
        padded("probabilities"),
        padded("points"),
        np.concatenate([part.best for part in parts]),
        padded("covariances"),
        Heatmaps(*map(np.concatenate, zip(*maps, strict=True))) if len(maps) == len(parts) else None,
    )


def _at_steps(present: Floats, paths: Floats, steps: Floats) -> Floats:
    """(..., T, D) from (..., S, D) paths that leave the (..., D) present, at (T,) evenly rising steps."""
    count = paths.shape[-2]
    if len(steps) <= count and abs(steps[-1] - len(steps)) < _SAME_TIME:
        return paths[..., : len(steps), :]
    ends = np.broadcast_to(present[..., None, :], paths[..., :1, :].shape)
    knots = np.concatenate([ends, paths, ends * np.nan], -2)
    before = np.minimum(np.floor(steps + _SAME_TIME).astype(int), count + 1)
    after = np.minimum(np.ceil(steps - _SAME_TIME).astype(int), count + 1)
    return knots[..., before, :] + (steps - before)[:, None] * (knots[..., after, :] - knots[..., before, :])
