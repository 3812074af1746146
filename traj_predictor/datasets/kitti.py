"""KITTI tracking, in its official layout (Geiger, Lenz and Urtasun, CVPR 2012)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import Camera, Lens
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.poses import inverted, moved, yaw_of
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.datasets._text_table import Row, read_rows
from traj_predictor.datasets._tracker_file import (
    frames_remark,
    is_name,
    read_classes,
    tracks_of,
    warn_of_guess,
)
from traj_predictor.datasets.scenes.drive import BASE_FRAME, CAMERA_FRAME, Drive
from traj_predictor.datasets.scenes.recording import BoxTrack, Recording, frame_count

FRAME_TIME = 0.1035  # s
TEST, VALIDATION = ("0013", "0016"), ("0015",)

_IMU_HEIGHT = 0.93  # m above the road, where base_link is
_EARTH_RADIUS = 6378137.0  # m
_IMAGE_SIZES = {
    721.5: (1242, 375),
    707.0: (1224, 370),
    718.3: (1238, 374),
    718.9: (1241, 376),
}  # by focal length
_LARGEST_ENTRY = 1e6
_CALIBRATION_KEYS = {"p2": 12, "r_rect": 9, "tr_velo_cam": 12, "tr_imu_velo": 12}
_TYPE = 2  # its column, from 0

_Object = tuple[Row, int, int, str]  # with its frame from 0, its id and its label


@dataclass(frozen=True)
class _Calibration:
    lens: Lens
    camera: Floats  # (4, 4) the left colour camera in base_link
    labels: Floats  # (4, 4) the frame of the 3D labels in base_link


def sequence_names(root: Path) -> list[str]:
    """The labelled sequences that are present."""
    return sorted(path.stem for path in (_training(root) / "label_02").glob("*.txt"))


def read_drive(
    root: Path,
    name: str,
    tracks: Path | None = None,
    *,
    classes: str | None = None,
    first_frame: int | None = None,
) -> Drive:
    """One sequence, with its labels or with a tracker's output in the labels' format.

    `classes` names a numbering or a file of names, and `first_frame` is the number of the first image.
    Without them, the file's own evidence decides.
    """
    name, folder = name.zfill(4), _training(root)
    calibration = _read_calibration(folder / "calib" / f"{name}.txt")
    poses = _read_poses(folder / "oxts" / f"{name}.txt")
    labels = folder / "label_02" / f"{name}.txt"
    found, remarks = _objects_in(tracks or labels, len(poses), bool(tracks), classes, first_frame)
    boxes = _tracks(tracks or labels, found)
    if frame_count(boxes) > len(poses):
        raise InputError(f"{tracks or labels} has more frames than the {len(poses)} of oxts/{name}.txt")
    image_size = _IMAGE_SIZES[min(_IMAGE_SIZES, key=lambda focal: abs(focal - calibration.lens.focal[0]))]
    homes = (folder, folder.resolve().parents[1] / "clips" / "kitti" / "training")
    return Drive(
        recording=Recording(name, image_size, len(poses), FRAME_TIME, boxes),
        camera=Camera(CAMERA_FRAME, image_size, calibration.lens),
        mounting=calibration.camera,
        poses=poses,
        objects=None if tracks else _ground_tracks(found, calibration.labels, len(poses)),
        clip=next(filter(Path.is_dir, (home / "image_02" / name for home in homes)), None),
        remarks=remarks,
    )


def _training(root: Path) -> Path:
    for folder in (root / "training", root):
        if (folder / "calib").is_dir():
            return folder
    raise InputError(f"{root} has no training/calib: give the KITTI tracking folder")


def _objects_in(
    path: Path, length: int, is_tracker: bool, numbering: str | None = None, first: int | None = None
) -> tuple[list[_Object], tuple[str, ...]]:
    """The rows of a sequence of `length` frames, and how their frames and classes were read."""
    rows = list(read_rows(path, 17, ("frame", "id", "type")))
    frames = [row.frame_and_id(0)[0] for row in rows]
    rows = [row for row in rows if not row.cells[_TYPE].lower().startswith("dontcare")]
    if not rows:
        raise InputError(f"{path} holds no boxes")
    from_one = min(frames) > 0 and max(frames) == length
    certain = first is not None or from_one or min(frames) == 0 or not is_tracker
    first = int(from_one) if first is None else first
    classes = read_classes(rows, _TYPE, numbering or "coco_from_0")
    labels = dict(classes.labels)
    if numbering is None and not all(map(is_name, labels)):
        warn_of_guess(path, classes.remark)
    # KITTI's `Person` is a sitting one, and no part of its pedestrians. A detector's `person` is anyone.
    remark, names = classes.remark, {cell: cell.lower().rstrip(".") for cell in labels}
    kitti_names = not is_tracker or PEDESTRIAN in names.values()
    for cell, name in names.items():
        if numbering != PEDESTRIAN and (name == "person_sitting" or (name == "person" and kitti_names)):
            labels[cell] = "sitting_person"
            remark = remark.replace(f"{cell} = {PEDESTRIAN}", f"{cell} = {labels[cell]}")
    found = [(row, *row.frame_and_id(first), labels[row.cells[_TYPE]]) for row in rows]
    return found, (frames_remark(first, frames, certain), remark)


def _tracks(path: Path, found: list[_Object]) -> list[BoxTrack]:
    boxes = [
        (row, frame, track, label, row.numbers(6, 10), row.number(17) if any(row.cells[17:]) else 1.0)
        for row, frame, track, label in found
    ]
    return tracks_of(path, boxes)


def _ground_tracks(found: list[_Object], to_base: Floats, frames: int) -> list[GroundTracks]:
    """The 3D labels of every frame, in base_link."""
    found = sorted(found, key=lambda each: each[1:3])
    values = np.array([row.numbers(10, 17) for row, *_ in found])
    headings = to_base[:3, :3] @ Rotation.from_rotvec(values[:, 6:] * (0, 1, 0)).as_matrix()
    everything = GroundTracks(
        stamp=0,
        frame=BASE_FRAME,
        ids=[str(track) for _, _, track, _ in found],
        labels=[label for *_, label in found],
        scores=np.ones(len(found)),
        positions=moved(to_base, values[:, 3:6]),
        headings=yaw_of(headings),
        extents=values[:, 2::-1],
        covariances=np.zeros((len(found), 2, 2)),
        velocities=np.full((len(found), 2), np.nan),
    )
    starts = np.searchsorted([frame for _, frame, *_ in found], np.arange(frames + 1))
    return [everything.take(range(starts[frame], starts[frame + 1])) for frame in range(frames)]


def _read_calibration(path: Path) -> _Calibration:
    matrices = {}
    for line in read_text(path).lower().splitlines():
        key, *values = line.replace(":", " ").split() or [""]
        key = key.replace("_to_", "_").replace("r0_", "r_")  # the set comes with two spellings
        if key in _CALIBRATION_KEYS:
            try:
                matrix = np.array(values, float).reshape(3, _CALIBRATION_KEYS[key] // 3)
            except ValueError:
                matrix = np.array([np.nan])
            if not (np.abs(matrix) < _LARGEST_ENTRY).all():
                raise InputError(f"{path}: {key} must have {_CALIBRATION_KEYS[key]} numbers")
            if key != "p2" and not _is_rotation(matrix[:, :3]):
                raise InputError(f"{path}: {key} holds no rotation")
            matrices[key] = np.eye(4)
            matrices[key][:3, : matrix.shape[1]] = matrix
    if absent := [key for key in _CALIBRATION_KEYS if key not in matrices]:
        raise InputError(f"{path} lacks {', '.join(absent)}")
    projection = matrices["p2"]
    if min(projection[0, 0], projection[1, 1], np.linalg.det(projection[:3, :3])) <= 1:
        raise InputError(f"{path}: p2 has no focal length")
    labels = inverted(matrices["r_rect"] @ matrices["tr_velo_cam"] @ matrices["tr_imu_velo"])
    labels[2, 3] += _IMU_HEIGHT
    camera = labels.copy()
    camera[:3, 3] = moved(labels, -np.linalg.solve(projection[:3, :3], projection[:3, 3]))
    (fx, _, cx), (_, fy, cy) = projection[:2, :3].tolist()
    return _Calibration(Lens((fx, fy), (cx, cy)), camera, labels)


def _is_rotation(matrix: Floats) -> bool:
    return np.allclose(matrix @ matrix.T, np.eye(3), atol=0.01) and bool(np.linalg.det(matrix) > 0)


def _read_poses(path: Path) -> Floats:
    """(frames, 4, 4): base_link in an east-north-up frame that starts under it."""
    values = np.array([row.numbers(0, 6) for row in read_rows(path, 6)]).reshape(-1, 6)
    if not len(values):
        raise InputError(f"{path} has no rows")
    latitude, longitude = np.radians(values[:, :2] - values[0, :2]).T
    east = longitude * np.cos(np.radians(values[0, 0]))
    poses = np.tile(np.eye(4), (len(values), 1, 1))
    poses[:, :3, :3] = Rotation.from_euler("xyz", values[:, 3:]).as_matrix()
    poses[:, :3, 3] = np.stack(
        [_EARTH_RADIUS * east, _EARTH_RADIUS * latitude, values[:, 2] - values[0, 2]], 1
    )
    poses[:, :3, 3] += _IMU_HEIGHT * ((0, 0, 1) - poses[:, :3, 2])
    return poses
