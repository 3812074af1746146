"""Applying what was learned on the job to boxes."""

from dataclasses import replace

import numpy as np

from traj_predictor.core.arrays import Floats, Points, as_points, pairs
from traj_predictor.core.boxes import centres
from traj_predictor.stages._adapt.adaptation import Adaptation
from traj_predictor.stages._adapt.blend import Forecast
from traj_predictor.stages._adapt.spread import Mixtures
from traj_predictor.stages._adapt.subjects import Subjects
from traj_predictor.stages.box.ego_motion import held_in_view
from traj_predictor.stages.box.forecast import BoxForecast


def centre_points(boxes: Floats) -> Points:
    """(...) complex centres of (..., 4) corners."""
    return as_points(centres(boxes))


def adapted(
    adaptation: Adaptation,
    subjects: Subjects,
    forecast: BoxForecast,
    boxes: Floats,
    picture: tuple[int, int] | None,
) -> BoxForecast:
    """Every path of the (N, 4) boxes moves as the blend moves the best estimate. Sizes stay as they are.

    What moves is held within the `picture`, if its size is known.
    """
    points = centre_points(forecast.paths)
    mean = np.einsum("nm,nmt->nt", forecast.probabilities, points[:, 1:])
    correction = adaptation.correction(subjects, Forecast(points[:, 0], mean, np.zeros(len(boxes), bool)))
    paths, rows = forecast.paths.copy(), np.flatnonzero(correction.shifts.any(1))
    paths[rows] += np.tile(pairs(correction.shifts[rows]), 2)[:, None]
    if picture and len(rows):
        paths[rows] = held_in_view(paths[rows], boxes[rows], picture)
    factors = adaptation.spread_factors(subjects).astype(forecast.spread.dtype)
    spread = forecast.spread * factors[:, None, :, None]
    if adaptation.wants_lesson:
        covariances, modes = spread[..., [0, 0, 1]] ** 2 * (1, 0, 1), centre_points(paths[:, 1:])
        regions = Mixtures(forecast.probabilities, modes, covariances, np.zeros((len(boxes), 3)))
        adaptation.remember(subjects, regions, correction)
    return replace(forecast, paths=paths, spread=spread)
