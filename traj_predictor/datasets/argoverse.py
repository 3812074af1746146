"""Argoverse 1 motion forecasting (Chang et al., CVPR 2019), repacked as arrays and one lane file per city."""

import json
import zipfile
import zlib
from pathlib import Path

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.datasets.scenes.vehicles import VehicleScene

SPLITS = ("train", "holdout", "val")
PRESENT = 19  # the last observed step

_ARRAYS = ("positions", "valid", "scene_offsets", "focal_index", "city", "sequence_id")
_DAMAGED = (OSError, EOFError, LookupError, ValueError, TypeError, zipfile.BadZipFile, zlib.error)
_DISTRICT = 150.0  # m: scenes are held out by squares of this size, so that their streets are new too
_HELD_OUT = 10  # one district in this many


def subset_folder(root: Path) -> Path | None:
    """The folder with `train.npz` or `val.npz`, if the root is it or holds it."""
    folders = root, root / "v1_subset"
    return next(
        (folder for folder in folders for name in ("train", "val") if (folder / f"{name}.npz").is_file()),
        None,
    )


def read_splits(root: Path, *splits: str) -> list[list[VehicleScene]]:
    """The scenes of each split. `holdout` is the part of `train.npz` that `train` leaves out."""
    folder = subset_folder(root)
    if folder is None:
        raise InputError(f"{root} has no train.npz or val.npz: give the folder of the Argoverse 1 subset")
    cities: dict[str, LaneGraph] = {}
    names = {split: "val" if split == "val" else "train" for split in splits}
    files = {name: _read_scenes(folder / f"{name}.npz", cities) for name in set(names.values())}
    return [
        [scene for scene in files[names[split]] if split == "val" or _held_out(scene) == (split == "holdout")]
        for split in splits
    ]


def _held_out(scene: VehicleScene) -> bool:
    district = (scene.positions[scene.focal] // _DISTRICT).astype(int).tolist()
    return zlib.crc32(str(district).encode()) % _HELD_OUT == 0


def _read_scenes(path: Path, cities: dict[str, LaneGraph]) -> list[VehicleScene]:
    try:
        with np.load(path) as arrays:
            positions, valid, offsets, focal, city_of, numbers = (arrays[name] for name in _ARRAYS)
        positions = np.where(valid[..., None], positions, np.nan)
        cities.update(
            {city: _read_lanes(path.with_name(f"lanes_{city}.json")) for city in set(city_of) - set(cities)}
        )
        # The subset has no classes. Most tracks are vehicles', and the others teach what is not on a lane.
        return [
            VehicleScene.bridged(
                str(number),
                positions[low:high],
                np.ones(high - low, bool),
                cities[city],
                (row - low, PRESENT),
            )
            for low, high, row, city, number in zip(
                offsets[:-1], offsets[1:], focal, city_of, numbers, strict=True
            )
        ]
    except _DAMAGED as error:
        raise InputError(
            f"{path} is not a split of the Argoverse 1 subset ({error}): copy it again"
        ) from error


def _read_lanes(path: Path) -> LaneGraph:
    try:
        lanes = json.loads(read_text(path))["lanes"]
        index = {lane["id"]: number for number, lane in enumerate(lanes)}
        following = [(index[lane["id"]], index[after]) for lane in lanes for after in lane["successors"]]
        return LaneGraph.connected(
            "map", list(map(str, index)), [lane["centerline"] for lane in lanes], successor=following
        )
    except (KeyError, ValueError, IndexError, TypeError) as error:
        raise InputError(f"{path} does not hold a city's lanes ({error!r}): copy it again") from error
