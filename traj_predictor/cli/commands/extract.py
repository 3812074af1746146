"""Find the objects around the pedestrians in videos, and store them as context for training.

Run the same command again to resume after an interruption.
"""

import argparse
from pathlib import Path

from traj_predictor.cli.options import _add_detector_options, add_set_option
from traj_predictor.core.schema import updated


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="+",
        type=Path,
        metavar="SOURCE",
        help="the JAAD or PIE folder, a video file, a folder of frames, a bag, or a COCO .json to import",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("context"),
        metavar="FOLDER",
        help="output folder, with one NAME.jsonl per video (default: context)",
    )
    _add_detector_options(parser)
    parser.add_argument("--every", metavar="N", help="look at every Nth frame only (default: 1)")
    parser.add_argument("--topic", help="a bag's image topic, if it has several")
    add_set_option(parser)


def run(arguments: argparse.Namespace) -> None:
    from traj_predictor.training.extract.run import ExtractionSettings, extract

    options = {name: getattr(arguments, name) for name in ("model", "threshold", "every", "topic")}
    given = {name: value for name, value in options.items() if value is not None}
    for path in extract(
        arguments.sources, arguments.out, updated(ExtractionSettings(), dict(arguments.set) | given)
    ):
        print(path, flush=True)
