"""GRE's maps as the regions that learning on the job judges."""

from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points, pairs
from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.features.gre._prior_tensors import FLATTENING, STRETCH
from traj_predictor.stages.heatmap.maps import variances_along, widened


@dataclass(frozen=True)
class MapRegions:
    """The `Regions` of N tracks."""

    maps: Heatmaps
    jitter: Floats  # (N, 2, 2) m²: the covariance of the tracker's positions, which is not yet in the maps

    def kept(self, rows: Ints, steps: Ints) -> "MapRegions":
        """See `Keepable`."""
        maps, jitter = _at(self.maps.take(rows), steps), self.jitter[rows]
        return MapRegions(
            widened(maps, variances_along(jitter, maps.yaws)) if jitter.any() else maps, 0 * jitter
        )

    def levels(self, step: int, truth: Points, widening: Floats) -> Floats:
        """See `Regions`. The maps are stretched and flattened, much as the network would."""
        maps = _at(self.maps, np.array([step]))
        cells = maps.cells ** (widening**-FLATTENING).astype(np.float32)[:, None, None, None]
        cells /= cells.sum((2, 3), keepdims=True)
        wider = replace(maps, cells=cells, resolutions=maps.resolutions * widening[:, None] ** STRETCH)
        return wider.level(pairs(truth)[:, None])[:, 0]


def _at(maps: Heatmaps, steps: Ints) -> Heatmaps:
    return Heatmaps(maps.centres[:, steps], maps.resolutions[:, steps], maps.yaws, maps.cells[:, steps])
