"""What Social-STAGE sees of an agent: its recent positions, and those of its neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from traj_predictor.core.arrays import Bools, Floats, Ints, Points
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
ROAD_USERS = "road_users"


@dataclass(frozen=True)
class GroundFeatures:
    """The part of a config that decides the network's inputs."""

    graph: str = setting(
        "neighbours",
        "One graph per agent in its own frame, of all road users or of people alone; or the paper's single "
        "graph in the map frame",
        choices=(ROAD_USERS, "neighbours", "scene"),
    )
    neighbours: int = setting(6, "Nearest neighbours in an agent's graph", low=1, high=64)
    radius: float = setting(
        12.0, "Farthest neighbour; of a road user, its approach counts", "m", low=0, high=1000
    )


@dataclass(frozen=True)
class Details:
    """What the `road_users` graph knows of N agents and their K neighbours, beyond their steps."""

    noise: Floats  # (N, 2) m: the samples' jitter around the steps, and their grain from one to the next
    bends: Points  # (N, 2) m/s²: the acceleration over the last step, and as the last sample shows it
    kinds: Ints  # (N, K) the index in `CLASSES`, or the next one for any other class
    sizes: Points  # (N, K) length + i width in m
    facing: Points  # (N, K) the heading, of length 1; 0 if unknown


@dataclass(frozen=True)
class GroundWindows:
    """N agents with K neighbour slots each. Positions are metres in a fixed frame, oldest first."""

    history: Floats  # (N, 8, 2) float64; steps before a track began repeat its oldest position
    lengths: Ints  # (N,) how many of the last steps were observed
    cyclists: Bools  # (N,)
    covariances: Floats  # (N, 2, 2) of the present position in m²; zero if unknown
    others: Floats  # (N, K, 8, 2) float64, nearest first
    other_lengths: Ints  # (N, K); 0 for an empty slot
    details: Details | None = None  # None: nothing is known between the steps, and the neighbours walk

    def __len__(self) -> int:
        return len(self.history)

    def take(self, rows: Ints | slice) -> "GroundWindows":
        """The agents at these indices, with all of their neighbours."""
        taken: dict[str, Any] = {name: each[rows] for name, each in vars(self).items() if name != "details"}
        details = self.details and Details(*(each[rows] for each in vars(self.details).values()))
        return GroundWindows(**taken, details=details)


def nearest_others(positions: Floats, features: GroundFeatures) -> Ints:
    """(N, K): for (N, 2) positions, the indices of the nearest others, then -1. Ties go to the first."""
    return least_costly(cdist(positions, positions), features)


def least_costly(costs: Floats, features: GroundFeatures) -> Ints:
    """(..., N, K): `nearest_others` by (..., N, N) costs in metres."""
    count = costs.shape[-1]
    size, index = min(features.neighbours, count), np.arange(count)
    # In whole micrometres, so that a tie is still one after the world has been moved or turned.
    reach = round(features.radius * 1e6)
    distances = np.minimum(costs * 1e6 + 0.5, reach + 1).astype(np.int64)
    distances[..., index, index] = reach + 1
    nearest, order = np.divmod(np.sort(distances * count + index)[..., :size], count)
    slots = np.full((*costs.shape[:-1], features.neighbours), -1)
    slots[..., :size] = np.where(nearest <= reach, order, -1)
    return slots
