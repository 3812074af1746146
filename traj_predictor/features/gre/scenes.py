"""What GRE sees of a moment: the recent positions of every agent, and perhaps a fixed camera's images."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import Floats3, Ints1, Points2, kernel
from traj_predictor.core._scalars import norm
from traj_predictor.core.arrays import Bools, Floats, Ints, Pixels, as_points
from traj_predictor.core.errors import InputError
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.schema import setting
from traj_predictor.features.social_stage.windows import CYCLIST, HISTORY_STEPS, STEP

FAMILY = "gre"
WALKER, RIDER, VEHICLE = range(3)
KINDS = {PEDESTRIAN: WALKER, CYCLIST: RIDER, **dict.fromkeys(("motorcycle", "car", "truck", "bus"), VEHICLE)}
"""The classes that GRE knows, by the three kinds that it tells apart."""

_FASTEST_WALK = 2.5  # m/s
_SPANS = np.arange(2, HISTORY_STEPS)  # steps over which that is looked for; one would be too noisy


def kinds_of(labels: Sequence[str], history: Floats, covariances: Floats) -> Ints:
    """(N,) for a tracker's known labels, (N, 8, 2) histories in metres and (N, 2, 2) covariances.

    Trackers call riders and runners pedestrians. The network would expect those to slow to a walk.
    """
    kinds = np.array([KINDS[label] for label in labels], int)
    return _with_riders(kinds, as_points(history), covariances)


@kernel
def _with_riders(given: Ints1, history: Points2, covariances: Floats3) -> Ints:
    kinds = given.copy()
    for row, track in enumerate(history):
        deviation = math.sqrt(covariances[row, 0, 0] + covariances[row, 1, 1])
        for span in _SPANS:
            if (
                kinds[row] == WALKER
                and norm(track[-1] - track[-1 - span]) - deviation > _FASTEST_WALK * STEP * span
            ):
                kinds[row] = RIDER
    return kinds


@dataclass(frozen=True)
class HeatmapFeatures:
    """The part of a config that decides the network's inputs."""

    source: str = setting(
        "tracks", "The frames: a raster of the tracks, or a fixed camera's", choices=("tracks", "camera")
    )
    frame: str = setting(
        "agent",
        "Maps that follow each agent's own past, or the agent stage's trajectories as their prior, or the "
        "paper's maps of the whole view",
        choices=("agent", "prior", "view"),
    )
    frames: int = setting(2, "Past frames, the present one included", low=1, high=HISTORY_STEPS)
    stride: int = setting(3, "Steps of 0.4 s between two frames", low=1, high=HISTORY_STEPS - 1)
    size: float = setting(40.0, "Side of the square of ground that a frame shows", "m", low=1, high=1000)
    pixels: int = setting(40, "Side of a frame", low=8, high=1024)

    @property
    def ages(self) -> Ints:
        """(frames,): how many steps old each frame is, oldest first."""
        if (self.frames - 1) * self.stride >= HISTORY_STEPS:
            raise InputError(f"features.frames and features.stride span more than {HISTORY_STEPS} steps")
        return self.stride * np.arange(self.frames)[::-1]


@dataclass(frozen=True)
class Footage:
    """A fixed camera's images of one moment."""

    pictures: list[Pixels]  # (height, width, 3) RGB, one for each of the features' `ages`
    homography: Floats  # (3, 3) from a pixel's (column, row, 1) to metres on the ground
    empty: bool = False  # they show the place without its agents, who are then drawn in


@dataclass(frozen=True)
class HeatmapScenes:
    """S moments with K slots for agents. Positions are metres in a fixed frame, oldest first."""

    history: Floats  # (S, K, 8, 2) float64; steps before a track began repeat its oldest position
    lengths: Ints  # (S, K) how many of the last steps were observed; 0 for an empty slot
    kinds: Ints  # (S, K) `WALKER`, `RIDER` or `VEHICLE`
    covariances: Floats  # (S, K, 2, 2) of the present position in m²; zero if unknown
    headed: Bools  # (S, K) the tracker gives a heading, as one that measures in 3D does
    targets: Bools  # (S, K) the agents to predict, at least one a moment. Their order is that of the outputs
    footage: list[Footage] | None = None  # one a moment
