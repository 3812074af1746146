"""Build TensorRT engines, ahead of the first launch.

Engines that are already cached and undamaged are kept. With a GPU, each is compared with ONNX Runtime.
"""

import argparse

from traj_predictor.runtime.settings import PRECISIONS, RuntimeSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bundles", nargs="*", metavar="BUNDLE", help="a shipped name or a folder (default: all shipped)"
    )
    parser.add_argument(
        "--out",
        default="",
        metavar="DIR",
        help="the folder for the engines; set the nodes' engine_cache to it (default: the usual cache)",
    )
    parser.add_argument(
        "--precision", type=str.lower, choices=PRECISIONS, default="fp32", help="default: fp32"
    )


def run(arguments: argparse.Namespace) -> None:
    from traj_predictor.runtime.bundle import open_bundle, shipped_names
    from traj_predictor.runtime.engines import build_engines

    bundles = [open_bundle(name) for name in arguments.bundles or shipped_names()]
    settings = RuntimeSettings(precision=arguments.precision, engine_cache=arguments.out)
    for engine in build_engines(bundles, settings):
        print(engine, flush=True)
