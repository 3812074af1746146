"""Arguments that several commands share."""

import argparse
import os
from pathlib import Path


def add_set_option(parser: argparse.ArgumentParser) -> None:
    """`--set KEY=VALUE`, which leaves a list of pairs in `arguments.set`."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=key_and_value,
        metavar="KEY=VALUE",
        help="change one setting; may be repeated",
    )


def add_data_option(parser: argparse.ArgumentParser) -> None:
    """`--data FOLDER`."""
    parser.add_argument(
        "--data",
        type=Path,
        default=Path(os.environ.get("TRAJ_PREDICTOR_DATA", ".")),
        metavar="FOLDER",
        help="the folder that holds the data sets (default: $TRAJ_PREDICTOR_DATA, else the current one)",
    )


def key_and_value(text: str) -> tuple[str, str]:
    """Split `KEY=VALUE`, or `KEY:=VALUE` as ROS writes it."""
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' is not KEY=VALUE")
    return key.rstrip(":").strip(), value.strip()
