"""`benchmark argoverse`."""

import argparse
from collections.abc import Sequence
from itertools import chain
from typing import Any

from traj_predictor.cli._fan_note import fan_note
from traj_predictor.cli.tables import table
from traj_predictor.core.errors import InputError

DATA_SETS = {"argoverse": "vehicles' paths along lanes, on the Argoverse 1 subset or a folder of Argoverse 2"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--split",
        choices=("train", "holdout", "val"),
        default="val",
        help="holdout is the part of the subset's train file that training leaves out (default: val)",
    )
    parser.add_argument("--no-map", action="store_true", help="hide the lanes from the model")
    parser.add_argument(
        "--no-relations", action="store_true", help="hide the neighbours, and so silence the relation module"
    )


def run(arguments: argparse.Namespace) -> dict[str, Any]:
    from traj_predictor.datasets import argoverse, argoverse2
    from traj_predictor.evaluation.benchmarks._fan import optional_validation
    from traj_predictor.evaluation.benchmarks.argoverse import vehicle_benchmark
    from traj_predictor.pipeline.settings import load_settings
    from traj_predictor.pipeline.setup import open_model

    root, split = arguments.path, arguments.split
    model = open_model(arguments.model or "frm", load_settings(overrides=dict(arguments.set)))
    scenes: Sequence[Any]
    if argoverse.subset_folder(root):
        version, (scenes,) = 1, argoverse.read_splits(root, split)
        others = [name for name in ("train", "holdout") if name != split]
        validation = optional_validation(lambda: list(chain(*argoverse.read_splits(root, *others))))
    elif folder := next(filter(argoverse2.scenario_files, (root / split, root)), None):
        version, scenes, split = 2, argoverse2.read_road_users(folder), folder.resolve().name
        validation = None
    else:
        raise InputError(
            f"{root} has neither {split}.npz nor */scenario_*.parquet: give the folder of the Argoverse 1 "
            "subset, or of Argoverse 2"
        )
    result = vehicle_benchmark(
        model, scenes, lanes=not arguments.no_map, relations=not arguments.no_relations, validation=validation
    )
    return {"data_set": "argoverse", "version": version, "split": split, "units": "m", **result}


def describe(result: dict[str, Any]) -> str:
    def row(name: str, figures: dict[str, Any]) -> list[str]:
        pairs = [
            " / ".join(f"{figures[prefix + key]:.3f}" for key in ("ade", "fde"))
            if f"{prefix}ade" in figures
            else ""
            for prefix in ("min_", "")
        ]
        rates = (figures.get(key) for key in ("miss_rate", "off_lane_rate"))
        official = f"{figures['argoverse_min_ade']:.3f}" if "argoverse_min_ade" in figures else ""
        return [name, official, *pairs, *("" if rate is None else f"{100 * rate:.1f} %" for rate in rates)]

    rows = [
        row(result["model"], result),
        row("fan", result["fan"]),
        row("constant velocity", result["constant_velocity"]),
        row("truth", result["truth"]),
    ]
    heading = ["Model", "minADE", "Best of all", "Likeliest", "Missed by 2 m", "Ends off lane"]
    without = "".join(f", without {name}" for name in ("map", "relations") if not result[name])
    likeliest = result["likeliest"]
    left = result["scenes"] - result["windows"]
    skipped = f"Left out: {left} scene(s) whose focal track is not a vehicle, or is too short\n" * bool(left)
    return (
        f"argoverse {result['version']} {result['split']}: {result['windows']} focal vehicle(s), "
        f"{result['observed']} + {result['future']} steps of 0.1 s{without}\n{skipped}"
        f"ADE / FDE in m, with {result['modes']} mode(s). "
        "minADE is Argoverse's own: the ADE of the mode with the least FDE\n"
        f"{fan_note(result['fan'])}\n\n"
        f"{table(heading, rows)}\n\n"
        f"The likeliest mode is given {100 * likeliest['stated']:.0f} % on average, and is the nearest in "
        f"{100 * likeliest['nearest']:.0f} %. "
        f"The 90 % region holds {100 * result['coverage_90']:.0f} % of the ends"
    )
