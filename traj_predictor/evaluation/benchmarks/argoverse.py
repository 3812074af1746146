"""Argoverse's protocol: each scene's focal vehicle, 2 s observed and 3 s ahead at 10 Hz."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, pairs
from traj_predictor.core.errors import InputError
from traj_predictor.core.predictions import KALMAN
from traj_predictor.datasets.scenes.vehicles import VehicleScene
from traj_predictor.datasets.tables.frm import VehicleTable, VehicleTracks
from traj_predictor.evaluation.metrics import (
    confidence_interval,
    ellipse_levels,
    means,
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
    model: Model | None, scenes: Sequence[VehicleScene], *, lanes: bool = True, relations: bool = True
) -> dict[str, Any]:
    """The figures in metres of a bundle or of the Kalman filter, with constant velocity's beside them.

    Without `lanes` the model gets no map, and without `relations` no neighbours.
    """
    network = VehicleNetwork(model) if model else None
    if not any(scene.focal >= 0 for scene in scenes):
        raise InputError("nothing to score: no scene has a focal vehicle")
    tracks = VehicleTracks(scenes if lanes and network else [replace(scene, lanes=None) for scene in scenes])
    rows = np.flatnonzero(tracks.focal & (tracks.observed == HISTORY_STEPS) & (tracks.ahead == FUTURE_STEPS))
    if not len(rows):
        raise InputError(
            "nothing to score: no focal vehicle has 2 s of history and 3 s of future, as in a test split"
        )
    windows = VehicleTable(tracks, rows, network.features if network else VehicleFeatures()).windows(
        np.arange(len(rows))
    )
    if not relations:
        windows.lengths[:, 1:] = 0
    modes, truth, history = _predicted(network, windows), pairs(tracks.future(rows)), windows.tracks[:, 0]
    velocities = (history[:, -1:] - history[:, -1 - _VELOCITY_STEPS, None]) / (_VELOCITY_STEPS * STEP)
    straight, sure = pairs(history[:, -1:] + velocities * FUTURE_TIMES)[:, None], np.ones((len(rows), 1))

    def rates(paths: Floats, errors: dict[str, Floats]) -> dict[str, float | None]:
        return {
            "miss_rate": float(np.mean(errors["min_fde"] > _MISS)),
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
        "windows": len(rows),
        "observed": HISTORY_STEPS,
        "future": FUTURE_STEPS,
        "stride": FUTURE_STEPS + HISTORY_STEPS,
        "modes": modes.probabilities.shape[1],
        **means(errors),
        **rates(modes.points, errors),
        "min_ade_interval": confidence_interval(errors["min_ade"], rows),
        "likeliest": means(ranking_figures(modes.points, modes.probabilities, truth)),
        "coverage_90": float(np.mean(levels <= 0.9)),
        "constant_velocity": {
            **means({key: baseline[key] for key in ("ade", "fde")}),
            **rates(straight, baseline),
        },
        "truth": {"off_lane_rate": _off_lane_rate(truth[:, None], scenes, tracks.scene_of[rows])},
    }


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


def _off_lane_rate(paths: Floats, scenes: Sequence[VehicleScene], scene_of: Ints) -> float | None:
    """The share of (N, M, T, 2) paths that end off the lanes of their (N,) scenes; None without lanes."""
    maps = [scenes[index].lanes for index in scene_of]
    off = [
        lanes.distances(ends) > _OFF_LANE for lanes, ends in zip(maps, paths[:, :, -1], strict=True) if lanes
    ]
    return float(np.mean(off)) if off else None
