"""`benchmark kitti`."""

import argparse
from typing import Any

from traj_predictor.cli._breakdown_table import breakdown_table
from traj_predictor.cli._fan_note import fan_note
from traj_predictor.cli.heatmap_figures import heatmap_table
from traj_predictor.cli.tables import table
from traj_predictor.pipeline.families import FAMILIES

DATA_SETS = {
    "kitti": "future boxes with odometry, the lift, trajectories in metres or heatmaps, on KITTI tracking"
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--stage", choices=("box", "agent", "heatmap"), help="default: the one that --model is for, else box"
    )
    parser.add_argument(
        "--sequences", nargs="+", metavar="NUMBER", help="default: all for box, else the test ones"
    )


def run(arguments: argparse.Namespace) -> dict[str, Any]:
    from traj_predictor.datasets import kitti
    from traj_predictor.evaluation.benchmarks.heatmaps import kitti_heatmap_benchmark
    from traj_predictor.evaluation.benchmarks.kitti_boxes import kitti_benchmark
    from traj_predictor.evaluation.benchmarks.kitti_paths import kitti_ground_benchmark
    from traj_predictor.pipeline.settings import load_settings
    from traj_predictor.pipeline.setup import open_model

    settings, root = load_settings(overrides=dict(arguments.set)), arguments.path
    model = open_model(arguments.model or getattr(settings, arguments.stage or "box").model, settings)
    family = FAMILIES.get(model.bundle.family) if model else None
    stage = arguments.stage or (family.stage if family else "box")
    names = [name.zfill(4) for name in arguments.sequences or ()]
    if stage == "agent":
        result = kitti_ground_benchmark(model, settings, root, names or kitti.TEST)
    elif stage == "heatmap":
        result = kitti_heatmap_benchmark(model, settings, root, names or kitti.TEST)
    else:
        result = kitti_benchmark(model, settings, root, names or kitti.sequence_names(root))
    return {"data_set": "kitti", "stage": stage, **result}


def describe(result: dict[str, Any]) -> str:
    from traj_predictor.evaluation.benchmarks import heatmaps, kitti_boxes, kitti_paths

    if result["stage"] == "box":
        blocks = [_describe_boxes(result)] if result["windows"] else []
        title = f"kitti, every class in all chosen sequences, in {result['units']}"
        by_class = breakdown_table(result, "mse", kitti_boxes._class_groups(result["classes"]))
        return "\n\n".join([*blocks, f"{title}\n{by_class}"])
    if result["stage"] == "heatmap":
        first = heatmap_table(result, {"together": result, **result["classes"], **result["sequences"]})
        groups = heatmaps._breakdowns(result)
    else:
        first, groups = _describe_paths(result), kitti_paths._breakdowns(result)
    return f"{first}\n\n{breakdown_table(result, 'ade', groups)}" if groups else first


def _describe_paths(result: dict[str, Any]) -> str:
    rows = []
    for name, group in {**result["sequences"], "together": result}.items():
        tracks, camera = group["tracks"], group["camera"]
        cells = [""] * 4
        if tracks["windows"]:
            pairs = (tracks, "min_"), (tracks["fan"], "min_"), (tracks, ""), (tracks["constant_velocity"], "")
            cells = [f"{each[f'{kind}ade']:.3f} / {each[f'{kind}fde']:.3f}" for each, kind in pairs]
        lifted = f"{100 * camera['median_error']:.1f} % of {camera['windows']}" if camera["windows"] else ""
        rows.append([name, str(tracks["windows"]), *cells, lifted])
    heading = [
        "Sequences",
        "Windows",
        f"Best of {result['modes']}",
        f"Fan: best of {result['modes']}",
        "Likeliest",
        "Constant velocity",
        "Camera alone",
    ]
    return (
        f"kitti {result['agents']}, {result['model']}: ADE / FDE of 3D tracks in m, "
        f"{result['horizon']:g} s ahead\nConstant velocity is at its best window\n"
        + (f"{fan_note(result['tracks']['fan'])}\n" if result["tracks"]["windows"] else "")
        + "Camera alone: the median error 1 s ahead within 25 m, as a share of the range\n\n"
        + table(heading, rows)
    )


def _describe_boxes(result: dict[str, Any]) -> str:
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
                for each in (group, group["kalman"], group["without_odometry"], group["constant_velocity"])
            ),
            f"{100 * group['lift']['median_error']:.1f} %" if group.get("lift", {}).get("boxes") else "",
        ]
        for name, group in groups.items()
        if group["windows"]
    ]
    heading = [
        "Sequences",
        "Windows",
        result["model"],
        "Kalman filter",
        "No odometry",
        "Constant velocity",
        "Lift error",
    ]
    return (
        f"kitti pedestrians: windows of {result['observed']} + {result['future']} frames, "
        f"stride {result['stride']}. 0013 and 0016 are the test, 0015 is validation\n"
        f"MSE of one trajectory, in {result['units']}\n"
        "The Kalman filter has the same odometry as the model. Constant velocity has none\n"
        f"Lift error: the median within 25 m, as a share of the range\n\n{table(heading, rows)}"
    )
