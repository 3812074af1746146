"""A whole data set that a model has not learned from, scored by class against the best constant velocity."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.predictions import HeatmapPredictions
from traj_predictor.datasets._catalogue import CATALOGUE, same_place
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.evaluation._breakdown import TAIL, error_histogram, ratio, worst_hundredth
from traj_predictor.evaluation._collisions import colliding
from traj_predictor.evaluation.benchmarks._unseen_frames import Protocol, ScoredFrame, scored_frames
from traj_predictor.evaluation.metrics import interval_of_sums, mixture_figures, path_distances
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import open_stage
from traj_predictor.runtime.bundle import Bundle

_WINDOWS = 0.1 * np.arange(32)  # s over which constant velocity is tried; none is less than one frame
_PATH_STEP = 0.2  # s at most, between the points of a path that are compared

Cases = dict[str, Any]
"""Arrays with one row for each scored agent and frame."""


@dataclass(frozen=True)
class Fold:
    """A data set of the catalogue, with its map or without."""

    data_set: str
    lanes: bool = True

    @classmethod
    def named(cls, name: str) -> "Fold":
        """From `NAME`, or `NAME-no-map`."""
        plain = name.lower().replace("-", "_")
        data_set = plain.removesuffix("_no_map")
        if data_set not in CATALOGUE:
            raise InputError(f"there is no data set '{name}': choose from {', '.join(CATALOGUE)}")
        return cls(data_set, data_set == plain)

    def __str__(self) -> str:
        return self.data_set + "-no-map" * (not self.lanes)


def trained_on(bundle: Bundle, data_set: str) -> bool:
    """Whether the bundle's own record names this set, or another from the same place."""
    named = {terms.partition(": ")[0] for terms in bundle.data_licence.split(", ")}
    return any(credit.name in named for name in same_place(data_set) for credit in CATALOGUE[name].credits)


def fold_result(
    fold: Fold, scenes: Sequence[Scene], settings: Settings, protocol: Protocol, stage: str = "agent"
) -> dict[str, Any]:
    """The stage's `models`, those that have `trained_on` the fold, and the metrics of its `classes`."""
    bundles: dict[str, Bundle] = {}

    def opened(lanes: LaneGraph | None) -> Any:
        built, models = open_stage(stage, settings, Health(), lanes)
        bundles.update({model.bundle.name: model.bundle for model in models})
        return built

    cases = all_cases(scored_frames(opened, scenes, replace(protocol, lanes=fold.lanes)), protocol.horizon)
    labels = np.unique(cases["label"]).tolist() if cases else []
    return {
        "models": list(bundles),
        "trained_on": [name for name, bundle in bundles.items() if trained_on(bundle, fold.data_set)],
        "classes": {label: class_metrics(cases, cases["label"] == label) for label in labels},
    }


def all_cases(frames: Iterable[ScoredFrame], horizon: float) -> Cases:
    """Empty if there is nothing to score."""
    parts = [_frame_cases(frame, horizon) for frame in frames]
    return {key: np.concatenate([part[key] for part in parts]) for key in (parts[0] if parts else ())}


def class_metrics(cases: Cases, rows: Bools) -> dict[str, Any]:
    """Of some cases. Constant velocity gets the window that is best on these very ones."""
    own = {key: values[rows] for key, values in cases.items()}
    best = int(own["baseline"].mean(0).argmin())
    ours, theirs, tracks = (
        own["fde"],
        own["baseline"][:, best],
        np.unique(own["track"], return_inverse=True)[1],
    )
    sums = [np.bincount(tracks, errors).astype(float) for errors in (ours, np.maximum(theirs, 1e-9))]
    return {
        "windows": len(ours),
        "tracks": len(sums[0]),
        **{key: float(own[key].mean()) for key in ("ade", "fde", "min_fde", "nll")},
        "ratio": ratio(float(ours.mean()), float(theirs.mean())),
        "ratio_interval": interval_of_sums(*sums),
        "coverage_90": float(np.mean(own["level"] <= 0.9)),
        TAIL: worst_hundredth(error_histogram(ours)),
        "collisions": float(own["collides"].mean()),
        "true_collisions": float(own["truth_collides"].mean()),
        "constant_velocity": {
            "window": round(float(max(_WINDOWS[best], own["step"].min())), 2),
            "fde": float(theirs.mean()),
            TAIL: worst_hundredth(error_histogram(theirs)),
        },
    }


