"""Heatmaps on top-down recordings, by the protocol of ETH/UCY and SDD, and through the stage on drives."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.poses import moved
from traj_predictor.core.predictions import KALMAN, HeatmapPredictions
from traj_predictor.datasets import kitti, sdd
from traj_predictor.datasets.scenes.people import GroundScene
from traj_predictor.datasets.scenes.people_from_drive import path_at, true_paths
from traj_predictor.datasets.tables.gre import SLOTS, HeatmapRecording, HeatmapTable
from traj_predictor.datasets.tables.gre_pictures import sdd_film
from traj_predictor.evaluation._breakdown import far_worse, with_ranges
from traj_predictor.evaluation.benchmarks._heatmap_cases import (
    WINDOWS,
    baseline_inputs,
    played_cases,
    prediction_cases,
)
from traj_predictor.evaluation.benchmarks._unseen_frames import OBSERVED, Protocol
from traj_predictor.evaluation.benchmarks.heatmap_metrics import (
    Cases,
    heatmap_figures,
    joined,
    map_cases,
    where,
)
from traj_predictor.features.gre.scenes import KINDS, HeatmapFeatures
from traj_predictor.features.social_stage.windows import FUTURE_STEPS, FUTURE_TIMES, HISTORY_STEPS, STEP
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import heatmap_stage
from traj_predictor.runtime.model import Model
from traj_predictor.stages.heatmap.gre import HeatmapNetwork, takes_prior
from traj_predictor.stages.heatmap.maps import peaks
from traj_predictor.stages.heatmap.stage import HeatmapStage

DRIVE_TIMES = FUTURE_TIMES[:8]  # s: what is scored through the stage
_SDD_PROTOCOL = Protocol(horizon=FUTURE_TIMES[-1], every=STEP)
_SDD_WINDOWS = STEP * np.arange(1, HISTORY_STEPS)  # s
_GROUPS = "pedestrians", "cyclists", "vehicles"  # by kind

Paths = Mapping[tuple[str, str], Floats]
"""By id and label: (frames, 2) metres, NaN where the agent is not labelled."""


def sdd_heatmap_benchmark(
    model: Model, root: Path, scenes: Sequence[GroundScene], settings: Settings | None = None
) -> dict[str, Any]:
    """The figures of some of SDD's videos, with errors in their pixels. `settings` decide the prior."""
    network = HeatmapNetwork(model)
    if network.takes_prior:
        played = [scene.as_scene() for scene in scenes]
        cases = played_cases(
            model, _public(settings or Settings()), played, _SDD_PROTOCOL, _SDD_WINDOWS, _SDD_WINDOWS[-1]
        )
    else:
        cases = _table_cases(network, root, scenes)
    if not cases:
        raise InputError(f"nothing to score: no track lasts {HISTORY_STEPS + FUTURE_STEPS} steps of {STEP} s")
    fitting = HeatmapTable(
        [HeatmapRecording("sdd", each) for each in sdd.read_split(root, "val")], HeatmapFeatures()
    )
    metrics = heatmap_figures(cases, _straight(fitting, fitting.rows()))
    return {"model": network.name, "horizon": model.bundle.horizon, **metrics}


def _public(settings: Settings) -> Settings:
    """Every frame is predicted, and nothing is learned from the scored data."""
    return replace(settings, adapt=False, heatmap=replace(settings.heatmap, rate=0.0))


