"""The Stanford Drone Dataset: TrajNet's split of its pedestrians, and the original annotations."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.errors import InputError
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.datasets._columns import read_columns
from traj_predictor.datasets._text_table import read_rows
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.scenes.people import GroundScene, read_track_file, track_files

VALIDATION_VIDEOS = ("bookstore_3", "deathcircle_3", "gates_4", "hyang_6", "nexus_4", "nexus_8")
"""TrajNet has no validation split, so these of its training videos serve as one."""

_FRAMES_PER_STEP = 12
_SCALES = "H_SDD.txt"
_LAYOUT = f"trajnet/, with train/, test/ and {_SCALES} in it"
_RATE, _FINE_STEP = 30, 0.1  # Hz, s
_COLUMNS = ("id", "xmin", "ymin", "xmax", "ymax", "frame", "lost", "occluded", "generated", "label")
# A tracker calls a skater a pedestrian, and a golf cart a car.
_LABELS = {
    "pedestrian": PEDESTRIAN,
    "biker": "cyclist",
    "skater": PEDESTRIAN,
    "cart": "car",
    "car": "car",
    "bus": "bus",
}
_CART = (2.4, 1.2, 1.8)  # m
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
    scenes = []
    for name, (path, pixel) in _original_videos(root, split).items():
        frames, ids, kinds, centres = _read_annotations(path, _FRAMES_PER_STEP)
        kept = np.isin(kinds, ("pedestrian", "biker"))
        scenes.append(
            GroundScene(name, frames[kept], ids[kept], centres[kept] * pixel, kinds[kept] == "biker", pixel)
        )
    return scenes


def _original_scenes(root: Path, split: str) -> list[Scene]:
    """The same videos with all their classes, ten times a second."""
    scenes = []
    for name, (path, pixel) in _original_videos(root, split).items():
        steps, ids, kinds, centres = _read_annotations(path, round(_RATE * _FINE_STEP))
        labels = [_LABELS[kind] for kind in kinds.tolist()]
        extents = np.where((kinds == "cart")[:, None], _CART, np.nan)
        scene = Scene.from_rows(name, _FINE_STEP, steps, ids, labels, centres * pixel, extents=extents)
        scenes.append(replace(scene, pixel=pixel))
    return scenes


def _original_videos(root: Path, split: str) -> dict[str, tuple[Path, float]]:
    """By name: the annotations, and the metres per pixel."""
    folder = root / "original" / "annotations"
    paths = sorted(folder.glob("*/video*/annotations.txt"))
    if not paths:
        raise InputError(
            f"{folder} has no <scene>/video<N>/annotations.txt: add them, or do without this set"
        )
    tested = {path.stem.lower() for path in track_files(_trajnet(root) / "test", _LAYOUT)}
    scales = _pixel_sizes(_trajnet(root) / _SCALES)
    videos = {f"{path.parts[-3]}_{path.parts[-2].removeprefix('video')}".lower(): path for path in paths}
    return {
        name: (path, scales[name])
        for name, path in videos.items()
        if name in scales and name not in tested and _in_split(name, split)
    }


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


def _read_annotations(path: Path, stride: int) -> tuple[Ints, Ints, NDArray[np.str_], Floats]:
    """The step, id, SDD's label and centre in pixels of each box in view, in one frame of every `stride`."""
    table = read_columns(path, _COLUMNS, named=False, texts=["label"])
    kinds = table.translated("label", {label: label for label in _LABELS})
    kept = (table["lost"] == 0) & (table["frame"] % stride == 0)
    centres = (table.points("xmin", "ymin") + table.points("xmax", "ymax")) / 2
    steps = table.steps(table["frame"], table["id"]) // stride
    return steps[kept], table["id"][kept].astype(int), kinds[kept], centres[kept]
