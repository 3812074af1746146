"""Generated roads and cars, and short ways to put them through the agent stage."""

import json
from functools import cache

import numpy as np

from support.ground import after, ground_tracks
from traj_predictor.core.arrays import pairs
from traj_predictor.core.health import Health
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings
from traj_predictor.stages.agent.stage import AgentSettings, AgentStage
from traj_predictor.stages.stage import FrameSettings

RADIUS = 25.0
PAST = np.arange(-20, 1) / 10


@cache
def bundle_model(name="frm"):
    return Model(open_bundle(name), RuntimeSettings(backend="onnxruntime", threads=1))


def vehicle_stage(lanes=None, model=None, people=None, **settings):
    return AgentStage(
        people,
        AgentSettings(**settings),
        FrameSettings(),
        Health(),
        vehicle_model=model or bundle_model(),
        lanes=lanes,
    )


def on_bend(metres):
    """Complex points of a road that runs along x to the origin, and from there turns left for good."""
    metres = np.asarray(metres, float)
    return np.where(metres < 0, metres, 1j * RADIUS * (1 - np.exp(1j * metres / RADIUS)))


def bend(turn=1, shift=0):
    """That road as three lanes in a row, moved as a whole."""
    lines = [pairs(on_bend(np.linspace(*span, 60)) * turn + shift) for span in ((-81, 0), (0, 31), (31, 75))]
    return LaneGraph.connected("map", list("abc"), lines)


def cars(where, times=PAST, **options):
    """A frame for each time, from a function of seconds that gives complex positions."""
    options = {"label": "car", **options}
    return [
        ground_tracks(seconds, pairs(np.atleast_1d(where(seconds)).astype(complex)), **options)
        for seconds in times
    ]


def predicted(where, lanes=None, **options):
    return after(vehicle_stage(lanes), cars(where, **options))


def traffic(seed, count=8):
    """A function from seconds to the complex positions of cars near the bend. The first one stands."""
    rng = np.random.default_rng(seed)
    starts, speeds, beside = rng.uniform(-40, 20, count), rng.uniform(3, 12, count), rng.normal(0, 0.5, count)
    speeds[0] = 0
    return lambda seconds: on_bend(starts + speeds * seconds) + 1j * beside


def write_argoverse(folder, scenes=24):
    """Both splits of a subset in which three cars follow each other round bends that lie far apart."""
    folder.mkdir(parents=True, exist_ok=True)
    places, seconds = 400.0 * np.arange(scenes), np.arange(50) / 10
    points = on_bend(np.array([-20, -8, -35])[:, None] + 8 * seconds) + places[:, None, None]
    for split in ("train", "val"):
        np.savez(
            folder / f"{split}.npz",
            positions=pairs(points.reshape(-1, 50)).astype(np.float32),
            valid=np.ones((3 * scenes, 50), bool),
            scene_offsets=3 * np.arange(scenes + 1),
            focal_index=3 * np.arange(scenes),
            city=["PIT"] * scenes,
            sequence_id=np.arange(scenes),
        )
    lanes = [
        {
            "id": 3 * scene + part,
            "centerline": line.tolist(),
            "successors": [3 * scene + part + 1] * (part < 2),
        }
        for scene, place in enumerate(places)
        for part, line in enumerate(np.add(bend().centrelines, (place, 0)))
    ]
    (folder / "lanes_PIT.json").write_text(json.dumps({"lanes": lanes}))
    return folder
