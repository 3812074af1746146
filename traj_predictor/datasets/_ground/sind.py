"""The pedestrians of SinD's signalised junctions (Xu et al., ITSC 2022)."""

from pathlib import Path

from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.datasets._columns import read_columns
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.io.maps.load import MapSettings, load_lanes

_STEP = 3 / 29.97  # s: every third frame of the video


def read_scene(path: Path) -> Scene:
    """From `CITY/RECORDING/Ped_smoothed_tracks.csv`, with the lanes of the map in the city's folder."""
    table = read_columns(path, ("track_id", "frame_id", "x", "y", "vx", "vy"), named=True, texts=["track_id"])
    recording = path.absolute().parent
    lanes = min(recording.parent.glob("[!.]*.osm"), default="")
    return Scene.from_rows(
        recording.name,
        _STEP,
        table.steps(table["frame_id"], table["track_id"]),
        table["track_id"],
        PEDESTRIAN,
        table.points("x", "y"),
        velocities=table.points("vx", "vy"),
        lanes=load_lanes(MapSettings(str(lanes), projection="utm", origin=(0.0, 0.0))),
    )
