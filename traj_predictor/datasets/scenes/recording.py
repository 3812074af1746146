"""One camera's labelled boxes, in the form that every reader returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class BoxTrack:
    """One object's boxes over time."""

    id: str
    label: str
    frames: Ints  # (L,) rising, counted from 0; there may be gaps
    boxes: Floats  # (L, 4) corners in pixels
    scores: Floats | None = None  # (L,)
    behavioural: bool = False  # in JAAD's subset of people near the vehicle
    is_context: bool = False  # found by a detector: seen by the model, never trained on or scored
    outlines: list[Floats] | None = None  # each (P, 2) in pixels; P is 0 where there is no mask


@dataclass(frozen=True)
class Recording:
    """The tracks of one video."""

    name: str
    picture: tuple[int, int]  # width and height in pixels
    frame_count: int
    frame_time: float  # s
    tracks: list[BoxTrack]
    standing: Bools | None = None  # (frames,) the vehicle is known to stand still
    ego: Floats | None = None  # (frames, 2) speed in m/s and yaw rate in rad/s
    clip: Path | None = None  # the video file or the folder of frames, if it is at hand

    def by_frame(self) -> Iterator[list[tuple[BoxTrack, int]]]:
        """For every frame, the tracks in it, each with the index of its box."""
        frames: list[list[tuple[BoxTrack, int]]] = [[] for _ in range(self.frame_count)]
        for track in self.tracks:
            for index, frame in enumerate(track.frames.tolist()):
                frames[frame].append((track, index))
        return iter(frames)


def frame_count(tracks: list[BoxTrack], at_least: int = 0) -> int:
    """The number of frames that holds every box of the tracks."""
    return max([at_least, *(int(np.max(track.frames)) + 1 for track in tracks)])
