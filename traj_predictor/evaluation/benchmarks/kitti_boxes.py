"""The KITTI protocol for boxes, run through the box stage: 6 observed and 14 future frames, stride 2."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from tqdm import tqdm

from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import Camera
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.history import resample
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.poses import Odometry, inverted
from traj_predictor.core.predictions import KALMAN
from traj_predictor.datasets import kitti
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.datasets.scenes.recording import BoxTrack
from traj_predictor.evaluation._breakdown import OURS, breakdown, far_worse, with_ranges
from traj_predictor.evaluation.metrics import constant_velocity
from traj_predictor.features.iaptp.windows import FUTURE_TIMES
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import box_stage
from traj_predictor.runtime.model import Model
from traj_predictor.stages.box.stage import BoxStage
from traj_predictor.stages.stage import Value

OBSERVED, FUTURE, STRIDE = 6, 14, 2
_LIFT_RANGE = 25.0  # m
_MOVING_DISTANCE = 2.0  # m from the first pose to the last
_BASELINES = ("without_odometry", "kalman", "constant_velocity")


@dataclass(frozen=True)
class _Scores:
    """The N windows of one class in one sequence."""

    errors: dict[str, Floats]  # (N,) MSE in px², by predictor
    ranges: Floats  # (N,) m from the camera; NaN if unknown


_NO_SCORES = _Scores(dict.fromkeys((OURS, *_BASELINES), np.zeros(0)), np.zeros(0))
_BySequence = dict[str, dict[str, _Scores]]
"""By sequence, then by class."""


def kitti_benchmark(model: Model | None, settings: Settings, root: Path, names: list[str]) -> dict[str, Any]:
    """The pedestrians' metrics for each sequence, the test and the moving ones, and each tracker's boxes.

    `classes` has the same for every class, pooled over all the named sequences.
    """
    scores: _BySequence = {}
    trackers: dict[str, _BySequence] = defaultdict(dict)
    lifts, moving = {}, []
    for name in tqdm(names, "sequences", leave=False, disable=None):
        drive = kitti.read_drive(root, name)
        scores[name] = _drive_scores(model, settings, drive)
        if PEDESTRIAN in scores[name]:
            lifts[name] = lift_errors(settings, drive)
        if drive.poses is not None and np.linalg.norm(drive.poses[-1, :2, 3]) > _MOVING_DISTANCE:
            moving.append(name)
        for path in sorted(root.glob(f"tracker_output/*/{name}.txt")):
            tracked = kitti.read_drive(root, name, path)
            trackers[path.parent.name][name] = _drive_scores(model, settings, tracked)
    if not any(scores.values()):
        raise InputError(
            f"no pedestrian or vehicle in these sequences is seen for {OBSERVED + FUTURE} frames"
        )

    def of_class(label: str) -> dict[str, Any]:
        return {
            "sequences": {name: _pooled(scores, label, [name]) for name in scores if label in scores[name]},
            "moving": _pooled(scores, label, moving),
            "trackers": {name: _pooled(each, label, list(each)) for name, each in trackers.items()},
        }

    labels = {label for each in (scores, *trackers.values()) for part in each.values() for label in part}
    classes = {label: _pooled(scores, label, list(scores)) | of_class(label) for label in sorted(labels)}
    test = [name for name in lifts if name in kitti.TEST] or list(lifts)
    pedestrians = of_class(PEDESTRIAN)
    for name, errors in lifts.items():
        pedestrians["sequences"][name]["lift"] = _lift_summary([errors])
    return {
        "model": model.bundle.name if model else KALMAN,
        "split": "test" if test and set(test) <= set(kitti.TEST) else "chosen",
        "observed": OBSERVED,
        "future": FUTURE,
        "stride": STRIDE,
        "modes": 1,
        "units": "px² over the corners x1, y1, x2, y2",
        **_pooled(scores, PEDESTRIAN, test),
        "lift": _lift_summary([lifts[name] for name in test]),
        **pedestrians,
        "classes": classes,
        "far_worse": list(
            far_worse("mse", _class_groups(classes), ("constant_velocity", "without_odometry"))
        ),
    }


def drive_errors(model: Model | None, settings: Settings, drive: Drive) -> dict[str, Floats]:
    """Each pedestrian window's MSE: of the stage, without odometry, of the filter and constant velocity."""
    errors = _drive_scores(model, settings, drive).get(PEDESTRIAN, _NO_SCORES).errors
    return {"mse" if who == OURS else who: each for who, each in errors.items()}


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


