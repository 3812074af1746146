"""`benchmark ethucy` and `benchmark sdd`."""

import argparse
import logging
from functools import partial
from pathlib import Path
from typing import Any

from traj_predictor.cli._fan_note import fan_note
from traj_predictor.cli.heatmap_figures import heatmap_table
from traj_predictor.cli.tables import table
from traj_predictor.core.errors import InputError

DATA_SETS = {
    "ethucy": "paths on the ground on ETH/UCY, each scene with a model that never saw it",
    "sdd": "paths on the ground, or heatmaps, on TrajNet's split of the Stanford Drone Dataset",
}
_COLUMNS = {"Best of all": "min_", "Likeliest": "", "M1": "m1_", "M2": "m2_"}
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--split", choices=("train", "val", "test"), default="test", help="default: test")
    parser.add_argument(
        "--scenes", nargs="+", metavar="NAME", help="only these scenes or videos (default: all)"
    )
    parser.epilog = "For ethucy, --model may also be a folder with one bundle per scene, named after it."


def run(arguments: argparse.Namespace) -> dict[str, Any]:
    from traj_predictor.datasets import ethucy, sdd
    from traj_predictor.evaluation.benchmarks._fan import optional_validation
    from traj_predictor.evaluation.benchmarks.ethucy_sdd import ground_benchmark, mean_of_scenes
    from traj_predictor.evaluation.benchmarks.heatmaps import sdd_heatmap_benchmark
    from traj_predictor.features.gre import scenes as heatmap_scenes
    from traj_predictor.pipeline.settings import load_settings
    from traj_predictor.pipeline.setup import open_model
    from traj_predictor.runtime.bundle import SHIPPED

    name, root, split = arguments.data_set, arguments.path, arguments.split
    settings = load_settings(overrides=dict(arguments.set))
    bundles = arguments.model or str(SHIPPED / "benchmarks" / name)
    if name == "sdd":
        videos = {scene.name: scene for scene in sdd.read_split(root, split)}
        scenes = [videos[video] for video in _chosen(arguments.scenes, list(videos))]
        model = open_model(bundles, settings)
        if model and model.bundle.family == heatmap_scenes.FAMILY:
            result = {"stage": "heatmap", **sdd_heatmap_benchmark(model, root, scenes, settings)}
        else:
            validation = None if split == "val" else optional_validation(partial(sdd.read_split, root, "val"))
            result = ground_benchmark(model, scenes, validation=validation)
        return {"data_set": name, "split": split, "units": "px", **result}
    results = {}
    for fold in _chosen(arguments.scenes, list(ethucy.FOLDS)):
        scenes = ethucy.read_split(root, fold, split)
        own = Path(bundles).expanduser() / fold
        model = open_model(str(own) if own.is_dir() else bundles, settings)
        validation = (
            None if split == "val" else optional_validation(partial(ethucy.read_split, root, fold, "val"))
        )
        results[fold] = ground_benchmark(model, scenes, ethucy.MIN_COMPANY, validation)
        data = model.bundle.config.get("data", {}) if model else {}
        results[fold]["seen_in_training"] = seen = bool(data.get("ethucy")) and data.get("fold") != fold
        if seen:
            _log.warning(
                "%s was trained on %s too, so its errors there are too low", results[fold]["model"], fold
            )
    return {"data_set": name, "split": split, "units": "m", **mean_of_scenes(results)}


def describe(result: dict[str, Any]) -> str:
    if result.get("stage") == "heatmap":
        return heatmap_table(result, {result["split"]: result})
    digits = 2 if result["units"] == "px" else 3

    def pair(figures: dict[str, float], prefix: str = "") -> str:
        return " / ".join(f"{figures[prefix + key]:.{digits}f}" for key in ("ade", "fde"))

    groups = {**result["scenes"], "mean": result} if "scenes" in result else {"all": result}
    rows = [
        [
            name,
            str(group["windows"]),
            *(pair(group, prefix) for prefix in _COLUMNS.values()),
            pair(group["constant_velocity"]),
            pair(group["fan"], "min_"),
            pair(group["fan"]),
        ]
        for name, group in groups.items()
    ]
    heading = ["Scene", "Windows", *_COLUMNS, "Constant velocity", "Fan: best of all", "Fan: likeliest"]
    counts = [group["modes"] for group in groups.values()]
    modes = f"{min(counts)} to {max(counts)}" if len(set(counts)) > 1 else counts[0]
    likeliest, collisions = result["likeliest"], result["collisions"]
    return (
        f"{result['data_set']} {result['split']}: windows of {result['observed']} + {result['future']} "
        f"steps of 0.4 s, stride {result['stride']}\n"
        f"ADE / FDE of {result['model']} with {modes} mode(s), in {result['units']}\n"
        f"{fan_note(result['fan'] | {'modes': modes})}\n\n"
        f"{table(heading, rows)}\n\n"
        f"The likeliest mode is given {100 * likeliest['stated']:.0f} % on average, "
        f"and is the nearest in {100 * likeliest['nearest']:.0f} %\n"
        f"{100 * collisions['likeliest']:.1f} % of the likeliest paths come within 0.2 m of another "
        f"({100 * collisions['chosen_apart']:.1f} % if chosen apart; in truth "
        f"{100 * collisions['truth']:.1f} %)"
    )


def _chosen(wanted: list[str] | None, names: list[str]) -> list[str]:
    lower = {name.lower(): name for name in names}
    for name in wanted or ():
        if name.lower() not in lower:
            raise InputError(f"--scenes: there is no '{name}': choose from {', '.join(names)}")
    return list(dict.fromkeys(lower[name.lower()] for name in wanted)) if wanted else names
