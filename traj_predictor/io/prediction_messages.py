"""Predictions to and from our messages."""

from typing import Any

import numpy as np

from traj_predictor.core.arrays import as_points, pairs
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions, HeatmapPredictions, Predictions
from traj_predictor.io.fields import Fields, Outgoing, flat, header, origin_of, shaped, stamp_of, texts

BOX_PREDICTIONS = "traj_predictor/msg/BoxPredictionArray"
TRAJECTORIES = "traj_predictor/msg/TrajectoryArray"


def read_box_predictions(message: Any) -> BoxPredictions:
    """A BoxPredictionArray as NumPy arrays."""
    count, modes, steps = len(message.ids), message.mode_count, message.step_count
    return BoxPredictions(
        **_read_shared(message),
        points=shaped(message, "points", count, modes, steps, 4),
        boxes=shaped(message, "boxes", count, 4),
        best=shaped(message, "best", count, steps, 4),
        spread=shaped(message, "spread", count, modes, steps, 2),
        picture=(message.image_width, message.image_height),
    )


def read_trajectories(message: Any) -> GroundPredictions:
    """A TrajectoryArray as NumPy arrays, with the origin added."""
    shape = len(message.ids), message.mode_count, message.step_count
    return GroundPredictions(
        **read_ground_fields(message), covariances=shaped(message, "covariances", *shape, 3)
    )


def read_ground_fields(message: Any) -> dict[str, Any]:
    """What a TrajectoryArray and a HeatmapArray share, with the origin added."""
    count, origin = len(message.ids), shaped(message, "origin", 3)
    return {
        **_read_shared(message),
        "points": shaped(message, "points", count, message.mode_count, message.step_count, 2) + origin[:2],
        "positions": shaped(message, "positions", count, 3) + origin,
        "headings": shaped(message, "headings", count),
        "extents": shaped(message, "extents", count, 3),
    }


def box_predictions_message(predictions: BoxPredictions) -> Outgoing:
    """A BoxPredictionArray."""
    fields = {
        **_shared_fields(predictions),
        "points": flat(predictions.points),
        "image_width": predictions.picture[0],
        "image_height": predictions.picture[1],
        "boxes": flat(predictions.boxes),
        "best": flat(predictions.best),
        "spread": flat(predictions.spread),
    }
    return Outgoing(BOX_PREDICTIONS, fields)


def trajectories_message(predictions: GroundPredictions) -> Outgoing:
    """A TrajectoryArray."""
    return Outgoing(
        TRAJECTORIES, {**ground_fields(predictions), "covariances": flat(predictions.covariances)}
    )


def ground_fields(predictions: GroundPredictions | HeatmapPredictions) -> Fields:
    """What a TrajectoryArray and a HeatmapArray share."""
    origin = origin_of(predictions.positions)
    return {
        **_shared_fields(predictions),
        "points": flat(pairs(as_points(predictions.points) - complex(*origin[:2]))),
        "origin": origin,
        "positions": flat(predictions.positions - origin),
        "headings": flat(predictions.headings),
        "extents": flat(predictions.extents),
    }


def _shared_fields(predictions: Predictions) -> Fields:
    return {
        "header": header(predictions.stamp, predictions.frame),
        "step": float(predictions.step),
        "mode_count": predictions.points.shape[1],
        "step_count": predictions.points.shape[2],
        "influence_count": predictions.influence_weights.shape[1],
        "missing_inputs": list(predictions.missing_inputs),
        "ids": predictions.ids,
        "labels": predictions.labels,
        "models": predictions.models,
        "probabilities": flat(predictions.probabilities),
        "influence_ids": [other for others in predictions.influence_ids for other in others],
        "influence_weights": flat(predictions.influence_weights),
    }


def _read_shared(message: Any) -> dict[str, Any]:
    count, influences = len(message.ids), message.influence_count
    others = np.array(texts(message, "influence_ids", count * influences), object)
    return {
        "stamp": stamp_of(message),
        "frame": message.header.frame_id,
        "step": message.step,
        "ids": list(message.ids),
        "labels": texts(message, "labels", count),
        "models": texts(message, "models", count),
        "probabilities": shaped(message, "probabilities", count, message.mode_count),
        "influence_ids": others.reshape(count, influences).tolist(),
        "influence_weights": shaped(message, "influence_weights", count, influences),
        "missing_inputs": tuple(message.missing_inputs),
    }
