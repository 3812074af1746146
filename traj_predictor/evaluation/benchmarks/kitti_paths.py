"""People or vehicles on KITTI, through the agent stage: from 3D tracks, and from the camera alone."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.health import Health
from traj_predictor.core.history import resample
from traj_predictor.core.poses import moved
from traj_predictor.core.predictions import KALMAN, GroundPredictions
from traj_predictor.datasets import kitti
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.datasets.scenes.people_from_drive import path_at, true_paths
from traj_predictor.evaluation._breakdown import OURS, breakdown, far_worse, with_ranges
from traj_predictor.evaluation.benchmarks._fan import Fan, Motions, optional_validation
from traj_predictor.evaluation.metrics import (
    constant_velocity,
    ellipse_levels,
    means,
    path_errors,
    ranking_figures,
)
from traj_predictor.features.frm import windows as vehicle_windows
from traj_predictor.features.social_stage import windows as ground_windows
from traj_predictor.pipeline.settings import Settings
from traj_predictor.runtime.model import Model
from traj_predictor.stages.agent.stage import AgentStage
from traj_predictor.stages.box.stage import BoxStage

_TIMES = 0.2 * np.arange(1, 16)  # s: what is scored
_ONE_SECOND = 4  # its index there
_OBSERVED = 10  # frames that a 3D track must have
_MODES = 6
_WINDOWS = np.arange(1, 29)  # frames over which constant velocity is tried
_AHEAD, _BEHIND = _TIMES / kitti.FRAME_TIME, np.arange(len(_WINDOWS) + 1.0)  # frames
_RANGE = 25.0  # m

_Cases = dict[str, Floats]
"""Arrays with one row for each agent and frame. Lengths are metres in the odometry frame."""

_SHAPES = {
    "class": (),  # index in the scored classes
    "range": (),  # from the camera
    "probabilities": (_MODES,),
    "paths": (_MODES, len(_TIMES), 2),
    "covariances": (_MODES, 3),  # of the last points
    "truth": (len(_TIMES), 2),
    "past": (len(_WINDOWS) + 1, 2),  # true positions by frame, newest first
    "change": (),  # of the likeliest path's end since the frame before
}


def kitti_ground_benchmark(
    model: Model | None,
    settings: Settings,
    root: Path,
    names: Sequence[str] = kitti.TEST,
    *,
    vehicles: bool = False,
) -> dict[str, Any]:
    """The figures of the named sequences together, by class, and each alone under `sequences`.

    `tracks` scores 3D labels, given in the moving vehicle's frame, up to 3 s ahead. `camera` scores boxes
    that the box stage lifts, 1 s ahead. A group with nothing to score has only `windows`, which is 0.
    Vehicles are scored if asked for or if the model is theirs, and else pedestrians and cyclists.
    The fan has as many modes as the model, and is tuned on the other sequences in `root`.
    """
    vehicles = vehicles or (model is not None and model.bundle.family == vehicle_windows.FAMILY)
    classes, cases = vehicle_windows.CLASSES if vehicles else ground_windows.CLASSES, {}
    for name in names:
        drive = kitti.read_drive(root, name)
        cases[name] = [
            _cases(drive, classes, _predictions(model, vehicles, settings, drive, lifted))
            for lifted in (False, True)
        ]
    tracks, camera = (
        {key: np.concatenate([each[key] for each in kind]) for key in kind[0]}
        for kind in zip(*cases.values(), strict=True)
    )
    modes, scored = _MODES if model else 1, _motions(_where(tracks, _whole(tracks)))
    others = [name for name in kitti.sequence_names(root) if name not in names]
    validation = optional_validation(partial(_labelled_motions, root, others, classes))
    fan = Fan.tuned(modes, validation, scored) if len(scored.past) else None
    result: dict[str, Any] = {
        "model": model.bundle.name if model else KALMAN,
        "observed": _OBSERVED,
        "horizon": round(float(_TIMES[-1]), 6),
        "modes": modes,
        "agents": "vehicles" if vehicles else "pedestrians and cyclists",
        "units": "m",
        **_metrics(fan, tracks, camera),
        "classes": {
            label: _metrics(fan, *(_where(each, each["class"] == index) for each in (tracks, camera)))
            for index, label in enumerate(classes)
        },
        "sequences": {name: _metrics(fan, *each) for name, each in cases.items()},
    }
    return result | {"far_worse": list(far_worse("ade", _breakdowns(result), ("constant_velocity",)))}


def _breakdowns(result: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Those of a result's 3D tracks by name, in the order of a table's rows."""
    groups = {"together": result, **result["classes"], **result["sequences"]}
    return with_ranges(
        {name: each["tracks"]["breakdown"] for name, each in groups.items() if each["tracks"]["windows"]}
    )


