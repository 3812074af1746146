"""Cyclists at a junction in Munich (Kaths, 2023), in the SQLite format of Traffic Intelligence."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.core.labels import PEDESTRIAN, UNKNOWN
from traj_predictor.core.limits import MAX_FRAMES
from traj_predictor.datasets.scenes._scene import Scene

_STEP = 1 / 25  # s
_LABELS = {1: "car", 2: PEDESTRIAN, 3: "motorcycle", 4: "cyclist", 5: "bus", 6: "truck"}
# An object is the mean of the features that were tracked on it.
_QUERY = """
    SELECT object_id, frame_number, road_user_type, AVG(x_coordinate), AVG(y_coordinate)
    FROM positions JOIN objects_features USING (trajectory_id) JOIN objects USING (object_id)
    GROUP BY object_id, frame_number
"""


def read_scene(path: Path) -> Scene:
    """The file's y points down the picture, and the scene's up."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            rows = np.array(database.execute(_QUERY).fetchall(), float)
    except (sqlite3.Error, ValueError) as error:
        raise InputError(f"{path} is not a database of Traffic Intelligence ({error})") from error
    if not len(rows) or not np.isfinite(rows).all() or np.abs(rows[:, 1]).max() > MAX_FRAMES:
        raise InputError(f"{path} has no positions, or one with an empty cell or an impossible frame")
    labels = [_LABELS.get(kind, UNKNOWN) for kind in rows[:, 2].tolist()]
    return Scene.from_rows(path.stem, _STEP, rows[:, 1], rows[:, 0], labels, rows[:, 3:] * [1, -1])
