"""The JAAD and PIE protocol: 15 observed and 45 future boxes at 30 Hz, one trajectory."""

from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.boxes import centres
from traj_predictor.core.errors import InputError
from traj_predictor.core.predictions import KALMAN
from traj_predictor.datasets.tables.iaptp import OBSERVED_STEPS, BoxTable
from traj_predictor.evaluation import metrics
from traj_predictor.evaluation.metrics import box_errors, confidence_interval, means, region_levels
from traj_predictor.features.iaptp.windows import FUTURE_STEPS
from traj_predictor.runtime.bundle import MAIN_GRAPH
from traj_predictor.runtime.model import Model
from traj_predictor.stages.box.forecast import BoxKalman, kalman_forecast, network_forecast

_BATCH = 256


def constant_velocity(history: Floats, steps: int) -> Floats:
    """(N, steps, D): the mean velocity of (N, T, D) samples, kept up."""
    return metrics.constant_velocity(history, 1, history.shape[1] - 1, np.arange(1.0, steps + 1))


def window_errors(model: Model | None, table: BoxTable, rows: Ints) -> dict[str, Floats]:
    """Each window's errors, and whether the 90 % region holds its last centre. None is the Kalman filter."""
    size = min(_BATCH, model.bundle.graphs[MAIN_GRAPH].limits["agents"]) if model else _BATCH
    kalman, parts = BoxKalman(table.features.history_steps, steady=False), []
    for start in range(0, len(rows), size):
        windows, truth = table.windows(rows[start : start + size])
        if model:
            forecast = network_forecast(model.run, windows, table.features)
        else:
            forecast = kalman_forecast(
                kalman, windows.history, windows.lengths, 1, table.features.context_size
            )
        ends = centres(forecast.paths[:, 1:, -1]), forecast.spread[:, :, -1], forecast.probabilities
        held = region_levels(*ends, centres(truth[:, -1])) <= 0.9
        parts.append({**box_errors(forecast.paths[:, 0], truth), "coverage_90": held.astype(float)})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def box_benchmark(model: Model | None, table: BoxTable, stride: int, behavioural: bool) -> dict[str, Any]:
    """The protocol's metrics, with constant velocity's and the Kalman filter's on the same windows."""
    rows = table.protocol_rows(stride, behavioural=behavioural)
    if not len(rows):
        raise InputError("these videos have no such pedestrian with 61 boxes, so there is nothing to score")
    errors = window_errors(model, table, rows)
    observed = table.boxes[rows[:, None] + np.arange(1 - OBSERVED_STEPS, 1)]
    truth = table.boxes[rows[:, None] + np.arange(1, FUTURE_STEPS + 1)]
    filtered = BoxKalman(OBSERVED_STEPS, steady=False).path(observed, np.full(len(rows), OBSERVED_STEPS))
    return {
        "model": model.bundle.name if model else KALMAN,
        "videos": len(table.recordings),
        "behavioural": behavioural,
        "windows": len(rows),
        "observed": OBSERVED_STEPS,
        "future": FUTURE_STEPS,
        "stride": stride,
        "modes": 1,
        "units": "px² over the corners x1, y1, x2, y2",
        **means(errors),
        "mse_15_interval": confidence_interval(errors["mse_15"], table.recording[rows]),
        "constant_velocity": means(box_errors(constant_velocity(observed, FUTURE_STEPS), truth)),
        "kalman": means(box_errors(filtered, truth)),
    }
