"""Crowds in PeTrack's text format: MADRAS (Dufour et al., 2025) and the Jülich corridor experiments."""

import re
from pathlib import Path

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.datasets._columns import read_columns
from traj_predictor.datasets.scenes._scene import Scene

_MADRAS_RATE, _HERMES_RATE = 30.0, 16.0  # Hz, which their files do not state
_STATED_RATE = re.compile(r"framerate\W*(\d+(?:[.,]\d+)?)", re.IGNORECASE)
_HEADER = 4096  # characters
_TALLEST = 10.0  # a head that is higher than this was measured in centimetres


def read_madras(path: Path) -> Scene:
    """One of the top views."""
    return _read_scene(path, _MADRAS_RATE)


def read_juelich(path: Path) -> Scene:
    """One run. A file that states no frame rate is taken for one of the Hermes experiments."""
    return _read_scene(path, _HERMES_RATE)


def _read_scene(path: Path, rate: float) -> Scene:
    """From lines of `id frame x y z`. Few files state their unit, so the height of the heads tells it."""
    table = read_columns(path, ("id", "frame", "x", "y", "z"), named=False)
    if stated := _STATED_RATE.search(read_text(path)[:_HEADER]):
        rate = float(stated[1].replace(",", "."))
    if not 1 <= rate <= 1000:
        raise InputError(f"{path}: the framerate must be from 1 to 1000, not {rate:g}")
    positions = table.points("x", "y") * (0.01 if np.median(table["z"]) > _TALLEST else 1.0)
    steps = table.steps(table["frame"], table["id"])
    return Scene.from_rows(path.stem, 1 / rate, steps, table["id"], PEDESTRIAN, positions)
