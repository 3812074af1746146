"""`benchmark kitti`."""

import argparse
from typing import Any

from traj_predictor.cli.tables import table

DATA_SETS = {"kitti": "future boxes with odometry, and the lift to the ground, on KITTI tracking"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sequences", nargs="+", metavar="NUMBER", help="only these (default: all)")


def run(arguments: argparse.Namespace) -> dict[str, Any]:
    from traj_predictor.datasets.kitti import sequence_names
    from traj_predictor.evaluation.kitti_benchmark import kitti_benchmark
    from traj_predictor.io.settings import load_settings
    from traj_predictor.io.stage_setup import open_model

    names = [name.zfill(4) for name in arguments.sequences or sequence_names(arguments.path)]
    settings = load_settings(overrides=dict(arguments.set))
    name = arguments.model or settings.box.model
    model = open_model(name, settings)
    result = kitti_benchmark(model, settings, arguments.path, names)
    return {"data_set": "kitti", "model": model.bundle.name if model else name, **result}


def describe(result: dict[str, Any]) -> str:
    groups = {
        **result["sequences"],
        result["split"]: result,
        "moving": result["moving"],
        **result["trackers"],
    }
    rows = [
        [
            name,
            str(group["windows"]),
            *(
                f"{each['mse']:.0f}"
                for each in (group, group["without_odometry"], group["constant_velocity"])
            ),
            f"{100 * group['lift']['median_error']:.1f} %" if group.get("lift", {}).get("boxes") else "",
        ]
        for name, group in groups.items()
        if group["windows"]
    ]
    heading = ["Sequences", "Windows", result["model"], "No odometry", "Constant velocity", "Lift error"]
    return (
        f"kitti pedestrians: windows of {result['observed']} + {result['future']} frames, "
        f"stride {result['stride']}. 0013 and 0016 are the test, 0015 is validation\n"
        f"MSE of one trajectory, in {result['units']}\n"
        f"Lift error: the median within 25 m, as a share of the range\n\n{table(heading, rows)}"
    )
