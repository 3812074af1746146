"""Arguments that several commands share."""

import argparse
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

_Number = TypeVar("_Number", int, float)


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


def positive(kind: Callable[[str], _Number]) -> Callable[[str], _Number]:
    """An argument type for finite numbers above zero."""

    def positive_number(text: str) -> _Number:
        if not 0 < kind(text) < math.inf:
            raise ValueError(text)
        return kind(text)

    return positive_number
