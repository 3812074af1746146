"""The command line that the ablations share."""

import argparse
import logging
from pathlib import Path

from traj_predictor.cli.options import add_data_option, add_set_option


def ablation_arguments(description: str | None, out: str) -> argparse.Namespace:
    """`data`, `set` and `out`. Also turns the log on."""
    parser = argparse.ArgumentParser(description=description)
    add_data_option(parser)
    add_set_option(parser)
    parser.add_argument("--out", type=Path, default=Path(out), help="finished runs are reused")
    logging.basicConfig(format="%(message)s", level=logging.INFO)
    return parser.parse_args()
