"""The Stanford Drone Dataset: TrajNet's split of its pedestrians, and the original annotations."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.datasets._text_table import read_rows
from traj_predictor.datasets.scenes.people import GroundScene, read_track_file, track_files

VALIDATION_VIDEOS = ("bookstore_3", "deathcircle_3", "gates_4", "hyang_6", "nexus_4", "nexus_8")
"""TrajNet has no validation split, so these of its training videos serve as one."""

_FRAMES_PER_STEP = 12
_SCALES = "H_SDD.txt"
_LAYOUT = f"trajnet/, with train/, test/ and {_SCALES} in it"
_LABELS = ("pedestrian", "biker", "skater", "cart", "car", "bus")
_VERSION, _RATIO = 3, 12  # columns of the scales' file, from 0


def read_split(root: Path, split: str) -> list[GroundScene]:
    """TrajNet's videos of `train`, `val` or `test`. `root` is `trajnet`, or the folder that holds it."""
    folder = _trajnet(root)
    paths = track_files(folder / ("test" if split == "test" else "train"), _LAYOUT)
    paths = [path for path in paths if split == "test" or _in_split(path.stem, split)]
    scales = _pixel_sizes(folder / _SCALES)
    for path in paths:
        if path.stem.lower() not in scales:
            raise InputError(
                f"{folder / _SCALES} has no row of version A for {path.stem}.jpg: it needs one, with the "
                f"version in column {_VERSION + 1} and metres per pixel in column {_RATIO + 1}"
            )
    return [
        replace(read_track_file(path, _FRAMES_PER_STEP), pixel=scales[path.stem.lower()]) for path in paths
    ]


def read_original(root: Path, split: str) -> list[GroundScene]:
    """Pedestrians and cyclists of `train` or `val`, from `original/annotations` in `root`.

    TrajNet's test videos are left out, and so are videos whose scale was never measured.
    """
    folder = root / "original" / "annotations"
    paths = sorted(folder.glob("*/video*/annotations.txt"))
    if not paths:
        raise InputError(
            f"{folder} has no <scene>/video<N>/annotations.txt: add them, or do without this set"
        )
    tested = {path.stem.lower() for path in track_files(_trajnet(root) / "test", _LAYOUT)}
    scales = _pixel_sizes(_trajnet(root) / _SCALES)
    videos = {f"{path.parts[-3]}_{path.parts[-2].removeprefix('video')}".lower(): path for path in paths}
    return [
        _read_annotations(path, name, scales[name])
        for name, path in videos.items()
        if name in scales and name not in tested and _in_split(name, split)
    ]


def _trajnet(root: Path) -> Path:
    return root if (root / _SCALES).is_file() else root / "trajnet"


def _in_split(video: str, split: str) -> bool:
    return (video.lower() in VALIDATION_VIDEOS) == (split == "val")


def _pixel_sizes(path: Path) -> dict[str, float]:
    """Metres per pixel, by the video's name in lower case."""
    sizes = {}
    for row in read_rows(path, _RATIO + 1):
        if row.cells[_VERSION].upper() == "A":
            size = row.number(_RATIO)
            if not 0 < size < 1:
                raise row.fault(f"Ratio, in column {_RATIO + 1}, is metres per pixel and cannot be {size:g}")
            sizes[row.cells[0].lower().removesuffix(".jpg")] = size
    return sizes


def _read_annotations(path: Path, name: str, pixel: float) -> GroundScene:
    """From lines of `id xmin ymin xmax ymax frame lost occluded generated label`."""
    kept, row = [], None
    for row in read_rows(path, 10, ("id", "xmin", "ymin", "xmax", "ymax", "frame", "lost")):
        (frame, lost), label = row.numbers(5, 7), row.cells[9].lower().rstrip(".,;:")
        if label not in _LABELS:
            raise row.fault(f"the label '{row.cells[9]}' is not one of {', '.join(_LABELS)}")
        if label in ("pedestrian", "biker") and not lost and frame % _FRAMES_PER_STEP == 0:
            kept.append([*row.numbers(0, 5), frame // _FRAMES_PER_STEP, label == "biker"])
    if row is None:
        raise InputError(f"{path} has no rows: download it again, or remove it")
    values = np.array(kept).reshape(-1, 7)
    centres = (values[:, 1:3] + values[:, 3:5]) / 2
    steps, ids = values[:, 5].astype(int), values[:, 0].astype(int)
    return GroundScene(name, steps, ids, centres * pixel, values[:, 6] > 0, pixel)
