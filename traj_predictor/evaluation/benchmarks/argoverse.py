"""Argoverse's protocol: each scene's focal vehicle, 2 s observed and 3 s ahead at 10 Hz."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, pairs
from traj_predictor.core.errors import InputError
from traj_predictor.core.predictions import KALMAN
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.scenes.vehicles import VehicleScene
from traj_predictor.datasets.tables.frm import VehicleTable, VehicleTracks
from traj_predictor.evaluation.benchmarks._fan import Fan, Motions
from traj_predictor.evaluation.metrics import (
    best_endpoint_ade,
    confidence_interval,
    constant_velocity,
    ellipse_levels,
    means,
    path_distances,
    path_errors,
    ranking_figures,
)
from traj_predictor.features.frm.windows import (
    FUTURE_STEPS,
    FUTURE_TIMES,
    HISTORY_STEPS,
    STEP,
    VehicleFeatures,
    VehicleWindows,
)
from traj_predictor.runtime.model import Model
from traj_predictor.stages.agent.networks import VehicleNetwork
from traj_predictor.stages.ground.kalman import vehicle_filter
from traj_predictor.stages.ground.modes import Modes

_MISS = 2.0  # m between the best mode's end and the truth
_OFF_LANE = 2.0  # m from the nearest centreline
_VELOCITY_STEPS = 10


def vehicle_benchmark(
    model: Model | None,
    scenes: Sequence[VehicleScene | Scene],
    *,
    lanes: bool = True,
    relations: bool = True,
    validation: Sequence[VehicleScene] | None = None,
) -> dict[str, Any]:
    """The metrics in metres of a bundle or of the Kalman filter, with two baselines' beside them.

    Without `lanes` the model gets no map, and without `relations` no neighbours. The fan has as many modes as
    the model, and is tuned on the `validation` scenes.
    """
    network = VehicleNetwork(model) if model else None
    if not any(scene.focal >= 0 for scene in scenes):
        raise InputError("nothing to score: no scene has a focal vehicle")
    tracks = VehicleTracks(scenes if lanes and network else [replace(scene, lanes=None) for scene in scenes])
    rows = _focal_rows(tracks)
    if not len(rows):
        raise InputError(
            "nothing to score: no focal vehicle has 2 s of history and 3 s of future, as in a test split"
        )
    windows = VehicleTable(tracks, rows, network.features if network else VehicleFeatures()).windows(
        np.arange(len(rows))
    )
    if not relations:
        windows.lengths[:, 1:] = 0
    modes, scored = _predicted(network, windows), _motions(tracks)
    truth, sure = scored.truth, np.ones((len(rows), 1))
    straight = constant_velocity(scored.past, STEP, _VELOCITY_STEPS, FUTURE_TIMES)[:, None]
    fan = Fan.tuned(
        modes.points.shape[1], _motions(VehicleTracks(validation)) if validation else None, scored
    )
    fanned = fan.paths(scored)

    def own_metrics(paths: Floats) -> dict[str, float | None]:
        return {
            "argoverse_min_ade": float(best_endpoint_ade(paths, truth).mean()),
            "miss_rate": float(np.mean(path_distances(paths, truth)[..., -1].min(1) > _MISS)),
            "off_lane_rate": _off_lane_rate(paths, scenes, tracks.scene_of[rows]),
        }

    errors = path_errors(modes.points, modes.probabilities, truth)
    baseline = path_errors(straight, sure, truth)
    levels = ellipse_levels(
        modes.points[:, :, -1], modes.covariances[:, :, -1], modes.probabilities, truth[:, -1]
    )
    return {
        "model": network.name if network else KALMAN,
        "map": lanes,
        "relations": relations,
        "scenes": len(scenes),
        "windows": len(rows),
        "observed": HISTORY_STEPS,
        "future": FUTURE_STEPS,
        "stride": FUTURE_STEPS + HISTORY_STEPS,
        "modes": modes.probabilities.shape[1],
        **means(errors),
        **own_metrics(modes.points),
        "min_ade_interval": confidence_interval(errors["min_ade"], rows),
        "likeliest": means(ranking_figures(modes.points, modes.probabilities, truth)),
        "coverage_90": float(np.mean(levels <= 0.9)),
        "constant_velocity": {
            **means({key: baseline[key] for key in ("ade", "fde")}),
            **own_metrics(straight),
        },
        "fan": {**fan.metrics(fanned, truth), **own_metrics(fanned)},
        "truth": {"off_lane_rate": _off_lane_rate(truth[:, None], scenes, tracks.scene_of[rows])},
    }


def _focal_rows(tracks: VehicleTracks) -> Ints:
    return np.flatnonzero(tracks.focal & (tracks.observed == HISTORY_STEPS) & (tracks.ahead == FUTURE_STEPS))


def _motions(tracks: VehicleTracks) -> Motions:
    rows = _focal_rows(tracks)
    return Motions(pairs(tracks.history(rows)), STEP, pairs(tracks.future(rows)), FUTURE_TIMES)


def _predicted(network: VehicleNetwork | None, windows: VehicleWindows) -> Modes:
    if network is None:
        kalman, lengths = vehicle_filter(STEP, HISTORY_STEPS, FUTURE_TIMES), windows.lengths[:, 0]
        points, spread = kalman.predict(pairs(windows.tracks[:, 0]), lengths), kalman.spread(lengths)
        return Modes(np.ones((len(windows), 1)), points[:, None], spread[:, None, :, None] ** 2 * [1, 0, 1])
    modes = network.predict(windows)[0]
    if not modes.finite().all():
        raise InputError(
            f"{network.name} gave numbers that are not finite: check the bundle and its precision"
        )
    return modes


def _off_lane_rate(paths: Floats, scenes: Sequence[VehicleScene | Scene], scene_of: Ints) -> float | None:
    """The share of (N, M, T, 2) paths that end off the lanes of their (N,) scenes; None without lanes."""
    maps = [scenes[index].lanes for index in scene_of]
    off = [
        lanes.distances(ends) > _OFF_LANE for lanes, ends in zip(maps, paths[:, :, -1], strict=True) if lanes
    ]
    return float(np.mean(off)) if off else None