def _table_cases(network: HeatmapNetwork, root: Path, scenes: Sequence[GroundScene]) -> Cases:
    features = network.features
    filmed, pixel = features.source == "camera", features.size / features.pixels / 3
    recordings = [
        HeatmapRecording("sdd", scene, film=sdd_film(root, scene, pixel) if filmed else None)
        for scene in scenes
    ]
    table = HeatmapTable(recordings, features)
    if not len(table.rows()):
        return {}
    pixels, parts = np.array([scene.pixel for scene in scenes]), []
    for moment in table.by_moment(table.rows()):
        for rows in np.array_split(moment, -(-len(moment) // SLOTS)):
            others = np.setdiff1d(table.company(rows), [-1, *rows])
            company = np.append(rows, others)[None]
            scene = table.moments(company, np.isin(company, rows))
            maps = network.predict(scene, list(map(str, table.tracks[rows])))[0]
            own = {"track": table.tracks[rows], "pixel": pixels[table.scenes[rows]]}
            parts.append(map_cases(maps, peaks(maps), table.future(rows)[0]) | _straight(table, rows) | own)
    return joined(parts)


def kitti_heatmap_benchmark(
    model: Model | None, settings: Settings, root: Path, names: Sequence[str] = kitti.TEST
) -> dict[str, Any]:
    """The figures of the named sequences' 3D labels, together, by `classes` and by `sequences`."""
    cases: dict[str, Cases] = {}
    for name in names:
        drive = kitti.read_drive(root, name)
        stage = heatmap_stage(model, _public(settings), Health())
        stream = stage_predictions(stage, enumerate(drive.frames(objects=True)))
        assert drive.poses is not None and drive.mounting is not None
        cameras = np.array([moved(pose, drive.mounting[:3, 3])[:2] for pose in drive.poses])
        cases[name] = stage_cases(
            stream,
            true_paths(drive, tuple(KINDS)),
            kitti.FRAME_TIME,
            10_000 * len(cases),
            cameras,
            stage if takes_prior(model) else None,
        )
    validation = joined(
        straight_cases(true_paths(kitti.read_drive(root, name), tuple(KINDS)), kitti.FRAME_TIME)
        for name in kitti.VALIDATION
    )
    every = joined(each for each in cases.values() if each)
    result: dict[str, Any] = {
        "model": model.bundle.name if model else KALMAN,
        "horizon": round(float(DRIVE_TIMES[-1]), 6),
        "units": "m",
        **heatmap_figures(every, validation),
        "classes": {
            group: heatmap_figures(every and where(every, every["kind"] == kind), validation)
            for kind, group in enumerate(_GROUPS)
        },
        "sequences": {name: heatmap_figures(each, validation) for name, each in cases.items()},
    }
    return result | {"far_worse": list(far_worse("ade", _breakdowns(result), ("constant_velocity",)))}


def _breakdowns(result: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Those of a KITTI result by name, in the order of a table's rows."""
    groups = {"together": result, **result["classes"], **result["sequences"]}
    return with_ranges({name: each["breakdown"] for name, each in groups.items() if each["windows"]})


def stage_predictions(
    stage: HeatmapStage, frames: Iterable[tuple[int, Sequence[Any]]]
) -> Iterator[tuple[int, HeatmapPredictions]]:
    """The predictions for numbered frames of values, each from nothing later than it."""
    for frame, values in frames:
        for value in values:
            stage.ingest(value)
        if predictions := stage.predict():
            yield frame, predictions


def stage_cases(
    stream: Iterable[tuple[int, HeatmapPredictions]],
    paths: Paths,
    frame_time: float,
    first_track: int = 0,
    cameras: Floats | None = None,
    stage: HeatmapStage | None = None,
) -> Cases:
    """Every prediction for an agent with 1 s of past and 3.2 s of future, whichever model made it.

    `cameras` is the camera's (frames, 2) position in the frame of the paths, from which ranges are measured.
    With the `stage` that the stream comes from, its prior is scored too.
    """
    numbers, parts = {key: number for number, key in enumerate(paths, first_track)}, []
    for frame, predictions in stream:
        prior = stage.prior() if stage else None
        for row, key in enumerate(zip(predictions.ids, predictions.labels, strict=True)):
            if key in paths and (case := _straight_case(paths[key], KINDS[key[1]], frame, frame_time)):
                case |= prediction_cases(predictions, prior, np.array([row]), case.pop("truth"))
                if cameras is not None:
                    case["range"] = np.linalg.norm(paths[key][None, frame] - cameras[frame], axis=-1)
                parts.append(case | {"track": np.array([numbers[key]]), "pixel": np.ones(1)})
    return joined(parts)


def straight_cases(paths: Paths, frame_time: float) -> Cases:
    """Constant velocity's misses on the windows that `stage_cases` would score."""
    cases = (
        _straight_case(path, KINDS[label], int(frame), frame_time)
        for (_, label), path in paths.items()
        for frame in np.flatnonzero(np.isfinite(path[:, 0]))
    )
    return joined(filter(None, cases))


def _straight_case(path: Floats, kind: int, frame: int, frame_time: float) -> Cases | None:
    truth = path_at(path, frame + DRIVE_TIMES / frame_time)[None]
    seen = (np.isfinite(path[frame::-1, 0]).cumprod().sum() - 1) * frame_time
    if seen < OBSERVED or not np.isfinite(truth).all():
        return None
    windows = np.minimum(WINDOWS, seen - 1e-9)
    velocities = (path[frame] - path_at(path, frame - windows / frame_time)) / windows[:, None]
    own = {"kind": np.array([kind]), "truth": truth}
    return baseline_inputs(path[None, frame], velocities[None], DRIVE_TIMES, truth) | own


def _straight(table: HeatmapTable, rows: Ints) -> Cases:
    history, steps = table.windows(rows).history, np.arange(1, HISTORY_STEPS)
    velocities = (history[:, -1:] - history[:, -1 - steps]) / (STEP * steps[:, None])
    inputs = baseline_inputs(history[:, -1], velocities, FUTURE_TIMES, table.future(rows)[0])
    return inputs | {"kind": np.zeros(len(rows))}
