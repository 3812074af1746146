"""DLR's Urban Traffic and Highway Traffic data sets: a junction in Braunschweig, and a motorway near it."""

from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.datasets._columns import Columns, read_columns
from traj_predictor.datasets._ground.sumo import read_lanes
from traj_predictor.datasets.scenes._scene import Scene

_LABELS = {
    "classifications_pedestrian": PEDESTRIAN,
    "classifications_bicycle": "cyclist",
    "classifications_motorbike": "motorcycle",
    "classifications_car": "car",
    "classifications_van": "car",
    "classifications_truck": "truck",
}
_PLACE, _VELOCITY = ("center_easting", "center_northing"), ("velocity_easting", "velocity_northing")
_SIZE = ("dimension_length", "dimension_width", "dimension_height")
_TEXTS = ("timestamp", "interpolated")
_JUNCTION, _MOTORWAY = np.array([604_750.0, 5_792_800.0]), np.array([616_500.0, 5_793_300.0])  # UTM 32N
# A point x + iy of the SUMO network, times the first and plus the second, is easting + i northing.
_NET_TURN, _NET_SHIFT = 0.99950902 + 0.02124129j, 604506.764 + 5792567.489j
_NET = Path("map", "fokr_bs.net.xml")
_USUAL_STEP = 0.05  # s


def read_junction(path: Path) -> Scene:
    """With lanes, if one of the folders above the file holds the junction's SUMO network."""
    scene = _read_scene(path, _JUNCTION)
    net = next((folder / _NET for folder in path.absolute().parents[:4] if (folder / _NET).is_file()), None)
    return replace(scene, lanes=read_lanes(net, _NET_TURN, _NET_SHIFT - complex(*_JUNCTION)) if net else None)


def read_motorway(path: Path) -> Scene:
    """It has no map."""
    return _read_scene(path, _MOTORWAY)


def _read_scene(path: Path, origin: Floats) -> Scene:
    """In metres east and north of the origin. A track has the class that is likeliest over all its rows."""
    names = (*_TEXTS, "id", *_PLACE, *_VELOCITY, "yaw", *_SIZE, *_LABELS)
    table = read_columns(path, names, named=True, texts=_TEXTS)
    tracks, seconds = np.unique(table["id"], return_inverse=True)[1], _seconds(table)
    pauses = np.diff(np.unique(seconds.round(2)))
    step = round(float(np.median(pauses)), 2) if len(pauses) else _USUAL_STEP
    votes = np.array([np.bincount(tracks, table[name]) for name in _LABELS])
    return Scene.from_rows(
        path.stem,
        step,
        table.steps(np.rint(seconds / step), tracks),
        tracks,
        np.array(list(_LABELS.values()))[votes.argmax(0)][tracks],
        table.points(*_PLACE) - origin,
        headings=np.radians(table["yaw"]),
        velocities=table.points(*_VELOCITY),
        extents=table.points(*_SIZE),
        seen=~table.flags("interpolated"),
    )


def _seconds(table: Columns) -> Floats:
    """(R,) since the first row."""
    cells = table["timestamp"].tolist()
    times = {cell: _time(cell) for cell in set(cells)}
    seconds = np.array([times[cell] for cell in cells])
    table.refuse(np.isnan(seconds), "timestamp must be written like 2023-09-24 12:00:00.016482+00:00")
    return seconds - seconds.min()


def _time(cell: str) -> float:
    try:
        time = datetime.fromisoformat(cell.replace("z", "+00:00"))
    except ValueError:
        return np.nan
    return time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp()
