"""What Social-STAGE sees of an agent: its recent positions, and those of its neighbours."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.schema import setting

FAMILY = "social-stage"
CYCLIST = "cyclist"
CLASSES = (PEDESTRIAN, CYCLIST)
STEP = 0.4  # s
HISTORY_STEPS = 8  # the present included
FUTURE_STEPS = 12
MIN_HISTORY_STEPS = 2
FUTURE_TIMES = STEP * np.arange(1, FUTURE_STEPS + 1)  # s


@dataclass(frozen=True)
class GroundFeatures:
    """The part of a config that decides the network's inputs."""

    graph: str = setting(
        "neighbours",
        "One graph per agent in its own frame, or the paper's single graph in the map frame",
        choices=("neighbours", "scene"),
    )
    neighbours: int = setting(6, "Nearest neighbours in an agent's graph", low=1, high=64)
    radius: float = setting(12.0, "Farthest neighbour", "m", low=0, high=1000)


@dataclass(frozen=True)
class GroundWindows:
    """N agents with K neighbour slots each. Positions are metres in a fixed frame, oldest first."""

    history: Floats  # (N, 8, 2) float64; steps before a track began repeat its oldest position
    lengths: Ints  # (N,) how many of the last steps were observed
    cyclists: Bools  # (N,)
    covariances: Floats  # (N, 2, 2) of the present position in m²; zero if unknown
    others: Floats  # (N, K, 8, 2) float64, nearest first
    other_lengths: Ints  # (N, K); 0 for an empty slot

    def __len__(self) -> int:
        return len(self.history)

    def take(self, rows: Ints | slice) -> "GroundWindows":
        """The agents at these indices, with all of their neighbours."""
        return GroundWindows(**{name: values[rows] for name, values in vars(self).items()})


def nearest_others(positions: Floats, features: GroundFeatures) -> Ints:
    """(N, K): for (N, 2) positions, the indices of the nearest others, then -1. Ties go to the first."""
    count, size = len(positions), min(features.neighbours, len(positions))
    # In whole micrometres, so that a tie is still one after the world has been moved or turned.
    reach = round(features.radius * 1e6)
    distances = np.minimum(cdist(positions, positions) * 1e6 + 0.5, reach + 1).astype(np.int64)
    np.fill_diagonal(distances, reach + 1)
    nearest, order = np.divmod(np.sort(distances * count + np.arange(count))[:, :size], count)
    slots = np.full((count, features.neighbours), -1)
    slots[:, :size] = np.where(nearest <= reach, order, -1)
    return slots
