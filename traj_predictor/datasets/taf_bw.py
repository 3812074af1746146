"""TAF-BW: crossings in Karlsruhe, tracked from the roadside (Zipfl et al., ITSC 2020)."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.core.labels import USUAL_SIZES, LabelTable
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.datasets._text_table import read_named_rows
from traj_predictor.datasets.scenes.drive import START

_NUMBERS = ("timestamp_ms", "x", "y", "vx", "vy", "psi_rad", "length", "width")
_LONGEST = 86_400_000  # ms
_LABELS = LabelTable(cyclist=("bike", "bicycle"), motorcycle=("motorbike",))


def track_files(root: Path) -> list[Path]:
    """Those of the one recording that the folder is or holds."""
    homes = ("", "*/", "recorded_trackfiles/*/")
    files = sorted(path for home in homes for path in root.glob(f"{home}vehicle_tracks_*.csv"))
    recordings = sorted({str(path.parent) for path in files})
    if not files:
        raise InputError(f"{root} has no recorded_trackfiles/*/vehicle_tracks_*.csv: give TAF-BW's folder")
    if len(recordings) > 1:
        raise InputError(f"{root} holds several recordings: give one of {', '.join(recordings)}")
    return files


def track_file(root: Path, number: str) -> Path:
    """The file with this number, however many zeros lead it."""
    files = {_number_of(path): path for path in track_files(root)}
    found = files.get(number.lstrip("0").zfill(3))
    if found is None:
        raise InputError(f"{root} has no track file {number}: choose from {', '.join(files)}")
    return found


def read_frames(path: Path) -> list[GroundTracks]:
    """The objects at each stamp, in metres east and north of the origin, in the frame `map`."""
    columns, rows = read_named_rows(path, (*_NUMBERS, "track_id", "agent_type"))
    if not rows:
        raise InputError(f"{path} has no rows")
    ids = [row.cells[columns["track_id"]].removesuffix(".0") for row in rows]
    types = [row.cells[columns["agent_type"]] for row in rows]
    for row, track, kind in zip(rows, ids, types, strict=True):
        if not track or not (kind or track[-1].isdigit()):
            raise row.fault("this row has no track_id or no agent_type: remove it if it is not a road user")
    values = np.array([[row.number(columns[name]) for name in _NUMBERS] for row in rows])
    if (outside := np.flatnonzero((values[:, 0] < 0) | (values[:, 0] > _LONGEST))).size:
        raise rows[outside[0]].fault("timestamp_ms must count from the file's start, for a day at most")
    labels = list(map(_LABELS.label_of, types))
    everything = GroundTracks(
        stamp=0,
        frame="map",
        ids=ids,
        labels=labels,
        scores=np.ones(len(rows)),
        positions=np.pad(values[:, 1:3], ((0, 0), (0, 1))),
        headings=values[:, 5],
        extents=np.column_stack(
            [values[:, 6:], [USUAL_SIZES.get(label, USUAL_SIZES["car"])[2] for label in labels]]
        ),
        covariances=np.zeros((len(rows), 2, 2)),
        velocities=values[:, 3:5],
    )
    order = np.argsort(values[:, 0], kind="stable")
    return [
        replace(everything.take(frame), stamp=START + round(values[frame[0], 0] * 1e6))
        for frame in np.split(order, np.flatnonzero(np.diff(values[order, 0])) + 1)
    ]


def map_of(path: Path) -> tuple[Path, tuple[float, float]] | None:
    """A track file's Lanelet2 map, and the latitude and longitude of its origin, if the data set has both."""
    recording = path.absolute().parent
    lanes, notes = recording.parent.parent / "maps" / f"{recording.name}.osm", recording / "meta_data.csv"
    if lanes.is_file() and notes.is_file():
        columns, rows = read_named_rows(notes, ("id", "originlat", "originlon"))
        for row in rows:
            if row.cells[columns["id"]].zfill(3) == _number_of(path):
                return lanes, (row.number(columns["originlat"]), row.number(columns["originlon"]))
    return None


def _number_of(path: Path) -> str:
    return path.stem.rpartition("_")[2]
