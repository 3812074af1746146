"""Trajectories, heatmaps and lanes, drawn from above."""

import numpy as np

from traj_predictor.core.arrays import Floats, Pixels
from traj_predictor.core.poses import yaw_of
from traj_predictor.core.predictions import KALMAN, GroundPredictions, HeatmapPredictions
from traj_predictor.core.risk import Risk
from traj_predictor.viz._risk import draw_risk
from traj_predictor.viz.canvas import Canvas
from traj_predictor.viz.colours import colour_of, opacity_of
from traj_predictor.viz.heat import draw_heat
from traj_predictor.viz.scenery import Surroundings
from traj_predictor.viz.views import PlaneView

_SPAN = 40.0  # m across the panel
_GRID = 5.0  # m
_AHEAD = 14.0  # m from the vehicle to the panel's middle
_BACKGROUND, _LINES, _WHITE, _GREY = (24, 27, 33), (52, 57, 66), (255, 255, 255), (170, 170, 170)
_ROAD, _BORDER = (44, 49, 60), (96, 104, 122)
_LEAST_PROBABILITY = 0.03
_VEHICLE = np.array([(1.6, 0), (-1, 0.9), (-0.4, 0), (-1, -0.9)])  # an arrowhead, in metres
_CORNERS = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) / 2


def draw_bird_eye(
    predictions: GroundPredictions | HeatmapPredictions | None,
    size: int,
    around: Surroundings | None = None,
    heatmaps: HeatmapPredictions | None = None,
    risk: Risk | None = None,
) -> Pixels:
    """A square RGB panel. It follows the vehicle with its heading up, or else the agents."""
    canvas = Canvas(np.full((size, size, 3), _BACKGROUND, np.uint8))
    if predictions is None:
        canvas.text("no predictions on the ground", (8, size - 4), _WHITE)
        return canvas.pixels
    vehicle, borders = (around.vehicle, around.borders) if around else (None, np.zeros((0, 2, 2, 3)))
    middle, heading, span = _viewpoint(predictions.positions[:, :2], vehicle, len(borders) > 0)
    to_metres = _turn(heading) @ np.array([[0, -1], [-1, 0]]) * span / size
    view = PlaneView(
        np.vstack([np.column_stack([to_metres, middle - to_metres.sum(1) * size / 2]), (0, 0, 1)])
    )
    for left, right in view.pixels(borders):
        canvas.fill(np.vstack([left, right[::-1]]), _ROAD)
    grid = _GRID * span / _SPAN
    origin, reach = np.round(middle / grid) * grid, np.array([-span, span])
    for offset in np.arange(-span, span, grid):
        for line in (np.stack([reach, [offset] * 2], 1), np.stack([[offset] * 2, reach], 1)):
            canvas.line(view.pixels(origin + line), _LINES)
    for border in view.pixels(borders).reshape(-1, borders.shape[2], 2):
        canvas.line(border, _BORDER)
    if around and len(around.strokes):
        for stroke, (red, green, blue) in zip(
            view.pixels(around.strokes), around.colours.tolist(), strict=True
        ):
            canvas.line(stroke, (red, green, blue), 2, 0.7)
    if heatmaps is not None:
        draw_heat(canvas.pixels, heatmaps, view)
    if vehicle is not None:
        canvas.fill(view.pixels(vehicle[:2, 3] + _VEHICLE @ _turn(heading).T), _WHITE)
    for row in range(len(predictions)):
        _draw_agent(canvas, view, predictions, row)
    if risk is not None:
        draw_risk(canvas, view, risk)
    legend = f"{predictions.step * predictions.points.shape[2]:.1f} s ahead   grid: {grid:g} m"
    canvas.text(legend + "   heat: red soon, blue late" * (heatmaps is not None), (8, size - 4), _WHITE)
    return canvas.pixels


def _draw_agent(
    canvas: Canvas, view: PlaneView, predictions: GroundPredictions | HeatmapPredictions, row: int
) -> None:
    colour = _GREY if predictions.models[row] == KALMAN else colour_of(predictions.ids[row])
    position, probabilities = predictions.positions[row, :2], predictions.probabilities[row]
    for mode in np.flatnonzero(probabilities >= min(_LEAST_PROBABILITY, probabilities[0]))[::-1]:
        path = view.pixels(np.vstack([position, predictions.points[row, mode]]))
        opacity = opacity_of(probabilities[mode], probabilities[0])
        canvas.line(path, colour, 1 if mode else 2.5, opacity)
        canvas.dot(path[-1], colour, 2, opacity)
    if np.isfinite(predictions.headings[row]) and predictions.extents[row, 0] > 1:
        outline = _CORNERS * predictions.extents[row, :2] @ _turn(predictions.headings[row]).T
        canvas.fill(view.pixels(position + outline), colour, 0.4)
    canvas.dot(view.pixels(position), colour, 5)


def _viewpoint(positions: Floats, vehicle: Floats | None, on_roads: bool) -> tuple[Floats, float, float]:
    """For (N, 2) agents: the (2,) point in the panel's middle, the heading that is up, the metres across."""
    scale = 2 if on_roads else 1  # vehicles go further than people
    if vehicle is not None:
        heading = float(yaw_of(vehicle))
        return vehicle[:2, 3] + _turn(heading)[:, 0] * _AHEAD * scale, heading, _SPAN * scale
    if not len(positions):
        return np.zeros(2), np.pi / 2, _SPAN
    # In coarse steps, so that the view does not shake with the crowd.
    coarse = 2 * _GRID * scale
    middle = np.round(np.median(positions, 0) / coarse) * coarse
    reach = np.percentile(np.abs(positions - middle).max(1), 90)
    return middle, np.pi / 2, _SPAN * 2 ** np.ceil(np.log2(max(2 * reach / _SPAN, scale)))


def _turn(angle: float) -> Floats:
    """(2, 2): a rotation of column vectors."""
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
