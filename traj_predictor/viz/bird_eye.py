"""Trajectories, drawn from above."""

import numpy as np

from traj_predictor.core.arrays import Floats, Pixels
from traj_predictor.core.poses import yaw_of
from traj_predictor.core.predictions import KALMAN, GroundPredictions
from traj_predictor.viz.canvas import Canvas
from traj_predictor.viz.colours import colour_of, opacity_of

_SPAN = 40.0  # m across the panel
_GRID = 5.0  # m
_AHEAD = 14.0  # m from the vehicle to the panel's middle
_BACKGROUND, _LINES, _WHITE, _GREY = (24, 27, 33), (52, 57, 66), (255, 255, 255), (170, 170, 170)
_LEAST_PROBABILITY = 0.03
_VEHICLE = np.array([(1.6, 0), (-1, 0.9), (-0.4, 0), (-1, -0.9)])  # an arrowhead, in metres
_CORNERS = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) / 2


def draw_bird_eye(predictions: GroundPredictions | None, vehicle: Floats | None, size: int) -> Pixels:
    """A square RGB panel. It follows the vehicle's (4, 4) pose with its heading up, or else the agents."""
    canvas = Canvas(np.full((size, size, 3), _BACKGROUND, np.uint8))
    if predictions is None:
        canvas.text("no trajectories on the ground", (8, size - 4), _WHITE)
        return canvas.pixels
    middle, heading, span = _viewpoint(predictions, vehicle)
    to_pixels = _turn(heading) @ np.array([[0, -1], [-1, 0]]) * size / span  # for row vectors

    def shown(points: Floats) -> Floats:
        return (points - middle) @ to_pixels + size / 2

    grid = _GRID * span / _SPAN
    origin, reach = np.round(middle / grid) * grid, np.array([-span, span])
    for offset in np.arange(-span, span, grid):
        for line in (np.stack([reach, [offset] * 2], 1), np.stack([[offset] * 2, reach], 1)):
            canvas.line(shown(origin + line), _LINES)
    if vehicle is not None:
        canvas.fill(shown(vehicle[:2, 3] + _VEHICLE @ _turn(heading).T), _WHITE)
    for row, track in enumerate(predictions.ids):
        colour = _GREY if predictions.models[row] == KALMAN else colour_of(track)
        position, probabilities = predictions.positions[row, :2], predictions.probabilities[row]
        for mode in np.flatnonzero(probabilities >= min(_LEAST_PROBABILITY, probabilities[0]))[::-1]:
            path = shown(np.vstack([position, predictions.points[row, mode]]))
            opacity = opacity_of(probabilities[mode], probabilities[0])
            canvas.line(path, colour, 1 if mode else 2.5, opacity)
            canvas.dot(path[-1], colour, 2, opacity)
        if np.isfinite(predictions.headings[row]) and predictions.extents[row, 0] > 1:
            outline = _CORNERS * predictions.extents[row, :2] @ _turn(predictions.headings[row]).T
            canvas.fill(shown(position + outline), colour, 0.4)
        canvas.dot(shown(position), colour, 5)
    horizon = predictions.step * predictions.points.shape[2]
    canvas.text(f"{horizon:.1f} s ahead   grid: {grid:g} m", (8, size - 4), _WHITE)
    return canvas.pixels


def _viewpoint(predictions: GroundPredictions, vehicle: Floats | None) -> tuple[Floats, float, float]:
    """The (2,) point in the panel's middle, the heading that is up, and the metres across."""
    if vehicle is not None:
        heading = float(yaw_of(vehicle))
        return vehicle[:2, 3] + _turn(heading)[:, 0] * _AHEAD, heading, _SPAN
    if not len(predictions):
        return np.zeros(2), np.pi / 2, _SPAN
    # In coarse steps, so that the view does not shake with the crowd.
    positions = predictions.positions[:, :2]
    middle = np.round(np.median(positions, 0) / (2 * _GRID)) * 2 * _GRID
    reach = np.percentile(np.abs(positions - middle).max(1), 90)
    return middle, np.pi / 2, _SPAN * 2 ** np.ceil(np.log2(max(2 * reach / _SPAN, 1)))


def _turn(angle: float) -> Floats:
    """(2, 2): a rotation of column vectors."""
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
