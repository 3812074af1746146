"""PIE, in its official layout (Rasouli, Kotseruba, Kunic and Tsotsos, ICCV 2019)."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_xml
from traj_predictor.core.labels import LabelTable
from traj_predictor.core.limits import MAX_FRAMES
from traj_predictor.datasets._cvat import read_annotations
from traj_predictor.datasets.scenes.recording import Recording

_SETS = {"train": ("set01", "set02", "set04"), "val": ("set05", "set06"), "test": ("set03",)}
_LABELS = LabelTable()
_STANDING_SPEED = 0.1  # m/s


def split_names(root: Path, split: str) -> list[str]:
    """The videos of `train`, `val` or `test` that are present, named like `set01/video_0001`."""
    if not any(root.glob("annotations/set*")):
        raise InputError(f"{root} has no annotations/set*: give the PIE folder")
    return [
        f"{group}/{path.name.removesuffix('_annt.xml')}"
        for group in _SETS.get(split, ())
        for path in sorted((root / "annotations" / group).glob("video_*_annt.xml"))
    ]


def read_video(root: Path, name: str) -> Recording:
    """The people, vehicles, lights, signs and crosswalks of one video, with the vehicle's motion."""
    recording = read_annotations(root / "annotations" / f"{name}_annt.xml", name, _label_of)
    path = root / "annotations_vehicle" / f"{name}_obd.xml"
    if not path.is_file():
        return recording
    ego = _read_ego(path, recording)
    return replace(recording, ego=ego, standing=ego[:, 0] < _STANDING_SPEED)


def find_clip(root: Path, name: str) -> Path | None:
    """The video's file, in `PIE_clips` inside the data set."""
    clip = root / "PIE_clips" / f"{name}.mp4"
    return clip if clip.is_file() else None


def _read_ego(path: Path, recording: Recording) -> Floats:
    try:
        rows = [[float(row.attrib[key]) for key in ("id", "OBD_speed", "yaw")] for row in read_xml(path)]
        if not (np.abs(rows) < MAX_FRAMES).all():
            raise ValueError("a number is out of range")
        frames, speed, yaw = np.array(sorted(rows)).T
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: every <frame> needs a numeric id, OBD_speed and yaw") from error
    every_frame = np.arange(recording.frame_count)
    # The yaw turns clockwise, like a compass, and comes in steps of 0.01 rad.
    heading = uniform_filter1d(np.interp(every_frame, frames, -np.unwrap(yaw)), 15)
    yaw_rate = np.gradient(heading, recording.frame_time) if len(heading) > 1 else 0 * heading
    return np.stack([np.interp(every_frame, frames, speed / 3.6), yaw_rate], 1)


def _label_of(label: str, kind: str) -> str | None:
    if label == "transit_station":
        return None
    return _LABELS.label_of(kind if label == "vehicle" and kind else label)
