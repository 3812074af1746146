"""Train a model.

Run the same command again to resume after an interruption.
"""

import argparse
from pathlib import Path

from traj_predictor.cli.options import add_data_option, add_set_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", metavar="CONFIG", help="a YAML file, or a shipped config such as iaptp-fast"
    )
    parser.add_argument("--out", type=Path, metavar="RUN", help="the run's folder (default: runs/CONFIG)")
    add_data_option(parser)
    add_set_option(parser)


def run(arguments: argparse.Namespace) -> None:
    from traj_predictor.training.config import load_task
    from traj_predictor.training.trainer import train

    task = load_task(arguments.config, dict(arguments.set))
    folder = arguments.out or Path("runs") / Path(arguments.config).stem
    train(task, arguments.data, folder)
    print(folder)
