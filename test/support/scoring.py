"""Predictions with known errors, and short ways to score them."""

from dataclasses import replace

import numpy as np

from support.boxes import PICTURE, stamp
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions
from traj_predictor.datasets.synthetic import synthetic_drive
from traj_predictor.evaluation.scoring.scorer import Scorer
from traj_predictor.evaluation.scoring.summary import details, overview
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.pipeline.setup import MODEL_SETTINGS

FILTERS = tuple(f"--set={key}=kalman" for key in MODEL_SETTINGS.values())
"""Options that spare the networks."""


def short_drive(seconds=2.6):
    """The synthetic drive at 10 Hz."""
    drive = synthetic_drive(seconds)
    tracks = [
        replace(track, frames=track.frames[::3] // 3, boxes=track.boxes[::3])
        for track in drive.recording.tracks
    ]
    recording = replace(drive.recording, frame_count=len(drive.poses[::3]), frame_time=0.1, tracks=tracks)
    return replace(drive, recording=recording, poses=drive.poses[::3])


def _shared(seconds, count, frame, step, ids, label, probabilities):
    return {
        "stamp": stamp(seconds),
        "frame": frame,
        "step": step,
        "ids": [str(row) for row in range(count)] if ids is None else list(ids),
        "labels": [label] * count,
        "models": ["oracle"] * count,
        "probabilities": np.tile(probabilities, (count, 1)),
        "influence_ids": [[] for _ in range(count)],
        "influence_weights": np.zeros((count, 0)),
        "missing_inputs": (),
    }


def box_oracle(motion, seconds, shift=0.0, label="pedestrian"):
    """The true future of `motion`, a function from seconds to (N, 4) boxes, off by `shift` pixels."""
    future = np.stack([motion(seconds + step / 30) for step in range(1, 46)], 1) + shift
    return BoxPredictions(
        **_shared(seconds, len(future), "camera", 1 / 30, None, label, [1.0]),
        points=future[:, None],
        boxes=motion(seconds),
        best=future,
        spread=np.full((len(future), 1, 45, 2), 2.0),
        picture=PICTURE,
    )


def ground_oracle(
    motion, seconds, shifts=(0.0,), *, step=0.2, steps=24, frame="map", ids=None, label="pedestrian"
):
    """The same for (N, 2) positions, with one mode for each shift along x. The first is the likeliest."""
    future = np.stack([motion(seconds + step * index) for index in range(1, steps + 1)], 1)
    points = future[:, None] + np.multiply.outer(shifts, (1, 0))[:, None]
    odds, count = 0.5 ** np.arange(len(shifts)), len(future)
    return GroundPredictions(
        **_shared(seconds, count, frame, step, ids, label, odds / odds.sum()),
        points=points,
        positions=np.pad(motion(seconds), ((0, 0), (0, 1))),
        headings=np.zeros(count),
        extents=np.ones((count, 3)),
        covariances=np.broadcast_to((1.0, 0, 1), (*points.shape[:3], 3)),
    )


def walking(count=1):
    """People side by side, at 1 m/s along x."""
    return lambda seconds: np.stack([np.full(count, seconds, float), 3.0 * np.arange(count)], 1)


def ticks(start, end):
    """Seconds at 10 Hz, both ends included."""
    return [tick / 10 for tick in range(round(start * 10), round(end * 10) + 1)]


def scored(events, theirs=(), **settings):
    """The summary of the one stage among the events. `theirs` has a rival's predictions for each, or None."""
    scorer = Scorer(
        load_settings(overrides={"scoring": settings}), {"agent": "rival"} if len(theirs) else None
    )
    for index, event in enumerate(events):
        scorer.add(event, 0)
        if len(theirs) and theirs[index] is not None:
            scorer.add_rival(theirs[index], 0)
    (result,) = scorer.finish().values()
    return overview(result) | details(result)
