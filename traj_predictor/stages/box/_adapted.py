"""Applying what was learned on the job to boxes."""

from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points, as_points
from traj_predictor.core.boxes import to_centred
from traj_predictor.stages._adapt.adaptation import Adaptation
from traj_predictor.stages._adapt.blend import Forecast
from traj_predictor.stages._adapt.spread import Mixtures
from traj_predictor.stages._adapt.subjects import Subjects
from traj_predictor.stages.box._paths import centres_of, hold_in_view, shift_paths
from traj_predictor.stages.box.forecast import BoxForecast


def centre_points(boxes: Floats) -> Points:
    """(...) complex centres of (..., 4) corners."""
    return as_points(to_centred(boxes)[..., :2])


@dataclass(frozen=True)
class _BoxRegions:
    """Becomes `Mixtures` only for the few tracks and steps that are kept."""

    probabilities: Floats  # (N, M)
    paths: Floats  # (N, M, F, 4) corners in pixels
    spread: Floats  # (N, M, F, 2) of the centre

    def kept(self, rows: Ints, steps: Ints) -> Mixtures:
        """See `Keepable`."""
        variances = self.spread[rows][:, :, steps][..., [0, 0, 1]] ** 2 * (1, 0, 1)
        points = centre_points(self.paths[rows][:, :, steps])
        return Mixtures(self.probabilities[rows], points, variances, np.zeros((len(rows), 3)))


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
    best, mean = centres_of(forecast.paths, forecast.probabilities)
    correction = adaptation.correction(subjects, Forecast(best, mean, np.zeros(len(boxes), bool)))
    paths = forecast.paths.copy()
    shift_paths(paths, correction.shifts)
    if picture:
        hold_in_view(paths, boxes, np.asarray(correction.shifts.any(1)), picture)
    factors = adaptation.spread_factors(subjects).astype(np.float32).repeat(2, 1)
    spread = forecast.spread * factors.reshape(len(boxes), 1, -1, 2)
    if adaptation.wants_lesson:
        adaptation.remember(subjects, _BoxRegions(forecast.probabilities, paths[:, 1:], spread), correction)
    return replace(forecast, paths=paths, spread=spread)
