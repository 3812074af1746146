"""KITTI's vehicles through the agent stage, without a map: FRM beside the Kalman filter."""

import argparse
from pathlib import Path

from traj_predictor.cli.tables import table
from traj_predictor.core.predictions import KALMAN
from traj_predictor.datasets import kitti
from traj_predictor.evaluation.benchmarks.kitti_paths import kitti_ground_benchmark
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import open_model

_HEADING = [
    "Sequences",
    "Model",
    "Windows",
    "Likeliest",
    "Best of all",
    "Constant velocity",
    "Fan: best of all",
    "90 % region",
    "Camera, 1 s",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="KITTI tracking's folder")
    parser.add_argument("--model", default="frm", help="default: frm")
    arguments, settings, rows = parser.parse_args(), Settings(), []
    unseen = (*kitti.VALIDATION, *kitti.TEST)
    groups = {
        "training": [name for name in kitti.sequence_names(arguments.path) if name not in unseen],
        "other": unseen,
    }
    for group, names in groups.items():
        for name in (arguments.model, KALMAN):
            result = kitti_ground_benchmark(
                open_model(name, settings), settings, arguments.path, names, vehicles=True
            )
            tracks = result["tracks"]
            kinds = (tracks, ""), (tracks, "min_"), (tracks["constant_velocity"], ""), (tracks["fan"], "min_")
            errors = [f"{each[f'{kind}ade']:.2f} / {each[f'{kind}fde']:.2f}" for each, kind in kinds]
            held = f"{100 * tracks['coverage_90']:.0f} %"
            lifted = f"{result['camera']['median_distance']:.2f}"
            rows.append([group, result["model"], str(tracks["windows"]), *errors, held, lifted])
    print(table(_HEADING, rows))


if __name__ == "__main__":
    main()
