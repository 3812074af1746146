"""How often each window is drawn, so that no large data set drowns the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import setting
from traj_predictor.datasets._catalogue import CATALOGUE
from traj_predictor.datasets._simulated_people import SOURCE
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.tables._social_stage_users import RoadUserTable
from traj_predictor.features.social_stage._encounters import CONFLICT
from traj_predictor.features.social_stage.tensors import ground_tensors
from traj_predictor.features.social_stage.windows import CLASSES

_AROUND = np.array([-1.0, 3.0])  # s
_CHUNK = 4096
_MOVES = 1.0  # m within those


@dataclass(frozen=True)
class Mixture:
    """A class of a data set is drawn by the root of its duration, times these weights."""

    most: int = setting(150_000, "Moments of people that are kept of one data set; 0 keeps all", low=0)
    weights: tuple[str, ...] = setting((), "SET=WEIGHT for the data sets whose weight is not 1")
    cyclists: float = setting(2.0, "Weight of a data set's cyclists", low=0.001)
    standing: float = setting(0.4, "Weight of a window in which the agent stays within 1 m", low=0.001)
    episodes: int = setting(0, "Simulated episodes of 15 s", low=0, high=100_000)
    simulated: float = setting(0.25, "Their share of the windows, beside recordings", low=0.001, high=0.999)
    conflicts: float = setting(4.0, "Weight of a simulated window with somebody in the way", low=0.001)

    def set_weights(self) -> dict[str, float]:
        """`weights` by name."""
        weights = {}
        for item in self.weights:
            name, _, value = (part.strip() for part in item.partition("="))
            if name not in CATALOGUE or not value.replace(".", "", 1).isdecimal() or not float(value):
                raise InputError(
                    f"data.mixture.weights takes items like thor=1.5, with a weight above 0 for one of "
                    f"{', '.join(CATALOGUE)}, not '{item}'"
                )
            weights[name] = float(value)
        return weights


def chances(
    scenes: Sequence[Scene], table: RoadUserTable, rows: Ints, mixture: Mixture, balance: float
) -> Floats:
    """(N,) for rows of the scenes' table, summing to 1. `balance` evens out the recordings of one set."""
    homes, set_weights = table.scenes[rows], mixture.set_weights()
    moving = np.abs(np.diff(table.path(rows, _AROUND))[:, 0]) > _MOVES
    weights = np.bincount(homes)[homes] ** -balance * np.where(moving, 1, mixture.standing)
    sources = np.array([scene.source for scene in scenes])
    simulated = (sources == SOURCE)[homes]
    for part in (
        np.array_split(np.flatnonzero(simulated), 1 + simulated.sum() // _CHUNK) if simulated.any() else ()
    ):
        edges = ground_tensors(table.windows(rows[part]), table.features)[0]["encounters"]
        weights[part] *= 1 + (mixture.conflicts - 1) * edges[..., CONFLICT].max(1) / 2
    for source in set(sources.tolist()) - {SOURCE}:
        for riding, label in enumerate(CLASSES):
            own = (sources == source)[homes] & (table.cyclists[rows] == riding)
            seconds = sum(
                each.step * (each.labels == label).sum() for each in scenes if each.source == source
            )
            share = np.sqrt(seconds) * set_weights.get(source, 1) * (mixture.cyclists if riding else 1)
            weights[own] *= share / (weights[own].sum() or 1)
    for own, share in ((simulated, mixture.simulated), (~simulated, 1 - mixture.simulated)):
        weights[own] *= share / (weights[own].sum() or 1)
    return np.divide(weights, weights.sum() or 1)
