"""A drive's 3D labels, and the vehicle that drove it, as a scene."""

import numpy as np

from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.datasets.scenes.people_from_drive import path_at, true_paths
from traj_predictor.datasets.scenes.vehicles import VehicleScene
from traj_predictor.features.frm.windows import CLASSES, STEP


def drive_scene(drive: Drive) -> VehicleScene:
    """In the odometry frame, without lanes."""
    paths, recording = true_paths(drive, tuple(USUAL_SIZES)), drive.recording
    assert drive.poses is not None  # `true_paths` has checked
    frames = np.arange(0, recording.frame_count - 1, STEP / recording.frame_time)
    positions = np.stack([path_at(path, frames) for path in (*paths.values(), drive.poses[:, :2, 3])])
    return VehicleScene.bridged(
        recording.name, positions, np.array([label in CLASSES for _, label in paths] + [True]), None
    )
