"""What a stage predicts for one moment's tracks."""

from dataclasses import dataclass
from typing import ClassVar

from traj_predictor.core.arrays import Floats
from traj_predictor.core.heatmaps import Heatmaps

KALMAN = "kalman"


@dataclass(frozen=True)
class Predictions:
    """N agents with M modes of T steps. Step k is for `stamp + (k + 1) * step`.

    Modes are sorted by falling probability. An agent with fewer than M has padding at probability 0.
    """

    stage: ClassVar[str]

    stamp: int  # ns
    frame: str
    step: float  # s
    ids: list[str]
    labels: list[str]
    models: list[str]  # a bundle's name, or `KALMAN`
    probabilities: Floats  # (N, M)
    points: Floats  # (N, M, T, D)
    influence_ids: list[list[str]]  # N lists of K: the others that mattered most, then empty strings
    influence_weights: Floats  # (N, K) from 0 to 1, falling
    missing_inputs: tuple[str, ...]  # optional inputs that were missing, such as `odom`

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class BoxPredictions(Predictions):
    """`points` are box corners in pixels (D = 4)."""

    stage = "box"

    boxes: Floats  # (N, 4) the present boxes
    best: Floats  # (N, T, 4) the single estimate with the least expected error
    spread: Floats  # (N, M, T, 2) standard deviation of the centre along x and y, in pixels
    picture: tuple[int, int]  # width and height in pixels


@dataclass(frozen=True)
class GroundPredictions(Predictions):
    """`points` are float64 x and y in metres in `frame` (D = 2)."""

    stage = "agent"

    positions: Floats  # (N, 3) float64, the present middle of the footprint
    headings: Floats  # (N,) rad from x towards y; NaN if unknown
    extents: Floats  # (N, 3) length, width and height
    covariances: Floats  # (N, M, T, 3) xx, xy and yy of each point, in m²


@dataclass(frozen=True)
class HeatmapPredictions(Predictions):
    """One mode, whose `points` are the path through the maps' peaks: float64 x and y in metres in `frame`."""

    stage = "heatmap"

    positions: Floats  # (N, 3) float64, the present middle of the footprint
    headings: Floats  # (N,) rad from x towards y; NaN if unknown
    extents: Floats  # (N, 3) length, width and height
    maps: Heatmaps
    variances: Floats  # (N, T) m²: of the peak between dropout samples; 0 for the Kalman filter
