"""The data sets that have a benchmark or a reader of their own, as scenes."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from traj_predictor.core.labels import UNKNOWN, USUAL_SIZES
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.datasets import argoverse, ethucy, kitti, sdd, taf_bw
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.scenes.drive import START
from traj_predictor.datasets.scenes.vehicles_from_drive import _whole_scene
from traj_predictor.io.maps.load import MapSettings, load_lanes

_DRIVING = 10.0  # m that a track must cover to be a vehicle's for certain
_ON_LANE = 1.2  # m from a centreline
_TAF_BW_STEP = 0.1  # s


def read_ethucy(folder: Path, split: str) -> list[Scene]:
    """All five places. There is no test, as each fold tests on what the others train on."""
    return [] if split == "test" else [each.as_scene() for each in ethucy.read_split(folder, "all", split)]


def read_sdd(folder: Path, split: str) -> list[Scene]:
    """TrajNet's pedestrians."""
    return [_y_up(each.as_scene()) for each in sdd.read_split(folder, split)]


def read_sdd_original(folder: Path, split: str) -> list[Scene]:
    """All classes, in the videos that TrajNet does not test on."""
    return [] if split == "test" else [_y_up(each) for each in sdd._original_scenes(folder, split)]


def read_kitti(folder: Path, split: str) -> list[Scene]:
    """The 3D labels and the vehicle that recorded them, in its odometry frame."""
    splits = dict.fromkeys(kitti.TEST, "test") | dict.fromkeys(kitti.VALIDATION, "val")
    names = [name for name in kitti.sequence_names(folder) if splits.get(name, "train") == split]
    return [_whole_scene(kitti.read_drive(folder, name)) for name in names]


def read_argoverse(folder: Path, split: str) -> list[Scene]:
    """The subset has no classes. A track that is focal, drives or keeps to a lane is taken for a car."""
    (scenes,) = argoverse.read_splits(folder, {"val": "holdout", "test": "val"}.get(split, split))
    return [_with_cars(each.as_scene()) for each in scenes]


def read_taf_bw(path: Path) -> Scene:
    """One track file, with the lanes if the data set has its map."""
    frames, place = taf_bw.read_frames(path), taf_bw.map_of(path)
    stamps = np.repeat([each.stamp - START for each in frames], [len(each) for each in frames])
    scene = Scene.from_tracks(path.stem, _TAF_BW_STEP, np.rint(stamps * 1e-9 / _TAF_BW_STEP), frames)
    return replace(scene, lanes=place and _taf_bw_lanes(*place, place[0].stat().st_mtime_ns))


@lru_cache(maxsize=1)
def _taf_bw_lanes(path: Path, origin: tuple[float, float], _version: int) -> LaneGraph | None:
    """All track files of a recording have one map."""
    return load_lanes(MapSettings(str(path), projection="mercator", origin=origin))


def _y_up(scene: Scene) -> Scene:
    """A picture's y points down, which would put its traffic on the wrong side."""
    return replace(scene, positions=scene.positions * [1, -1])


def _with_cars(scene: Scene) -> Scene:
    assert scene.lanes is not None
    ends = scene.positions[[np.flatnonzero(scene.before == 0), np.flatnonzero(scene.after == 0)], :]
    cars = (np.hypot(*(ends[1] - ends[0]).T) > _DRIVING) | (scene.lanes.distances(ends).max(0) < _ON_LANE)
    cars[scene.ids[scene.focal]] = True
    return replace(
        scene,
        labels=np.where(cars, "car", UNKNOWN)[scene.ids],
        extents=np.where(cars[:, None], USUAL_SIZES["car"], np.nan)[scene.ids],
    )
