"""List the settings of the nodes and `replay`, or those of a training config."""

import argparse
import json

from traj_predictor.cli.tables import table
from traj_predictor.core.schema import entries


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", nargs="?", metavar="CONFIG", help="a training config or a bundle, as for `train`"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.config:
        from traj_predictor.training.bags.config import task_for

        settings = task_for(arguments.config, {}).config
    else:
        from traj_predictor.pipeline.settings import Settings

        settings = Settings()
    rows = [
        [
            f"`{entry.key}`",
            f"`{json.dumps(entry.value)}` {entry.rule.unit}".strip(),
            entry.rule.allowed,
            entry.rule.help,
        ]
        for entry in entries(settings, examples=True)
    ]
    print(table(["Setting", "Value", "Allowed", "Meaning"], rows, padded=False))
