"""What each part of IA-PTP's graph is worth, on JAAD's test split and PIE's validation videos.

Three networks are trained alike. The classes are then left out of the full one's input, without retraining.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.ablation_options import ablation_arguments
from traj_predictor.cli.tables import table
from traj_predictor.datasets.box_sets import read_split
from traj_predictor.datasets.tables.iaptp import BoxTable
from traj_predictor.evaluation.benchmarks.jaad_pie import window_errors
from traj_predictor.evaluation.metrics import confidence_interval
from traj_predictor.features.iaptp.windows import CONTEXT_CLASSES, BoxFeatures
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings
from traj_predictor.stages.box.forecast import features_of
from traj_predictor.training.config import load_task
from traj_predictor.training.export import export_run
from traj_predictor.training.trainer import train

_FULL = "Full graph"
_EDGES = {"Boxes alone": "none", "Uniform edge weights": "uniform", _FULL: "gated"}
_LEFT_OUT = {"Without vehicles": "vehicle", "Without other people": "person"}


def _variants(
    data: Path, out: Path, overrides: Mapping[str, str]
) -> Iterator[tuple[str, Model | None, BoxFeatures]]:
    yield "Kalman filter", None, BoxFeatures()
    for name, edges in _EDGES.items():
        train(load_task("iaptp-fast", {**overrides, "network.edges": edges}), data, out / edges)
        model = Model(export_run(out / edges, out / edges / "bundle"), RuntimeSettings())
        yield name, model, features_of(model.bundle)
    for name, left_out in _LEFT_OUT.items():
        kept = tuple(each for each in CONTEXT_CLASSES if each != left_out)
        yield name, model, replace(features_of(model.bundle), context_classes=kept)


def main() -> None:
    arguments = ablation_arguments(__doc__, "runs/iaptp-ablation")
    variants = list(_variants(arguments.data, arguments.out, dict(arguments.set)))
    heading, rows = ["MSE at 1.5 s (95 % interval)"], [[name] for name, *_ in variants]
    for data_set, split in (("jaad", "test"), ("pie", "val")):
        recordings, errors = read_split(data_set, arguments.data / data_set, split), {}
        for name, model, features in variants:
            boxes = BoxTable(recordings, features)
            windows = boxes.protocol_rows(7)
            errors[name] = window_errors(model, boxes, windows)["mse_15"]
        # PIE has too few videos to resample, so its tracks are drawn instead.
        groups = (boxes.recording if data_set == "jaad" else boxes.track)[windows]
        heading += [f"{data_set.upper()} {split}, {len(windows)} windows", "Against the full graph"]
        for row, own in zip(rows, errors.values(), strict=True):
            row.append(
                "{:.0f} ({:.0f} to {:.0f})".format(float(np.mean(own)), *confidence_interval(own, groups))
            )
            more = own - errors[_FULL]
            low, high = confidence_interval(more, groups)
            verdict = "" if low > 0 else ", better" if high < 0 else ", no clear loss"
            row.append(
                f"{np.mean(more):+.0f} ({low:+.0f} to {high:+.0f}){verdict}"
                if more.any()
                else ""
                if row[0] == _FULL
                else "has none"
            )
    print(table(heading, rows))


if __name__ == "__main__":
    main()
