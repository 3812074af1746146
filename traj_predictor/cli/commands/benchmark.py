"""Score a model on a public data set, and compare it with baselines."""

import argparse
import importlib
import json
import pkgutil
from pathlib import Path

from traj_predictor.cli import benchmarks
from traj_predictor.cli.options import add_set_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choices = parser.add_subparsers(title="data sets", dest="data_set", required=True)
    for found in pkgutil.iter_modules(benchmarks.__path__):
        module = importlib.import_module(f"{benchmarks.__name__}.{found.name}")
        for name, summary in module.DATA_SETS.items():
            choice = choices.add_parser(name, help=summary, description=summary)
            choice.add_argument("path", type=Path, metavar="PATH", help="the data set's folder")
            choice.add_argument(
                "--model", metavar="NAME_OR_BUNDLE", help="a bundle, or kalman (default: the shipped one)"
            )
            choice.add_argument("--json", action="store_true", help="print JSON")
            add_set_option(choice)
            module.add_arguments(choice)
            choice.set_defaults(benchmark=module)


def run(arguments: argparse.Namespace) -> None:
    result = arguments.benchmark.run(arguments)
    print(json.dumps(result, indent=1) if arguments.json else arguments.benchmark.describe(result))