def _predictions(
    model: Model | None, vehicles: bool, settings: Settings, drive: Drive, lifted: bool
) -> Iterator[GroundPredictions | None]:
    """One for each frame, from nothing later than it."""
    for_people, for_vehicles = (None, model) if vehicles else (model, None)
    agents = AgentStage(for_people, settings.agent, settings.frames, Health(), vehicle_model=for_vehicles)
    boxes = BoxStage(None, settings.box, settings.camera, settings.frames, Health())
    for values in drive.frames(objects=not lifted):
        for value in values:
            agents.ingest(value)
            if lifted and boxes.ingest(value) and (tracks := boxes.lift()) is not None:
                agents.ingest(tracks)
        yield agents.predict()


def _cases(drive: Drive, classes: tuple[str, ...], stream: Iterator[GroundPredictions | None]) -> _Cases:
    """Every prediction for one of the classes, beside the truth, which is NaN where it is unknown."""
    assert drive.poses is not None and drive.mounting is not None
    paths = true_paths(drive, classes)
    cases = []
    expected: dict[str, Floats] = {}  # where the last frame's likeliest path has each agent at this one's end
    for frame, predictions in enumerate(stream if paths else ()):
        if not predictions:
            expected = {}
            continue
        probabilities, points, covariances = _scored_modes(predictions)
        camera = moved(drive.poses[frame], drive.mounting[:3, 3])[:2]
        cases += [
            {
                "class": classes.index(label),
                "range": np.linalg.norm(path[frame] - camera),
                "probabilities": probabilities[row],
                "paths": points[row],
                "covariances": covariances[row, :, -1],
                "truth": path_at(path, frame + _AHEAD),
                "past": path_at(path, frame - _BEHIND),
                "change": np.linalg.norm(points[row, 0, -1] - expected.get(track, np.nan)),
            }
            for row, (track, label) in enumerate(zip(predictions.ids, predictions.labels, strict=True))
            if (path := paths.get((track, label))) is not None
        ]
        ends = points[:, 0, -1] + (points[:, 0, -1] - points[:, 0, -2]) / _AHEAD[0]
        expected = dict(zip(predictions.ids, ends, strict=True))
    return {
        name: np.array([case[name] for case in cases], float).reshape(-1, *shape)
        for name, shape in _SHAPES.items()
    }


def _scored_modes(predictions: GroundPredictions) -> tuple[Floats, Floats, Floats]:
    """The six likeliest modes' (N, 6) probabilities, (N, 6, 15, 2) points and (N, 6, 15, 3) covariances."""
    count, size, steps, _ = predictions.points.shape
    modes = np.minimum(np.arange(_MODES), size - 1)
    values = np.concatenate([predictions.points, predictions.covariances], -1)[:, modes].reshape(-1, steps, 5)
    times = np.tile(predictions.step * np.arange(1, steps + 1), (len(values), 1))
    scored = resample(times, values, _TIMES)[0].reshape(count, _MODES, len(_TIMES), 5)
    return predictions.probabilities[:, modes] * (np.arange(_MODES) < size), scored[..., :2], scored[..., 2:]


