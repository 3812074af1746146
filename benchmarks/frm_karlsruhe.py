"""TAF-BW's crossing in Karlsruhe through real bags and `replay`, 3 s ahead. No shipped model has seen it."""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from traj_predictor.cli._fan_note import fan_note
from traj_predictor.cli.tables import table
from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.predictions import KALMAN, GroundPredictions
from traj_predictor.datasets import taf_bw
from traj_predictor.datasets.scenes.to_bag import write_objects
from traj_predictor.evaluation.benchmarks._fan import Fan, Motions
from traj_predictor.evaluation.metrics import ellipse_levels, path_errors
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.pipeline.replay import Replay
from traj_predictor.pipeline.settings import load_settings

_STEP = 100_000_000  # ns
_PAST, _FUTURE = 10, 30  # steps
_MODES = 6
_MOVING = 1.0  # m/s, over the last second or the next three
_STANDING = 0.5  # m that a standing car's track strays in those four seconds

Cases = dict[str, Floats]
"""One row for each car and stamp with a whole future. Lengths are metres in `map`."""


def replayed(files: Sequence[Path], model: str, *, lanes: bool) -> Cases:
    """The track files' cars, as `replay` predicts them."""
    rows: dict[str, list[Floats]] = defaultdict(list)
    for path in files:
        frames, place = taf_bw.read_frames(path), taf_bw.map_of(path)
        if place is None:
            raise InputError(f"{path} has no map: give the whole of TAF-BW's folder")
        truth = {
            (track, frame.stamp): point[:2]
            for frame in frames
            for track, point in zip(frame.ids, frame.positions, strict=True)
        }
        located = {"map.file": str(place[0]), "map.projection": "mercator", "map.origin": place[1]}
        settings = load_settings(
            overrides={
                "adapt": False,
                "agent.model": KALMAN,
                "agent.vehicle_model": model,
                "agent.step": 0.1,
                **(located if lanes else {}),
            }
        )
        with tempfile.TemporaryDirectory() as scratch:
            write_objects(frames, Path(scratch) / "bag")
            with BagReader(Path(scratch) / "bag") as bag:
                for _, event in Replay(bag, settings, ["agent"]).events(progress=False):
                    if isinstance(event, GroundPredictions):
                        _add_cars(rows, event, truth)
    return {name: np.array(values) for name, values in rows.items()}


def _add_cars(
    rows: dict[str, list[Floats]], event: GroundPredictions, truth: dict[tuple[str, int], Floats]
) -> None:
    size = event.probabilities.shape[1]
    modes = np.minimum(np.arange(_MODES), size - 1)
    for row, (track, label) in enumerate(zip(event.ids, event.labels, strict=True)):
        path = np.array(
            [
                truth.get((track, event.stamp + step * _STEP), (np.nan, np.nan))
                for step in range(-_PAST, _FUTURE + 1)
            ]
        )
        if label == "car" and np.isfinite(path[_PAST:]).all():
            rows["past"].append(path[: _PAST + 1])
            rows["future"].append(path[_PAST + 1 :])
            rows["paths"].append(event.points[row, modes, :_FUTURE])
            rows["covariances"].append(event.covariances[row, modes, _FUTURE - 1])
            rows["probabilities"].append(event.probabilities[row, modes] * (np.arange(_MODES) < size))


def groups(cases: Cases) -> dict[str, Bools]:
    """(N,) masks. A young car moves, but has been tracked for less than a second."""
    past, future = cases["past"] @ (1, 1j), cases["future"] @ (1, 1j)
    known, leaving = np.isfinite(past).all(1), np.abs(future[:, -1] - past[:, -1]) > 3 * _MOVING
    return {
        "moving": known & (leaving | (np.abs(past[:, -1] - past[:, 0]) > _MOVING)),
        "young": ~known & leaving,
        "standing": known & (np.abs(np.hstack([past, future]) - past[:, -1:]).max(1) < _STANDING),
    }


def figures(cases: Cases, group: str) -> dict[str, float]:
    """The mean errors of a group, the likeliest mode's `worst` final one, and `coverage_90`."""
    paths, probabilities, covariances, future = (
        cases[name][groups(cases)[group]] for name in ("paths", "probabilities", "covariances", "future")
    )
    errors = path_errors(paths, probabilities, future)
    levels = ellipse_levels(paths[:, :, -1], covariances, probabilities, future[:, -1])
    extra = {"windows": len(paths), "worst": errors["fde"].max(), "coverage_90": np.mean(levels <= 0.9)}
    return {name: float(np.mean(values)) for name, values in (errors | extra).items()}


def fan_metrics(cases: Cases) -> dict[str, Any]:
    """For the moving cars. There is no validation data, so the fan is tuned on them, which favours it."""
    past, future = (cases[name][groups(cases)["moving"]] for name in ("past", "future"))
    moving = Motions(past, _STEP / 1e9, future, _STEP / 1e9 * np.arange(1, _FUTURE + 1))
    fan = Fan.tuned(_MODES, None, moving)
    return fan.metrics(fan.paths(moving), future)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="TAF-BW's folder")
    parser.add_argument("--model", default="frm", help="default: frm")
    arguments = parser.parse_args()
    files = taf_bw.track_files(arguments.path)
    runs = {
        "with the map": replayed(files, arguments.model, lanes=True),
        "without the map": replayed(files, arguments.model, lanes=False),
        "Kalman filter": replayed(files, KALMAN, lanes=False),
    }
    rows = []
    for group in ("moving", "young", "standing"):
        for name, cases in runs.items():
            found = figures(cases, group)
            errors = [f"{found[f'{kind}ade']:.2f} / {found[f'{kind}fde']:.2f}" for kind in ("min_", "")]
            rows.append(
                [
                    f"{group}, {name}",
                    f"{found['windows']:.0f}",
                    *errors,
                    f"{found['worst']:.2f}",
                    f"{100 * found['coverage_90']:.0f} %",
                ]
            )
    print(
        table(
            ["Cars, ADE / FDE in m", "Windows", "Best of all", "Likeliest", "Its worst FDE", "90 % region"],
            rows,
        )
    )
    fan = fan_metrics(runs["Kalman filter"])
    print(f"\n{fan_note(fan)}")
    print(
        "Moving cars: best of all {min_ade:.2f} / {min_fde:.2f}, likeliest {ade:.2f} / {fde:.2f}".format(
            **fan
        )
    )


if __name__ == "__main__":
    main()
