"""Predictions as JSON lines: one per agent, stamp and stage, and one for each risk."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions, HeatmapPredictions
from traj_predictor.core.risk import Risk

_PIXEL_DIGITS, _METRE_DIGITS, _PROBABILITY_DIGITS = 3, 4, 8


def json_lines(predictions: BoxPredictions | GroundPredictions | HeatmapPredictions) -> Iterator[str]:
    """Each agent's line, with its line end. Padding modes are left out, and so are a heatmap's cells."""
    digits = _PIXEL_DIGITS if isinstance(predictions, BoxPredictions) else _METRE_DIGITS
    if isinstance(predictions, BoxPredictions):
        own, per_mode = {"box": predictions.boxes, "points": predictions.best}, {"spread": predictions.spread}
    elif isinstance(predictions, GroundPredictions):
        own, per_mode = {"position": predictions.positions[:, :2]}, {"covariances": predictions.covariances}
    else:
        own = {"position": predictions.positions[:, :2], "variances": predictions.variances}
        per_mode = {"covariances": predictions.maps.covariances()[:, None]}
    per_mode = {"points": predictions.points, **per_mode}
    for row, track in enumerate(predictions.ids):
        modes = [
            {
                "probability": probability,
                **{key: _rounded(array[row, mode], digits) for key, array in per_mode.items()},
            }
            for mode, probability in enumerate(_rounded(predictions.probabilities[row], _PROBABILITY_DIGITS))
            if probability > 0
        ]
        edges = zip(
            predictions.influence_ids[row], _rounded(predictions.influence_weights[row], 3), strict=True
        )
        line = {
            "stamp": predictions.stamp,
            "id": track,
            "label": predictions.labels[row],
            "stage": predictions.stage,
            "frame": predictions.frame,
            "model": predictions.models[row],
            "step": round(predictions.step, 6),
            "missing_inputs": predictions.missing_inputs,
            "influences": [{"id": other, "weight": weight} for other, weight in edges if other],
            **{key: _rounded(array[row], digits) for key, array in own.items()},
            "modes": modes,
        }
        yield json.dumps(line, separators=(",", ":"), allow_nan=False) + "\n"


def risk_line(risk: Risk) -> str:
    """With its line end. Of the agents, only the one of the likeliest contact is named."""
    line = {
        "stamp": risk.stamp,
        "stage": risk.stage,
        "probability": None if risk.probability is None else round(risk.probability, _PROBABILITY_DIGITS),
        "id": risk.id,
        "time": None if risk.time is None else round(risk.time, 3),
        "speed_limit": round(risk.speed_limit, _METRE_DIGITS),
        "limited": risk.limited,
        "unknown": risk.unknown or None,
        "missing_inputs": risk.missing_inputs,
    }
    return json.dumps(line, separators=(",", ":"), allow_nan=False) + "\n"


def _rounded(values: Floats, digits: int) -> Any:
    return np.round(values.astype(float), digits).tolist()
