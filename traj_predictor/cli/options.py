"""Arguments that several commands share."""

import argparse
import logging
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from traj_predictor.pipeline.settings import Settings

_log = logging.getLogger(__name__)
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


class _AppendTopic(argparse.Action):
    """The last topic of an input holds, which for `objects` may not be what the user meant."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: Any = None) -> None:
        (name, topic), earlier = values, dict(namespace.topic).get("objects")
        if name == "objects" and earlier and topic not in ("", earlier):
            _log.warning(
                "only the last --topic objects is used: to join both, give objects=%s,%s", earlier, topic
            )
        namespace.topic = [*namespace.topic, values]


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """How a bag is read: `--topic` (a list of pairs), `--map` and `--params`."""
    parser.add_argument(
        "--topic",
        action=_AppendTopic,
        default=[],
        type=key_and_value,
        metavar="INPUT=/NAME",
        help="the topic of boxes, objects, image, depth, camera_info, odom, signals, plan, tf or tf_static; "
        "an empty name turns the input off; objects takes several, as in objects=/lidar,/camera",
    )
    parser.add_argument("--map", type=Path, metavar="FILE", help="a Lanelet2 .osm file, or its folder")
    parser.add_argument("--params", type=Path, metavar="FILE", help="the nodes' parameter file")


def add_replay_options(parser: argparse.ArgumentParser) -> None:
    """The input options, `--set`, and `--stages`, which leaves a list of names."""
    parser.add_argument(
        "--stages",
        default=[],
        type=lambda text: text.lower().replace(",", " ").split(),
        metavar="box,agent,heatmap,risk",
        help="default: all stages but risk whose inputs are in the bag",
    )
    add_input_options(parser)
    add_set_option(parser)


def replay_settings(
    arguments: argparse.Namespace, changes: list[tuple[str, str]] | None = None
) -> "Settings":
    """The settings that the input options give, with `changes`, which are those of `--set` by default."""
    from traj_predictor.pipeline.settings import load_settings

    lanes = {"map.file": str(arguments.map)} if arguments.map else {}
    return load_settings(arguments.params, lanes | dict(arguments.set if changes is None else changes))


def _add_detector_options(parser: argparse.ArgumentParser) -> None:
    """`--model` and `--threshold`, which are None unless they are given."""
    parser.add_argument(
        "--model",
        metavar="NAME_OR_FOLDER",
        help="a detector or segmenter on huggingface.co, or its folder (default: facebook/detr-resnet-50)",
    )
    parser.add_argument(
        "--threshold", metavar="SCORE", help="the lowest confidence that is kept (default: 0.7)"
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