def _labelled_motions(root: Path, names: Sequence[str], classes: tuple[str, ...]) -> Motions:
    """The windows that would be scored in these sequences, from their labels alone."""
    parts: list[_Cases] = [{key: np.zeros((0, *_SHAPES[key])) for key in ("past", "truth")}]
    for name in names:
        for path in true_paths(kitti.read_drive(root, name), classes).values():
            frames = np.argwhere(np.isfinite(path[:, 0])).astype(float)
            parts.append({"past": path_at(path, frames - _BEHIND), "truth": path_at(path, frames + _AHEAD)})
    cases = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return _motions(_where(cases, _whole(cases)))


def _whole(cases: _Cases) -> Bools:
    """(N,): those with enough of a past, and all of their future."""
    return np.isfinite(cases["truth"].sum((1, 2)) + cases["past"][:, :_OBSERVED].sum((1, 2)))


def _motions(cases: _Cases) -> Motions:
    lengths = np.isfinite(cases["past"][..., 0]).cumprod(1).sum(1)
    return Motions(cases["past"][:, ::-1], kitti.FRAME_TIME, cases["truth"], _TIMES, lengths)


def _metrics(fan: Fan | None, tracks: _Cases, camera: _Cases) -> dict[str, Any]:
    near = np.isfinite(camera["truth"][:, _ONE_SECOND, 0]) & (camera["range"] <= _RANGE)
    groups: dict[str, tuple[Callable[[_Cases], dict[str, Any]], _Cases]] = {
        "tracks": (partial(_track_figures, fan), _where(tracks, _whole(tracks))),
        "camera": (_camera_figures, _where(camera, near)),
    }
    return {
        name: {"windows": len(cases["class"]), **(metrics(cases) if len(cases["class"]) else {})}
        for name, (metrics, cases) in groups.items()
    }


def _track_figures(fan: Fan | None, cases: _Cases) -> dict[str, Any]:
    assert fan is not None  # there is one if there are cases
    paths, probabilities, truth = cases["paths"], cases["probabilities"], cases["truth"]
    levels = ellipse_levels(paths[:, :, -1], cases["covariances"], probabilities, truth[:, -1])
    errors = path_errors(paths, probabilities, truth)
    straight, straight_ade = _best_constant_velocity(_motions(cases))
    return {
        **means(errors),
        "likeliest": means(ranking_figures(paths, probabilities, truth)),
        "coverage_90": float(np.mean(levels <= 0.9)),
        "median_change": _median(cases["change"]),
        "constant_velocity": straight,
        "breakdown": breakdown(
            "ade", {OURS: errors["ade"], "constant_velocity": straight_ade}, cases["range"]
        ),
        "fan": fan.metrics(fan.paths(_motions(cases)), truth),
    }


def _camera_figures(cases: _Cases) -> dict[str, Any]:
    errors = np.linalg.norm(cases["paths"][:, 0, _ONE_SECOND] - cases["truth"][:, _ONE_SECOND], axis=-1)
    return {
        "median_error": _median(errors / cases["range"]),
        "median_distance": _median(errors),
        "median_change": _median(cases["change"]),
    }


def _best_constant_velocity(motions: Motions) -> tuple[dict[str, float], Floats]:
    """Each error at its best window for these very cases, and the (N,) ADE at that window."""
    tried = []
    for window in _WINDOWS.tolist():
        paths = constant_velocity(motions.past, motions.step, window, _TIMES, motions.lengths)
        tried.append(path_errors(paths[:, None], np.ones((len(paths), 1)), motions.truth))
    ade, fde = ([float(each[key].mean()) for each in tried] for key in ("ade", "fde"))
    best = int(np.argmin(ade))
    return {"ade": ade[best], "fde": min(fde), "window": int(_WINDOWS[best])}, tried[best]["ade"]


def _where(cases: _Cases, chosen: Bools) -> _Cases:
    return {name: values[chosen] for name, values in cases.items()}


def _median(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None