def _frame_cases(frame: ScoredFrame, horizon: float) -> Cases:
    predictions, scene, scored = frame.predictions, frame.truth, frame.scored
    times = np.linspace(0, horizon, int(np.ceil(horizon / _PATH_STEP - 1e-6)) + 1)
    truth, paths = scene.path(frame.rows, times), _paths_at(predictions, times)
    distances = path_distances(paths[scored, :, 1:], truth[scored, 1:])
    densities, levels = _densities_and_levels(frame, horizon)
    return {
        "label": scene.labels[frame.rows[scored]],
        "track": frame.tracks[scored],
        "step": np.full(len(distances), scene.step),
        "ade": distances[:, 0].mean(1),
        "fde": distances[:, 0, -1],
        "min_fde": np.where(predictions.probabilities[scored] > 0, distances[..., -1], np.inf).min(1),
        "nll": -densities,
        "level": levels,
        "baseline": _baseline_errors(frame, truth[scored, -1], horizon),
        "collides": _collisions(frame, paths[:, 0], truth),
        "truth_collides": _collisions(frame, truth, truth),
    }


def _paths_at(predictions: Any, times: Floats) -> Floats:
    """(N, M, T, 2) at (T,) seconds from the present."""
    points = predictions.points
    if times[-1] > points.shape[2] * predictions.step + 1e-6:
        raise InputError(f"the stage predicts {points.shape[2] * predictions.step:g} s: lower the horizon")
    start = np.broadcast_to(predictions.positions[:, None, None, :2], (*points.shape[:2], 1, 2))
    points, places = np.concatenate([start, points], 2), times / predictions.step
    low = np.minimum(places.astype(int), points.shape[2] - 2)
    return points[:, :, low] + (points[:, :, low + 1] - points[:, :, low]) * (places - low)[:, None]


def _densities_and_levels(frame: ScoredFrame, horizon: float) -> tuple[Floats, Floats]:
    """(S,) log densities and levels of the truth, at the stage's last step within the horizon."""
    predictions, scored = frame.predictions, frame.scored
    last = max(int(horizon / predictions.step + 1e-6), 1) - 1
    truth = frame.truth.path(frame.rows[scored], np.array([min((last + 1) * predictions.step, horizon)]))
    if isinstance(predictions, HeatmapPredictions):
        maps = predictions.maps.take(scored)
        at_last = {name: getattr(maps, name)[:, [last]] for name in ("centres", "resolutions", "cells")}
        maps = replace(maps, **at_last)
        return maps.log_density(truth)[:, 0], maps.level(truth)[:, 0]
    modes, covariances = predictions.points[scored, :, last], predictions.covariances[scored, :, last]
    return mixture_figures(modes, covariances, predictions.probabilities[scored], truth[:, 0])


def _baseline_errors(frame: ScoredFrame, ends: Floats, horizon: float) -> Floats:
    """(S, W) final errors of constant velocity. A window shrinks to the age of a younger track."""
    given, rows = frame.given, frame.rows[frame.scored]
    windows = _WINDOWS.clip(given.step, given.before[rows, None] * given.step)
    now = given.positions[rows, None]
    predicted = now + (now - given.path(rows, -windows)) * (horizon / windows)[..., None]
    return np.linalg.norm(predicted - ends[:, None], axis=-1)


def _collisions(frame: ScoredFrame, paths: Floats, truth: Floats) -> Bools:
    """(S,): among the agents whose whole future is known, so that the truth has as many to collide with."""
    known, scene = np.isfinite(truth[:, -1, 0]), frame.truth
    rows = frame.rows[known]
    hit = colliding(
        paths[known], scene.headings[rows], scene.extents[rows, :2], scene.labels[rows] == PEDESTRIAN
    )
    return hit[frame.scored[known]]
