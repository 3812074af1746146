"""What a tracker reports at one moment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from traj_predictor.core.arrays import Floats, Ints

_Tracks = TypeVar("_Tracks", bound="Tracks")


@dataclass(frozen=True)
class Tracks:
    """N tracked objects. Every list and array has one entry per object."""

    stamp: int  # ns
    frame: str
    ids: list[str]
    labels: list[str]
    scores: Floats  # (N,)

    def __len__(self) -> int:
        return len(self.ids)

    def take(self: _Tracks, rows: Ints | Sequence[int]) -> _Tracks:
        """The objects at these indices."""
        taken: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                taken[name] = value[rows]
            elif isinstance(value, list):
                taken[name] = [value[row] for row in rows]
        return replace(self, **taken)


@dataclass(frozen=True)
class BoxTracks(Tracks):
    """Objects in a camera's picture. `frame` is its optical frame."""

    boxes: Floats  # (N, 4) corners in pixels
    picture: tuple[int, int] | None = None  # width and height in pixels, if the tracker says
    masks: list[Floats] | None = None  # each (P, 2): an outline in pixels; P is 0 where there is none


@dataclass(frozen=True)
class GroundTracks(Tracks):
    """Objects in metres, in `frame`."""

    positions: Floats  # (N, 3) float64, the middle of the footprint
    headings: Floats  # (N,) rad from x towards y; NaN if unknown
    extents: Floats  # (N, 3) length, width and height
    covariances: Floats  # (N, 2, 2) of x and y in m²; zero if unknown
    velocities: Floats  # (N, 2) over the ground, along the frame's x and y, in m/s; NaN if unknown
