"""Boxes that move in known ways, and a stage to give them to."""

from functools import cache

import numpy as np

from traj_predictor.core.camera import Camera, Lens
from traj_predictor.core.health import Health
from traj_predictor.core.poses import OPTICAL_TO_BODY, inverted, moved
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.pipeline.settings import Settings, load_settings
from traj_predictor.pipeline.setup import box_stage, open_model

START = 1_700_000_000 * 10**9
PICTURE = (1920, 1080)
PINHOLE = Lens((1200.0, 1200.0), (960.0, 540.0))
CAMERA = Camera("camera", PICTURE, PINHOLE)


@cache
def shipped_model():
    return open_model("iaptp", Settings(backend="onnxruntime"))


def new_stage(settings=None, model=shipped_model):
    return box_stage(
        model and model(), load_settings(overrides={"adapt": False} | (settings or {})), Health()
    )


def stamp(seconds):
    return START + round(seconds * 1e9)


def tracks_of(seconds, boxes, ids=None, labels=None, **more):
    boxes = np.array(boxes, float).reshape(-1, 4)
    ids = [str(row) for row in range(len(boxes))] if ids is None else ids
    labels = labels or ["pedestrian"] * len(boxes)
    return BoxTracks(stamp(seconds), "camera", ids, labels, np.ones(len(boxes)), boxes, **more)


def walkers(seconds, count=5, seed=0):
    """(count, 4) boxes of people who cross a still camera's picture at walking pace."""
    rng = np.random.default_rng(seed)
    height, x, pace = (
        rng.uniform(120, 260, count),
        rng.uniform(600, 1300, count),
        rng.uniform(-0.9, 0.9, count),
    )
    x = x + pace * height * seconds
    return np.stack([x - 0.2 * height, 600 - 0.2 * height, x + 0.2 * height, 600 + 0.8 * height], 1)


def feed(stage, values):
    for value in values:
        stage.ingest(value)
    return stage.predict()


def mounting(height=1.5):
    pose = OPTICAL_TO_BODY.copy()
    pose[2, 3] = height
    return pose


def person_box(position, camera_pose, lens=PINHOLE, height=1.72, width=0.6):
    """The box of an upright person at (x, y), who faces the camera."""
    view = np.subtract(position, camera_pose[:2, 3])
    side = np.array([-view[1], view[0]]) / np.hypot(*view) * width / 2
    outline = [
        (*(position + side), height / 2),
        (*position, height),
        (*(position - side), height / 2),
        (*position, 0),
    ]
    points = moved(inverted(camera_pose), np.array(outline))
    return lens.pixels(points[:, :2] / points[:, 2:])[[0, 1, 2, 3], [0, 1, 0, 1]]
