"""Paths that the map gives some agents, at any times."""

from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import Floats1, Floats2, Ints1, Points2
from traj_predictor.core.arrays import Ints


class MapPaths(NamedTuple):
    """P paths, sorted by agent, in the map's frame."""

    rows: Ints1  # (P,) each one's track
    sources: Ints1  # (P,) the network's mode whose spread it takes
    probabilities: Floats1  # (P,)
    points: Points2  # (P, T) m
    rises: Floats2  # (P, T) m above the agent's present height

    def without(self, rows: Ints) -> "MapPaths":
        """Those of all other tracks."""
        kept = ~np.isin(self.rows, rows)
        return MapPaths._make(each[kept] for each in self)
