"""DLR's Urban Traffic and Highway Traffic data sets: a junction in Braunschweig, and a motorway near it."""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from traj_predictor.core._road_features import AMBER, CIRCLE, GREEN, RED, Signals, StopLine
from traj_predictor.core.arrays import Floats
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.datasets._columns import Columns, read_columns
from traj_predictor.datasets._ground.sumo import read_lanes
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.scenes.drive import START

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
_COLOURS = {3: RED, 4: GREEN, 5: GREEN, 7: AMBER}  # 4 is red and amber, a second before green
# The data set does not say which signal governs a lane. This is inferred from when vehicles cross the lines.
_SIGNAL_OF_LANE = {
    f"{edge}_{lane}": str(signal)
    for edge, signals in (
        ("-3.22", (1, 1, 2)),
        ("-5.5", (3, 3, 3, 4, 4)),
        ("-2.10", (5, 5, 6, 7, 7)),
        ("-1.23", (5, 5, 9, 9, 9)),
    )
    for lane, signal in enumerate(signals, 3)
}


def read_junction(path: Path) -> Scene:
    """With lanes and signals, if the folders above the file hold the junction's SUMO network and those."""
    scene, start = _read_scene(path, _JUNCTION)
    net = next((folder / _NET for folder in path.absolute().parents[:4] if (folder / _NET).is_file()), None)
    if net is None:
        return scene
    lanes = read_lanes(net, _NET_TURN, _NET_SHIFT - complex(*_JUNCTION))
    stop_lines = {
        lane: StopLine(float(lanes.lines.lengths[lane]), _SIGNAL_OF_LANE[name])
        for lane, name in enumerate(lanes.ids)
        if name in _SIGNAL_OF_LANE
    }
    lights = (
        path.absolute().parents[1] / "traffic_lights" / path.name.replace("trajectories", "traffic-lights")
    )
    return replace(
        scene,
        lanes=replace(lanes, features=replace(lanes.features, stop_lines=stop_lines)),
        signals=_read_signals(lights, start) if lights.is_file() else (),
    )


def read_motorway(path: Path) -> Scene:
    """It has no map."""
    return _read_scene(path, _MOTORWAY)[0]


def _read_signals(path: Path, start: float) -> tuple[Signals, ...]:
    """The scene began at `start` seconds."""
    table = read_columns(path, ("timestamp", "id", "state"), named=True, texts=["timestamp"])
    lamps: dict[float, dict[str, tuple[tuple[str, str], ...]]] = defaultdict(dict)
    for time, signal, state in zip(_times(table) - start, table["id"], table["state"], strict=True):
        lamps[time][f"{signal:.0f}"] = ((_COLOURS.get(state, ""), CIRCLE),)
    return tuple(Signals(START + round(time * 1e9), lamps[time]) for time in sorted(lamps))


def _read_scene(path: Path, origin: Floats) -> tuple[Scene, float]:
    """In metres east and north of the origin, and its start in seconds. A track has its likeliest class."""
    names = (*_TEXTS, "id", *_PLACE, *_VELOCITY, "yaw", *_SIZE, *_LABELS)
    table = read_columns(path, names, named=True, texts=_TEXTS)
    tracks, seconds = np.unique(table["id"], return_inverse=True)[1], _times(table)
    seconds, start = seconds - seconds.min(), float(seconds.min())
    pauses = np.diff(np.unique(seconds.round(2)))
    step = round(float(np.median(pauses)), 2) if len(pauses) else _USUAL_STEP
    votes = np.array([np.bincount(tracks, table[name]) for name in _LABELS])
    scene = Scene.from_rows(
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
    return scene, start


def _times(table: Columns) -> Floats:
    """(R,) seconds since 1970."""
    cells = table["timestamp"].tolist()
    times = {cell: _time(cell) for cell in set(cells)}
    seconds = np.array([times[cell] for cell in cells])
    table.refuse(np.isnan(seconds), "timestamp must be written like 2023-09-24 12:00:00.016482+00:00")
    return seconds


def _time(cell: str) -> float:
    try:
        time = datetime.fromisoformat(cell.replace("z", "+00:00"))
    except ValueError:
        return np.nan
    return time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp()
