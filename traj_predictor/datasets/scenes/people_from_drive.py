"""A drive's 3D labels as scenes on the ground."""

from collections import defaultdict

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.poses import moved
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.datasets.scenes.people import GroundScene
from traj_predictor.features.social_stage.windows import CLASSES, CYCLIST, STEP

_PHASES = 4


def true_paths(drive: Drive, classes: tuple[str, ...] = CLASSES) -> dict[tuple[str, str], Floats]:
    """By id and label: (frames, 2) metres in the odometry frame, NaN where the agent is not labelled."""
    if drive.objects is None or drive.poses is None:
        raise InputError(f"{drive.recording.name} needs 3D labels and poses for this")
    frames = len(drive.poses)
    paths: dict[tuple[str, str], Floats] = defaultdict(lambda: np.full((frames, 2), np.nan))
    for frame, (tracks, pose) in enumerate(zip(drive.objects, drive.poses, strict=True)):
        for track, label, position in zip(
            tracks.ids, tracks.labels, moved(pose, tracks.positions), strict=True
        ):
            if label in classes:
                paths[track, label][frame] = position[:2]
    return dict(paths)


def path_at(path: Floats, frames: Floats) -> Floats:
    """(..., 2): one of `true_paths` at (...) fractional frames; NaN next to a gap and beyond the ends."""
    known = np.arange(len(path))
    return np.stack([np.interp(frames, known, axis, np.nan, np.nan) for axis in path.T], -1)


def drive_scenes(drive: Drive) -> list[GroundScene]:
    """The pedestrians and cyclists every 0.4 s. The scenes start 0.1 s apart, to use every frame."""
    paths, recording = true_paths(drive), drive.recording
    if not paths:
        return []
    cyclists = np.array([label == CYCLIST for _, label in paths])
    stride, scenes = STEP / recording.frame_time, []
    for phase in range(_PHASES):
        frames = np.arange(phase / _PHASES * stride, recording.frame_count, stride)
        positions = np.stack([path_at(path, frames) for path in paths.values()])
        ids, steps = np.nonzero(np.isfinite(positions[..., 0]))
        scenes.append(GroundScene(recording.name, steps, ids, positions[ids, steps], cyclists[ids]))
    return scenes
