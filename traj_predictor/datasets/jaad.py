"""JAAD, in its official layout (Rasouli, Kotseruba and Tsotsos, ICCV Workshops 2017)."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text, read_xml
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.datasets._cvat import read_annotations
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.datasets.scenes.recording import Recording


def split_names(root: Path, split: str) -> list[str]:
    """The videos of `train`, `val` or `test` in the default split; `unlisted` gives the others."""
    if split == "unlisted":
        listed = {name for part in ("train", "val", "test") for name in split_names(root, part)}
        return sorted({path.stem for path in root.glob("annotations/video_*.xml")} - listed)
    path = root / "split_ids" / "default" / f"{split}.txt"
    if not path.is_file():
        raise InputError(f"{path} is missing: give the JAAD folder with annotations/ and split_ids/")
    return read_text(path).split()


def video_name(name: str) -> str:
    """The official name for `45`, `0045` or `video_0045`."""
    return f"video_{name.removeprefix('video_').zfill(4)}"


def read_video(root: Path, name: str) -> Recording:
    """The pedestrians of one video. Boxes around whole groups are left out."""
    name = video_name(name)
    recording = read_annotations(root / "annotations" / f"{name}.xml", name, _label_of)
    vehicle = root / "annotations_vehicle" / f"{name}_vehicle.xml"
    if not vehicle.is_file():
        return recording
    stopped = {row.get("id") for row in read_xml(vehicle) if row.get("action") == "stopped"}
    standing = np.array([str(frame) in stopped for frame in range(recording.frame_count)], bool)
    return replace(recording, standing=standing)


def read_drive(root: Path, name: str, clip: Path | None = None, rate: float | None = None) -> Drive:
    """One video with its clip. Unless a `rate` is given in Hz, it is the clip's, since some run at 60."""
    from traj_predictor.io.video import frame_rate  # here, since OpenCV is slow to load

    recording, clip = read_video(root, name), clip or find_clip(root, name)
    rate = rate or (frame_rate(clip) if clip and clip.is_file() else None)
    return Drive(replace(recording, frame_time=1 / rate) if rate else recording, clip=clip)


def find_clip(root: Path, name: str) -> Path | None:
    """The video's file, in `JAAD_clips` inside the data set or in `clips/jaad` beside it."""
    homes = (root, root.resolve().parent / "clips" / "jaad")
    clips = (home / "JAAD_clips" / f"{video_name(name)}.mp4" for home in homes)
    return next(filter(Path.is_file, clips), None)


def _label_of(label: str, _type: str) -> str | None:
    return PEDESTRIAN if label in ("pedestrian", "ped") else None
