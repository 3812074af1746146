"""PETS09-S2L1 (Ferryman and Shahrokni, 2009), with MOTChallenge's boxes: a fixed camera's real frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from traj_predictor.core.arrays import Floats, Pixels
from traj_predictor.core.camera import Image
from traj_predictor.core.errors import InputError
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.datasets import mot
from traj_predictor.datasets._text_table import read_rows
from traj_predictor.datasets.scenes.drive import CAMERA_FRAME, Drive
from traj_predictor.datasets.tables.gre_pictures import read_picture

SPLITS = {"train": (0.0, 0.6), "val": (0.6, 0.75), "test": (0.75, 1.0)}
"""The clip has no split of its own, so these shares of its time serve as one."""


@dataclass(frozen=True)
class Clip:
    """The boxes of every frame, and the images of some."""

    drive: Drive
    homography: Floats  # (3, 3) from a pixel's (column, row, 1) to metres on the ground
    files: dict[int, Path]  # by frame

    def frames(self, split: str) -> range:
        """The frames of `train`, `val` or `test`."""
        return range(*(round(share * self.drive.recording.frame_count) for share in SPLITS[split]))

    def paths(self, split: str) -> dict[str, Floats]:
        """By id: (frames, 2) metres under the middle of the box, NaN where unseen or outside the split."""
        paths, frames = {}, self.frames(split)
        for track in self.drive.recording.tracks:
            feet = np.column_stack([track.boxes[:, ::2].mean(1), track.boxes[:, 3]])
            path = paths[track.id] = np.full((self.drive.recording.frame_count, 2), np.nan)
            path[track.frames] = cv2.perspectiveTransform(feet[None], self.homography)[0]
            path[: frames.start] = path[frames.stop :] = np.nan
        return paths

    def values(self, split: str) -> Iterator[tuple[int, list[Image | BoxTracks]]]:
        """Each frame of the split, and what a stage ingests for it."""
        frames, size = self.frames(split), self.drive.recording.picture
        for frame, (*_, tracks) in enumerate(self.drive.frames()):
            assert isinstance(tracks, BoxTracks)
            if frame in frames:
                image = Image(tracks.stamp, CAMERA_FRAME, size, partial(self.picture, frame))
                yield frame, [image, tracks] if frame in self.files else [tracks]

    def picture(self, frame: int) -> Pixels:
        """The RGB image of a frame that is in `files`."""
        return read_picture(self.files[frame])


def read_clip(root: Path) -> Clip:
    """From a MOTChallenge folder. The homography is fitted to the ground positions in its labels."""
    drive = mot.read_drive(root)
    files = {int(path.stem) - 1: path for path in sorted(root.glob("img1/*.jpg")) if path.stem.isdigit()}
    if not files:
        raise InputError(f"{root} has no img1/<frame>.jpg: give the folder of PETS09-S2L1")
    labels = root / "gt" / "gt.txt"
    left, top, width, height, _, x, y = np.array([row.numbers(2, 9) for row in read_rows(labels, 9)]).T
    feet, ground = np.column_stack([left + width / 2, top + height]), np.column_stack([x, y])
    homography = cv2.findHomography(feet, ground)[0] if len(feet) >= 4 and ground.std(0).all() else None
    if homography is None:
        raise InputError(f"{labels} has no positions on the ground in columns 8 and 9: give MOT15's labels")
    return Clip(drive, homography.astype(float), files)
