"""`benchmark jaad` and `benchmark pie`."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from traj_predictor.cli.options import positive
from traj_predictor.cli.tables import table
from traj_predictor.core.errors import InputError

DATA_SETS = {"jaad": "future boxes on JAAD's default split", "pie": "future boxes on PIE"}
_COLUMNS = {
    "mse_05": "0.5 s",
    "mse_10": "1.0 s",
    "mse_15": "1.5 s",
    "c_mse": "Centre",
    "cf_mse": "Last centre",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--split",
        choices=("train", "val", "test"),
        help="default: test; val for a PIE without its test videos",
    )
    parser.add_argument("--stride", type=positive(int), default=7, help="boxes between windows (default: 7)")
    parser.add_argument(
        "--behavioural",
        action="store_true",
        help="only the pedestrians with behaviour tags, as in the thesis",
    )
    parser.add_argument(
        "--with-clips",
        action="store_true",
        help="only the videos whose file is here, as for a model that uses images",
    )
    parser.add_argument("--context", type=Path, metavar="FOLDER", help="add the objects that `extract` found")


def run(arguments: argparse.Namespace) -> dict[str, Any]:
    from traj_predictor.datasets.box_sets import READERS, read_split
    from traj_predictor.datasets.context.tracks import with_extracted
    from traj_predictor.datasets.tables.iaptp import BoxTable
    from traj_predictor.datasets.tables.iaptp_embeddings import embed_rows
    from traj_predictor.evaluation.benchmarks.jaad_pie import box_benchmark
    from traj_predictor.features.iaptp.patches import BACKBONE_GRAPH
    from traj_predictor.features.iaptp.windows import BoxFeatures
    from traj_predictor.pipeline.settings import load_settings
    from traj_predictor.pipeline.setup import open_model
    from traj_predictor.stages.box.forecast import features_of

    name, root = arguments.data_set, arguments.path
    split = arguments.split or ("test" if READERS[name].split_names(root, "test") else "val")
    settings = load_settings(overrides=dict(arguments.set))
    model = open_model(arguments.model or settings.box.model, settings)
    features = features_of(model.bundle) if model else BoxFeatures()
    with_clips = arguments.with_clips or features.patch_size > 0
    recordings = read_split(name, root, split, need_clips=with_clips)
    if with_clips and not recordings:
        raise InputError(f"{root} has no file of a {split} video: download them into {name.upper()}_clips")
    if arguments.context:
        recordings = with_extracted(recordings, arguments.context)
    boxes = BoxTable(recordings, features)
    behavioural = arguments.behavioural and name == "jaad"  # all of PIE's pedestrians have behaviour tags
    if model and features.patch_size:
        rows = boxes.graph_rows(boxes.protocol_rows(arguments.stride, behavioural=behavioural))
        boxes.embeddings = embed_rows(boxes, rows, partial(model.run, graph=BACKBONE_GRAPH))
    result = box_benchmark(model, boxes, arguments.stride, behavioural)
    return {"data_set": name, "split": split, "with_clips": with_clips, **result}


def describe(result: dict[str, Any]) -> str:
    rows = [
        [name, *(f"{metrics[key]:.0f}" for key in _COLUMNS)]
        for name, metrics in (
            (result["model"], result),
            ("Kalman filter", result["kalman"]),
            ("constant velocity", result["constant_velocity"]),
        )
    ]
    low, high = result["mse_15_interval"]
    subset = ", behavioural subset" * result["behavioural"]
    subset += f", the {result['videos']} videos with clips" * result["with_clips"]
    return (
        f"{result['data_set']} {result['split']}{subset}: "
        f"{result['windows']} windows of {result['observed']} + {result['future']} boxes, "
        f"stride {result['stride']}\n"
        f"MSE of one trajectory, in {result['units']}\n\n{table(['Model', *_COLUMNS.values()], rows)}\n\n"
        f"95 % interval at 1.5 s, over videos: {low:.0f} to {high:.0f}\n"
        f"The 90 % region holds {100 * result['coverage_90']:.1f} % of the last centres"
    )