def _class_groups(classes: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The groups of a result's `classes` by name, in the order of a table's rows."""
    groups: dict[str, dict[str, Any]] = {}
    for label, each in classes.items():
        groups |= with_ranges({label: each}) | {f"{label}, moving camera": each["moving"]}
        groups |= {f"{label}, tracker {name}": part for name, part in each["trackers"].items()}
        groups |= {f"{label} in {name}": part for name, part in each["sequences"].items()}
    return groups


def _drive_scores(model: Model | None, settings: Settings, drive: Drive) -> dict[str, _Scores]:
    """By class. Each predictor goes through the drive once, for all classes."""
    windows = list(_windows(drive))
    if not windows:
        return {}
    boxes = np.array([track.boxes[start : start + OBSERVED + FUTURE] for _, track, start in windows])
    # The stage sees no more than the protocol's six frames.
    brief = replace(
        settings, adapt=False, box=replace(settings.box, history=(OBSERVED - 1) * kitti.FRAME_TIME)
    )
    wanted = [(frame, track.id) for frame, track, _ in windows]
    labels = np.array([track.label for _, track, _ in windows])
    frames = list(drive.frames())
    ours = _predicted(box_stage(model, brief, Health()), frames, wanted)
    # The filter has already answered for the classes that the model does not know.
    filtered, learned = ours.copy(), np.flatnonzero(np.isin(labels, model.bundle.classes if model else ()))
    if len(learned):
        again = [wanted[row] for row in learned]
        filtered[learned] = _predicted(box_stage(None, brief, Health()), frames, again)
    predicted = {
        OURS: ours,
        "without_odometry": _predicted(
            box_stage(model, brief, Health()), map(_without_odometry, frames), wanted
        ),
        "kalman": filtered,
        "constant_velocity": constant_velocity(
            boxes[:, :OBSERVED], 1, OBSERVED - 1, np.arange(1.0, FUTURE + 1)
        ),
    }
    errors = {who: ((each - boxes[:, OBSERVED:]) ** 2).mean((1, 2)) for who, each in predicted.items()}
    ranges = np.array([_range(drive, *window) for window in windows])
    return {
        label: _Scores({who: each[labels == label] for who, each in errors.items()}, ranges[labels == label])
        for label in np.unique(labels).tolist()
    }


def _windows(drive: Drive) -> Iterator[tuple[int, BoxTrack, int]]:
    """Each window's last observed frame, its track, and the first of its 20 boxes of consecutive frames."""
    size = OBSERVED + FUTURE
    for track in drive.recording.tracks:
        if len(track.frames) >= size:
            for start, frames in list(enumerate(sliding_window_view(track.frames, size)))[::STRIDE]:
                if frames[-1] - frames[0] == size - 1:
                    yield int(frames[OBSERVED - 1]), track, start


def _range(drive: Drive, frame: int, track: BoxTrack, start: int) -> float:
    """Metres from the camera to the 3D label. A tracker's box has none, so its height must tell."""
    assert drive.mounting is not None and drive.camera and drive.camera.lens
    if drive.objects is not None:
        objects = drive.objects[frame]
        return math.dist(objects.positions[objects.ids.index(track.id), :2], drive.mounting[:2, 3])
    _, top, _, bottom = track.boxes[start + OBSERVED - 1]
    return float(drive.camera.lens.focal[1] * USUAL_SIZES.get(track.label, (np.nan,))[-1] / (bottom - top))


def _without_odometry(values: Sequence[Value]) -> list[Value]:
    """The lens goes too: it would now serve only the lift, which costs time and changes no box."""
    kept = (value for value in values if not isinstance(value, Odometry))
    return [replace(value, lens=None) if isinstance(value, Camera) else value for value in kept]


def _predicted(stage: BoxStage, frames: Iterable[Sequence[Value]], wanted: list[tuple[int, str]]) -> Floats:
    """(N, 14, 4): the best estimate for each frame and id, from nothing later than that frame."""
    paths, scored = {}, {frame for frame, _ in wanted}
    for frame, values in enumerate(frames):
        observed = scored.intersection(range(frame, frame + OBSERVED))
        for value in values if observed else values[:-1]:
            stage.ingest(value)
        if frame in scored and (predictions := stage.predict()):
            paths.update(
                {(frame, track): best for track, best in zip(predictions.ids, predictions.best, strict=True)}
            )
    best = np.array([paths[key] for key in wanted]).reshape(-1, len(FUTURE_TIMES), 4)
    times = kitti.FRAME_TIME * np.arange(1, FUTURE + 1)
    return resample(np.tile(FUTURE_TIMES, (len(best), 1)), best, times)[0]


def _pooled(scores: _BySequence, label: str, names: Sequence[str]) -> dict[str, Any]:
    parts = [_NO_SCORES, *(scores[name][label] for name in names if label in scores[name])]
    errors = {who: np.concatenate([part.errors[who] for part in parts]) for who in _NO_SCORES.errors}
    return breakdown("mse", errors, np.concatenate([part.ranges for part in parts]))


def _lift_summary(parts: list[Floats]) -> dict[str, Any]:
    errors = np.concatenate([np.zeros(0), *parts])
    return {"boxes": len(errors), "median_error": float(np.median(errors)) if len(errors) else None}
