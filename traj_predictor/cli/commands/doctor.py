"""Check ROS, the GPU, TensorRT and the bundles, and say how to fix what is missing.

The exit status is 1 if something is broken, and 0 if optional parts are merely absent.
"""

import argparse

from traj_predictor.cli.options import add_set_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bundles", nargs="*", metavar="BUNDLE", help="a shipped name or a folder (default: all shipped)"
    )
    add_set_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from traj_predictor.core.schema import updated
    from traj_predictor.runtime.checkup import check_machine
    from traj_predictor.runtime.settings import RuntimeSettings

    failed = False
    for finding in check_machine(arguments.bundles, updated(RuntimeSettings(), dict(arguments.set))):
        print(finding, flush=True)
        failed |= finding.state == "FAILED"
    return int(failed)
