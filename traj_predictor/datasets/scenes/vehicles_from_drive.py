"""A drive's 3D labels, and the vehicle that drove it, as a scene."""

import numpy as np

from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.scenes.drive import BASE_FRAME, ODOMETRY_FRAME, Drive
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


def _whole_scene(drive: Drive) -> Scene:
    """At the drive's own rate, with classes, sizes and headings. The vehicle is a car of the usual size."""
    assert drive.objects is not None and drive.poses is not None
    vehicle = GroundTracks(
        stamp=0,
        frame=BASE_FRAME,
        ids=["ego"],
        labels=["car"],
        scores=np.ones(1),
        positions=np.zeros((1, 3)),
        headings=np.zeros(1),
        extents=np.array([USUAL_SIZES["car"]]),
        covariances=np.zeros((1, 2, 2)),
        velocities=np.full((1, 2), np.nan),
    )
    frames = [
        objects.overridden_by(vehicle).moved(pose, ODOMETRY_FRAME)
        for objects, pose in zip(drive.objects, drive.poses, strict=True)
    ]
    steps = np.repeat(range(len(frames)), [len(each) for each in frames])
    scene = Scene.from_tracks(drive.recording.name, drive.recording.frame_time, steps, frames)
    return scene.take(np.isin(scene.labels, list(USUAL_SIZES)))
