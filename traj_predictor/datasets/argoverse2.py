"""Argoverse 2 motion forecasting, in its official layout (Wilson et al., NeurIPS 2021)."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.datasets.scenes.vehicles import VehicleScene

PRESENT = 49  # the last observed step

_STEPS = 110
_VEHICLES = ("vehicle", "bus", "motorcyclist")
_ROAD_USERS = (*_VEHICLES, "pedestrian", "cyclist")
_COLUMNS = ["track_id", "focal_track_id", "object_type", "timestep", "position_x", "position_y"]


def scenario_files(root: Path) -> list[Path]:
    """The scenarios of a split's folder, or the one of a scenario's."""
    return sorted([*root.glob("scenario_*.parquet"), *root.glob("*/scenario_*.parquet")])


def read_scenes(root: Path) -> list[VehicleScene]:
    """Every scenario, each with its own lanes. If the focal track is a pedestrian, the scene has none."""
    files = scenario_files(root)
    if not files:
        raise InputError(f"{root} has no */scenario_*.parquet: give a split's folder of Argoverse 2")
    return [_read_scene(path) for path in tqdm(files, root.name, leave=False, disable=None)]


def _read_scene(path: Path) -> VehicleScene:
    name, table = path.stem.removeprefix("scenario_"), _read_table(path)
    tracks, firsts, rows = np.unique(table["track_id"], return_index=True, return_inverse=True)
    steps, kinds = table["timestep"], table["object_type"][firsts]
    if not len(steps) or steps.dtype.kind not in "iu" or steps.min() < 0 or steps.max() >= _STEPS:
        raise InputError(f"{path}: timestep must count from 0 to {_STEPS - 1}")
    positions = np.full((len(tracks), _STEPS, 2), np.nan)
    positions[rows, steps] = np.column_stack([table["position_x"], table["position_y"]])
    positions[~np.isin(kinds, _ROAD_USERS)] = np.nan
    vehicles = np.isin(kinds, _VEHICLES)
    focal = np.flatnonzero(
        (tracks == table["focal_track_id"][0]) & vehicles & np.isfinite(positions[:, PRESENT]).all(1)
    )
    lanes = _read_lanes(path.with_name(f"log_map_archive_{name}.json"))
    return VehicleScene.bridged(name, positions, vehicles, lanes, (focal[0], PRESENT) if len(focal) else None)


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
