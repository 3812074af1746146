"""What Social-STAGE sees of an agent: its recent positions, and those of its neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_predictor.core._kernels import Points1, allocating_helper, kernel
from traj_predictor.core._scalars import copy_to, empty_ranking, keep_least, norm, rounded
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points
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
    return _nearest_others(as_points(positions), features.neighbours, features.radius)


@allocating_helper
def _least_costly(costs: Floats, row: int, count: int, radius: float) -> Ints:
    """(count,): one agent's nearest others by (N,) costs in metres, then -1."""
    least, slots = empty_ranking(count, radius + 5e-7)
    for other, cost in enumerate(costs):
        if other != row:
            keep_least(least, slots, rounded(cost, 1e-6), other)
    return slots


@kernel
def _nearest_others(positions: Points1, count: int, radius: float) -> Ints:
    slots, distances = np.empty((len(positions), count), np.int64), np.empty(len(positions))
    for row, position in enumerate(positions):
        for other in range(len(positions)):
            distances[other] = norm(positions[other] - position)
        copy_to(slots[row], _least_costly(distances, row, count, radius))
    return slots
