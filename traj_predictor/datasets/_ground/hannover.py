"""Mixed traffic on a campus street in Hannover (Cheng, Li and Sester, IV 2019)."""

from pathlib import Path

import numpy as np

from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.datasets._columns import read_columns
from traj_predictor.datasets.scenes._scene import Scene

_STEP = 0.5  # s; the files state none, and this one gives a usual walking speed
_PIXEL = np.array([1, -1]) / 21.18566  # m, by the authors' scale; their y points down
_LABELS = {1: PEDESTRIAN, 2: "cyclist", 3: "car"}


def read_scene(path: Path) -> Scene:
    """From lines of `frame,id,x,y,type`. It is named after the file's folder."""
    table = read_columns(path, ("frame", "id", "x", "y", "type"), named=False)
    steps, labels = table.steps(table["frame"], table["id"]), table.translated("type", _LABELS)
    name = path.absolute().parent.name
    return Scene.from_rows(name, _STEP, steps, table["id"], labels, table.points("x", "y") * _PIXEL)
