"""Paths that the map gives some agents, at any times."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points


@dataclass(frozen=True)
class MapPaths:
    """P paths, sorted by agent, in the map's frame."""

    rows: Ints  # (P,) each one's track
    sources: Ints  # (P,) the network's mode whose spread it takes
    probabilities: Floats  # (P,)
    points: Points  # (P, T) m
    rises: Floats  # (P, T) m above the agent's present height

    def without(self, rows: Ints) -> "MapPaths":
        """Those of all other tracks."""
        kept = ~np.isin(self.rows, rows)
        return MapPaths(*(each[kept] for each in vars(self).values()))
