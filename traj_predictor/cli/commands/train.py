"""Train a model, or fine-tune a bundle on your bags.

Run the same command again to resume after an interruption. It also runs under torchrun.
"""

import argparse
import logging
import os
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from traj_predictor.cli.options import add_data_option, add_input_options, add_set_option, replay_settings
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import check_outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config",
        metavar="CONFIG",
        help="a YAML file or a shipped config such as iaptp-fast; or a bundle to fine-tune, such as iaptp",
    )
    parser.add_argument(
        "--out", type=Path, metavar="RUN", help="the run's folder (default: runs/CONFIG, or runs/NAME-tuned)"
    )
    add_data_option(parser)
    add_set_option(parser)
    bags = parser.add_argument_group("bags", "Bags are read as by `replay`; --set also takes its keys.")
    for option, help in (
        ("--bags", "learn from these, instead of the public data sets"),
        ("--validation-bags", "validate on these (default: the last fifth of --bags, which is held out)"),
    ):
        bags.add_argument(option, nargs="+", action="extend", default=[], type=Path, metavar="BAG", help=help)
    add_input_options(bags)  # type: ignore[arg-type]


def run(arguments: argparse.Namespace) -> None:
    from traj_predictor.training.distributed import is_follower

    if not is_follower():
        print(_train(arguments))
        return
    # Only a machine's first worker reports errors. If another exited first, torchrun would kill it early.
    logging.getLogger("traj_predictor").setLevel(logging.ERROR)
    with nullcontext() if os.environ.get("LOCAL_RANK") == "0" else suppress(InputError):
        _train(arguments)


def _train(arguments: argparse.Namespace) -> Path:
    from traj_predictor.training.bags.config import names_bundle, task_for
    from traj_predictor.training.trainer import train

    task = task_for(arguments.config, _overrides(arguments))
    bags = task.config.bags
    if not bags.training and (bags.validation or bags.topics or bags.settings):
        raise InputError("these options and settings are for reading bags: add --bags, or leave them out")
    name = task.config.name if names_bundle(arguments.config) else Path(arguments.config).stem
    folder: Path = arguments.out or Path("runs") / name
    inputs = [Path(path) for path in (task.config.start_from, *bags.training, *bags.validation) if path]
    check_outputs([folder], [path for path in inputs if path.exists()])
    train(task, arguments.data, folder)
    return folder


def _overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    """The command line as settings of a training config."""
    from traj_predictor.training.bags.config import is_replay_setting, reading_settings

    settings = replay_settings(arguments, [pair for pair in arguments.set if is_replay_setting(pair[0])])
    bags = {
        "bags.training": [str(path.resolve()) for path in arguments.bags],
        "bags.validation": [str(path.resolve()) for path in arguments.validation_bags],
        "bags.topics": [f"{name}={topic}" for name, topic in arguments.topic],
        "bags.settings": reading_settings(settings),
    }
    own = {key: value for key, value in arguments.set if not is_replay_setting(key)}
    return own | {key: value for key, value in bags.items() if value}
