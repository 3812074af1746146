"""Argoverse 2 motion forecasting, in its official layout (Wilson et al., NeurIPS 2021)."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.scenes.vehicles import VehicleScene

PRESENT = 49  # the last observed step

_STEPS = 110
_STEP = 0.1  # s
_VEHICLES = {"vehicle": "car", "bus": "bus", "motorcyclist": "motorcycle"}
_ROAD_USERS = _VEHICLES | {"pedestrian": "pedestrian", "cyclist": "cyclist"}
_COLUMNS = ["track_id", "focal_track_id", "object_type", "timestep", "position_x", "position_y", "heading"]


def scenario_files(root: Path) -> list[Path]:
    """The scenarios of a split's folder, or the one of a scenario's."""
    return sorted([*root.glob("scenario_*.parquet"), *root.glob("*/scenario_*.parquet")])


def read_road_users(root: Path) -> list[Scene]:
    """Every scenario, each with its own lanes. If the focal track is not a vehicle, the scene has none."""
    files = scenario_files(root)
    if not files:
        raise InputError(f"{root} has no */scenario_*.parquet: give a split's folder of Argoverse 2")
    return [_read_scene(path) for path in tqdm(files, root.name, leave=False, disable=None)]


def read_scenes(root: Path) -> list[VehicleScene]:
    """The same without classes."""
    return list(map(VehicleScene.of, read_road_users(root)))


def _read_scene(path: Path) -> Scene:
    name, table = path.stem.removeprefix("scenario_"), _read_table(path)
    steps = table["timestep"]
    if not len(steps) or steps.dtype.kind not in "iu" or steps.min() < 0 or steps.max() >= _STEPS:
        raise InputError(f"{path}: timestep must count from 0 to {_STEPS - 1}")
    positions = np.column_stack([table["position_x"], table["position_y"]])
    kept = np.isin(table["object_type"], list(_ROAD_USERS)) & np.isfinite(positions).all(1)
    tracks, kinds, steps, positions = (
        table["track_id"][kept],
        table["object_type"][kept],
        steps[kept],
        positions[kept],
    )
    scene = Scene.from_rows(
        name,
        _STEP,
        steps,
        tracks,
        [_ROAD_USERS[kind] for kind in kinds],
        positions,
        headings=table["heading"][kept],
        lanes=_read_lanes(path.with_name(f"log_map_archive_{name}.json")),
    )
    focal = (tracks == table["focal_track_id"][0]) & (steps == PRESENT) & np.isin(kinds, list(_VEHICLES))
    if not focal.any():
        return scene
    gaps = np.abs(scene.positions - positions[focal][0]).sum(1)
    return replace(scene, focal=int(np.where(scene.steps == PRESENT, gaps, np.inf).argmin()))


def _read_table(path: Path) -> dict[str, Any]:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError as error:
        raise InputError("Argoverse 2 is stored as Parquet: run `pip install pyarrow`") from error
    try:
        table = parquet.ParquetFile(path).read(_COLUMNS, use_threads=False)
        return {column: table[column].to_numpy() for column in _COLUMNS}
    except (ArrowException, OSError, KeyError) as error:
        raise InputError(f"{path} is not a scenario of Argoverse 2 ({error}): copy it again") from error


def _read_lanes(path: Path) -> LaneGraph | None:
    try:
        lanes = [
            lane
            for lane in json.loads(read_text(path))["lane_segments"].values()
            if lane["lane_type"] != "BIKE"
        ]
        index = {lane["id"]: number for number, lane in enumerate(lanes)}
        lines = [np.array([(point["x"], point["y"]) for point in lane["centerline"]]) for lane in lanes]
        # A scenario's map is a cut-out, so some links lead out of it. Its neighbours include oncoming lanes,
        # so those are left to geometry.
        following = [
            (index[lane["id"]], index[after])
            for lane in lanes
            for after in lane["successors"]
            if after in index
        ]
        return (
            LaneGraph.connected("map", list(map(str, index)), lines, successor=following) if lanes else None
        )
    except (KeyError, ValueError, IndexError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a map of Argoverse 2 ({error!r}): copy it again") from error
