"""The KITTI protocol for boxes, run through the box stage: 6 observed and 14 future frames, stride 2."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from tqdm import tqdm

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.history import resample
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.poses import Odometry, inverted
from traj_predictor.core.predictions import KALMAN
from traj_predictor.datasets import kitti
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.evaluation.metrics import constant_velocity
from traj_predictor.features.iaptp.windows import FUTURE_TIMES
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import box_stage
from traj_predictor.runtime.model import Model
from traj_predictor.stages.box.stage import BoxStage

OBSERVED, FUTURE, STRIDE = 6, 14, 2
_LIFT_RANGE = 25.0  # m
_MOVING_DISTANCE = 2.0  # m from the first pose to the last


def kitti_benchmark(model: Model | None, settings: Settings, root: Path, names: list[str]) -> dict[str, Any]:
    """Metrics for each sequence, for the test and the moving ones, and for each tracker's boxes."""
    errors, lifts, moving = {}, {}, []
    trackers: dict[str, list[dict[str, Floats]]] = defaultdict(list)
    for name in tqdm(names, "sequences", leave=False, disable=None):
        drive = kitti.read_drive(root, name)
        errors[name], lifts[name] = drive_errors(model, settings, drive), lift_errors(settings, drive)
        if drive.poses is not None and np.linalg.norm(drive.poses[-1, :2, 3]) > _MOVING_DISTANCE:
            moving.append(name)
        for path in sorted(root.glob(f"tracker_output/*/{name}.txt")):
            trackers[path.parent.name].append(
                drive_errors(model, settings, kitti.read_drive(root, name, path))
            )
    scored = [name for name in names if len(errors[name]["mse"])]
    if not scored:
        raise InputError(f"no pedestrian in these sequences is seen for {OBSERVED + FUTURE} frames")
    test = [name for name in scored if name in kitti.TEST] or scored
    return {
        "model": model.bundle.name if model else KALMAN,
        "split": "test" if set(test) <= set(kitti.TEST) else "chosen",
        "observed": OBSERVED,
        "future": FUTURE,
        "stride": STRIDE,
        "modes": 1,
        "units": "px² over the corners x1, y1, x2, y2",
        **_pooled([errors[name] for name in test]),
        "lift": _lift_summary([lifts[name] for name in test]),
        "sequences": {
            name: {**_pooled([errors[name]]), "lift": _lift_summary([lifts[name]])} for name in scored
        },
        "moving": _pooled([errors[name] for name in moving]),
        "trackers": {name: _pooled(parts) for name, parts in trackers.items()},
    }


def drive_errors(model: Model | None, settings: Settings, drive: Drive) -> dict[str, Floats]:
    """Each window's MSE: of the stage, without odometry, with the Kalman filter, and of constant velocity."""
    windows = list(_windows(drive))
    boxes = np.array([window for _, _, window in windows]).reshape(-1, OBSERVED + FUTURE, 4)
    # The stage sees no more than the protocol's six frames.
    brief = replace(settings, box=replace(settings.box, history=(OBSERVED - 1) * kitti.FRAME_TIME))
    wanted = [(frame, track) for frame, track, _ in windows]
    predicted = {
        "mse": _predicted(box_stage(model, brief, Health()), drive, wanted, True),
        "without_odometry": _predicted(box_stage(model, brief, Health()), drive, wanted, False),
        "kalman": _predicted(box_stage(None, brief, Health()), drive, wanted, True),
        "constant_velocity": constant_velocity(
            boxes[:, :OBSERVED], 1, OBSERVED - 1, np.arange(1.0, FUTURE + 1)
        ),
    }
    return {name: ((each - boxes[:, OBSERVED:]) ** 2).mean((1, 2)) for name, each in predicted.items()}


def lift_errors(settings: Settings, drive: Drive) -> Floats:
    """How far each lifted pedestrian within 25 m is from its 3D label, as a share of its range."""
    assert drive.objects is not None and drive.poses is not None and drive.mounting is not None
    stage, errors = box_stage(None, settings, Health()), []
    for values, truth, pose in zip(drive.frames(), drive.objects, drive.poses, strict=True):
        for value in values[:-1]:
            stage.ingest(value)
        if PEDESTRIAN not in truth.labels:
            continue
        stage.ingest(values[-1])
        lifted = stage.lift()
        assert lifted is not None
        positions = dict(zip(lifted.ids, lifted.moved(inverted(pose), truth.frame).positions, strict=True))
        for track, label, position in zip(truth.ids, truth.labels, truth.positions, strict=True):
            distance = np.linalg.norm(position[:2] - drive.mounting[:2, 3])
            if label == PEDESTRIAN and distance <= _LIFT_RANGE and track in positions:
                errors.append(np.linalg.norm(positions[track][:2] - position[:2]) / distance)
    return np.array(errors)


def _windows(drive: Drive) -> Iterator[tuple[int, str, Floats]]:
    """Each window's last observed frame, its track's id, and its (20, 4) boxes of consecutive frames."""
    size = OBSERVED + FUTURE
    for track in drive.recording.tracks:
        if track.label == PEDESTRIAN and len(track.frames) >= size:
            for start, frames in list(enumerate(sliding_window_view(track.frames, size)))[::STRIDE]:
                if frames[-1] - frames[0] == size - 1:
                    yield int(frames[OBSERVED - 1]), track.id, track.boxes[start : start + size]


def _predicted(stage: BoxStage, drive: Drive, wanted: list[tuple[int, str]], odometry: bool) -> Floats:
    """(N, 14, 4): the best estimate for each frame and id, from nothing later than that frame."""
    paths, frames = {}, {frame for frame, _ in wanted}
    for frame, values in enumerate(drive.frames() if wanted else ()):
        observed = frames.intersection(range(frame, frame + OBSERVED))
        for value in values if observed else values[:-1]:
            if odometry or not isinstance(value, Odometry):
                stage.ingest(value)
        if frame in frames and (predictions := stage.predict()):
            paths.update(
                {(frame, track): best for track, best in zip(predictions.ids, predictions.best, strict=True)}
            )
    best = np.array([paths[key] for key in wanted]).reshape(-1, len(FUTURE_TIMES), 4)
    times = kitti.FRAME_TIME * np.arange(1, FUTURE + 1)
    return resample(np.tile(FUTURE_TIMES, (len(best), 1)), best, times)[0]


def _pooled(parts: list[dict[str, Floats]]) -> dict[str, Any]:
    windows = sum(len(part["mse"]) for part in parts)
    if not windows:
        return {"windows": 0}
    mse = {name: float(np.concatenate([part[name] for part in parts]).mean()) for name in parts[0]}
    return {
        "windows": windows,
        "mse": mse.pop("mse"),
        **{name: {"mse": value} for name, value in mse.items()},
    }


def _lift_summary(parts: list[Floats]) -> dict[str, Any]:
    errors = np.concatenate(parts)
    return {"boxes": len(errors), "median_error": float(np.median(errors)) if len(errors) else None}
