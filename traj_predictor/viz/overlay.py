"""Future boxes, drawn on the camera's image."""

import numpy as np

from traj_predictor.core.arrays import Floats, Pixels
from traj_predictor.core.boxes import centres
from traj_predictor.core.camera import Image
from traj_predictor.core.errors import MessageError
from traj_predictor.core.health import Health
from traj_predictor.core.predictions import KALMAN, BoxPredictions, HeatmapPredictions
from traj_predictor.viz.canvas import Canvas
from traj_predictor.viz.colours import colour_of, opacity_of
from traj_predictor.viz.heat import draw_heat
from traj_predictor.viz.scenery import Scenery

_BACKGROUND = 40
_LARGEST_BLANK = 1920  # px
_WHITE, _GREY = (255, 255, 255), (200, 200, 200)
_LEAST_INFLUENCE = 0.2
_LEAST_PROBABILITY = 0.08
_NAMED = 0.1  # of the height: the ids of smaller grey boxes would hide the picture
_ID_LENGTH = 10


def decoded(image: Image | None, health: Health) -> Pixels | None:
    """The image to draw on; None if there is none, or it is broken."""
    try:
        return image.decode() if image else None
    except MessageError as error:
        health.report("bad_image", f"drawing without the image: {error}")
        return None


def draw_overlay(
    pixels: Pixels | None,
    predictions: BoxPredictions,
    heatmaps: HeatmapPredictions | None = None,
    scenery: Scenery | None = None,
) -> Pixels:
    """A copy of the (height, width, 3) RGB image, or a blank one, with the predictions on it.

    The bold box is the present and the thin one the best estimate at the horizon. Lines at the feet are
    the best estimate and the modes, and a white line leads to the strongest influence. Heatmaps lie on the
    ground, if the scenery can place the camera.
    """
    if pixels is None:
        width, height = np.multiply(predictions.picture, min(_LARGEST_BLANK / max(predictions.picture), 1))
        pixels = np.full((max(round(height), 2), max(round(width), 2), 3), _BACKGROUND, np.uint8)
    canvas = Canvas(pixels.copy())
    size = pixels.shape[1], pixels.shape[0]
    if heatmaps and scenery and (view := scenery.camera(predictions, heatmaps.frame, size)):
        draw_heat(canvas.pixels, heatmaps, view)
    scale = np.tile(np.divide(size, predictions.picture), 2)
    boxes = predictions.boxes * scale
    _draw_influences(canvas, predictions, centres(boxes))
    for row in np.argsort(boxes[:, 3]):  # the nearest on top
        learned = predictions.models[row] != KALMAN
        colour = colour_of(predictions.ids[row]) if learned else _GREY
        best, probabilities = predictions.best[row] * scale, predictions.probabilities[row]
        for mode, probability in zip(predictions.points[row] * scale, probabilities, strict=True):
            if learned and probability >= _LEAST_PROBABILITY:
                opacity = 0.7 * opacity_of(probability, probabilities[0])
                canvas.line(_feet(mode), colour, 1, opacity)
                canvas.dot(_feet(mode)[-1], colour, 2, opacity)
        canvas.box(best[-1], colour, 1, 0.85 if learned else 0.4)
        canvas.line(_feet(np.vstack([boxes[row], best])), colour, 2 if learned else 1)
        canvas.dot(_feet(best)[-1], colour)
        canvas.box(boxes[row], colour, 2 if learned else 1)
        if learned or (boxes[row, 2:] - boxes[row, :2]).max() > _NAMED * len(pixels):
            canvas.text(predictions.ids[row][-_ID_LENGTH:] or "?", boxes[row, :2], colour)
    horizon = predictions.step * predictions.best.shape[1]
    without = f"   without {', '.join(predictions.missing_inputs)}" if predictions.missing_inputs else ""
    canvas.text(f"bold: now   thin: in {horizon:.1f} s   grey: Kalman{without}", (8, len(pixels) - 4), _WHITE)
    return canvas.pixels


def _draw_influences(canvas: Canvas, predictions: BoxPredictions, middles: Floats) -> None:
    rows = {track: row for row, track in enumerate(predictions.ids)}
    for row, (others, weights) in enumerate(
        zip(predictions.influence_ids, predictions.influence_weights, strict=True)
    ):
        if others and others[0] and others[0] in rows and weights[0] >= _LEAST_INFLUENCE:
            canvas.line(middles[[row, rows[others[0]]]], _WHITE, 1, 0.6 * float(weights[0]))


def _feet(boxes: Floats) -> Floats:
    """(T, 2): the middle of each box's lower side."""
    return np.stack([centres(boxes)[:, 0], boxes[:, 3]], 1)
