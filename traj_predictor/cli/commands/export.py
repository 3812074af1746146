"""Turn a training run into a bundle, checked against torch."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="RUN", help="the folder that `train` wrote")
    parser.add_argument(
        "--out", type=Path, metavar="BUNDLE", help="the bundle's folder (default: RUN/bundle)"
    )


def run(arguments: argparse.Namespace) -> None:
    from traj_predictor.training.export import export_run

    print(export_run(arguments.source, arguments.out or arguments.source / "bundle").folder)
