"""People in a room: THÖR (Rudenko et al., 2020) and THÖR-MAGNI (Schreiter et al., 2024)."""

from pathlib import Path

import numpy as np

from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.datasets._columns import read_columns
from traj_predictor.datasets.scenes._scene import Scene

_STEP = 0.4  # s
_PAUSE = 5  # steps between two tracklets


def read_run(path: Path) -> Scene:
    """The source bridged each loss of tracking with a straight line. Tracks end where such rows begin."""
    table = read_columns(path, ("frame", "id", "x", "y", "interpolated"), named=True, texts=["interpolated"])
    steps, real = table.steps(table["frame"], table["id"]), ~table.flags("interpolated")
    positions = table.points("x", "y")[real]
    return Scene.from_rows(
        path.stem, _STEP, steps[real], table["id"][real], PEDESTRIAN, positions, longest_gap=0
    )


def read_magni(path: Path) -> Scene:
    """Several runs share the file's clock, so nobody's neighbours are known. Tracklets follow each other."""
    table = read_columns(path, ("time", "tracklet_id", "x", "y"), named=True)
    tracklets = np.unique(table["tracklet_id"], return_inverse=True)[1]
    starts = np.full(tracklets.max() + 1, np.inf)
    np.minimum.at(starts, tracklets, table["time"])
    steps = table.steps(np.rint((table["time"] - starts[tracklets]) / _STEP), tracklets)
    steps += tracklets * (steps.max() + _PAUSE)
    return Scene.from_rows(path.stem, _STEP, steps, tracklets, PEDESTRIAN, table.points("x", "y"))
