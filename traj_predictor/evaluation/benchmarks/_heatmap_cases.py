"""Any top-down recording played to the heatmap stage, with what its baselines need."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.health import Health
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.predictions import HeatmapPredictions
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.evaluation.benchmarks._student_t import speed_and_roughness
from traj_predictor.evaluation.benchmarks._unseen_frames import OBSERVED, Protocol, scored_frames
from traj_predictor.evaluation.benchmarks.heatmap_metrics import (
    Cases,
    joined,
    map_cases,
    mixture_cases,
    straight_misses,
)
from traj_predictor.features.gre.scenes import KINDS
from traj_predictor.features.social_stage.windows import FUTURE_TIMES
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import heatmap_stage
from traj_predictor.runtime.model import Model
from traj_predictor.stages.heatmap._prior import Prior
from traj_predictor.stages.heatmap.gre import takes_prior
from traj_predictor.stages.heatmap.stage import HeatmapStage

WINDOWS = np.array([0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0, 1.4, 2.0, 2.8])  # s, for constant velocity

_EVERYONE = 128  # the highest `heatmap.max_agents`
_SLACK = 1e-6  # s


def played_cases(
    model: Model | None,
    settings: Settings,
    scenes: Sequence[Scene],
    protocol: Protocol,
    windows: Floats = WINDOWS,
    observed: float = OBSERVED,
) -> Cases:
    """Of the agents that have been `observed` for that many seconds, moving or not. The bundle predicts all.

    Constant velocity is tried over (W,) `windows` in seconds, on the positions that the stage gets.
    """
    times = FUTURE_TIMES[: np.searchsorted(FUTURE_TIMES, protocol.horizon + _SLACK)]
    settings = replace(settings, heatmap=replace(settings.heatmap, rate=0.0, max_agents=_EVERYONE))
    stage, parts = None, []

    def opened(lanes: LaneGraph | None) -> HeatmapStage:
        nonlocal stage
        stage = heatmap_stage(model, settings, Health(), lanes=lanes)
        return stage

    def chosen(scene: Scene) -> Bools:
        past, future = scene.before * scene.step + _SLACK, scene.after * scene.step + _SLACK
        return (past >= observed) & (future >= times[-1]) & np.isin(scene.labels, list(KINDS))

    for frame in scored_frames(opened, scenes, protocol, chosen):
        scored, given = np.flatnonzero(frame.scored), frame.given
        rows = frame.rows[scored]
        spans = np.minimum(np.maximum(windows, given.step), given.before[rows, None] * given.step)
        velocities = (given.positions[rows, None] - given.path(rows, -spans)) / spans[..., None]
        truth, prior = frame.truth.path(rows, times), stage.prior() if stage and takes_prior(model) else None
        own = {
            "track": frame.tracks[scored],
            "kind": np.array([KINDS[label] for label in given.labels[rows]]),
            "pixel": np.full(len(rows), given.pixel),
        }
        baseline = baseline_inputs(given.positions[rows], velocities, times, truth)
        parts.append(prediction_cases(frame.predictions, prior, scored, truth) | baseline | own)
    return joined(parts)


def prediction_cases(
    predictions: HeatmapPredictions, prior: Prior | None, rows: Ints, truth: Floats
) -> Cases:
    """The scores of (N,) agents' maps against their (N, T, 2) truth, and those of their prior."""
    maps, points = predictions.maps.take(rows), predictions.points[rows, 0]
    cases = map_cases(maps, points, truth)
    if prior is None:
        return cases
    mixtures, paths = prior.maps(np.isin(np.arange(len(prior.slots)), rows), maps.cells.shape[-1])
    cases["mixture_map_nll"] = map_cases(mixtures.take(rows), paths[rows], truth)["nll"]
    return cases | mixture_cases(prior.outlook.prior.take(prior.slots[rows]), maps, points, truth)


def baseline_inputs(present: Floats, velocities: Floats, times: Floats, truth: Floats) -> Cases:
    """The arguments are those of `straight_misses`."""
    return {
        "misses": straight_misses(present, velocities, times, truth),
        "motion": speed_and_roughness(velocities),
        "travel": np.linalg.norm(truth[:, -1] - present, axis=-1),
    }
