"""From forecasts for a camera that stands still to those for the one that moves."""

import numpy as np

from traj_predictor.core.boxes import to_centred
from traj_predictor.core.poses import inverted
from traj_predictor.features.iaptp.windows import FUTURE_TIMES
from traj_predictor.stages.box._paths import widen
from traj_predictor.stages.box.ego_motion import ego_variance, held_in_view, unsteadied
from traj_predictor.stages.box.forecast import BoxForecast
from traj_predictor.stages.box.inputs import BoxInputs
from traj_predictor.stages.box.kalman import BoxKalman, held_at_edges


def add_ego_motion(forecast: BoxForecast, inputs: BoxInputs) -> None:
    """Change the forecasts of ego-compensated histories, in place."""
    view, rows = inputs.view, np.flatnonzero(inputs.trust)
    assert inputs.sighting is not None and view.lens is not None
    cameras = inverted(inputs.motion.poses(FUTURE_TIMES) @ view.mounting) @ view.mounting
    still, present = forecast.paths[rows], inputs.seen[rows, -1]
    paths, zoom = unsteadied(still, inputs.sighting.take(rows), cameras, view.lens)
    paths = held_in_view(held_at_edges(paths, present, inputs.traits.take(rows)), present, view.picture)
    shifts = to_centred(paths[:, 0] - still[:, 0])[..., :2]
    spread = forecast.spread[rows]
    widen(spread, zoom[:, 1:], ego_variance(shifts, inputs.motion, view.lens, FUTURE_TIMES))
    forecast.paths[rows], forecast.spread[rows] = paths, spread


def blend_with_image(forecast: BoxForecast, inputs: BoxInputs, kalman: BoxKalman) -> None:
    """Where compensation is only partly trusted, move towards the forecast from the image alone, in place."""
    rows = np.flatnonzero((inputs.trust > 0) & (inputs.trust < 1))
    if not len(rows):
        return
    seen, share = inputs.seen[rows], 1 - inputs.trust[rows, None, None]
    path, spread = kalman.forecast(seen, inputs.lengths[rows], False, inputs.traits.take(rows))
    path = held_in_view(path[:, None], seen[:, -1], inputs.view.picture)[:, 0]
    forecast.paths[rows] += (share * (path - forecast.paths[rows, 0]))[:, None]
    forecast.spread[rows] += share[:, None] * (spread[:, None] - forecast.spread[rows])
