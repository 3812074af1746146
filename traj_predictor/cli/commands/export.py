"""Turn a training run or an adapter into a bundle, checked against torch.

`export iaptp-visual` joins the shipped adapter of that name with `iaptp` and a ResNet-18.
"""

import argparse
from pathlib import Path

from traj_predictor.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="RUN", help="the folder that `train` wrote, an adapter's file, or iaptp-visual"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help="where to write (default: RUN/bundle, RUN/adapter.safetensors, or out/NAME from an adapter)",
    )
    parser.add_argument(
        "--backbone",
        metavar="NAME_OR_FOLDER",
        help="where the ResNet-18 is: a name on huggingface.co, or a folder with its model.safetensors "
        "(default: as in training)",
    )
    parser.add_argument(
        "--adapter", action="store_true", help="write only the weights that the run trained, as one file"
    )


def run(arguments: argparse.Namespace) -> None:
    from traj_predictor.training.adapter import shipped_adapters
    from traj_predictor.training.export import export_adapter, export_run, join_adapter

    source = shipped_adapters().get(arguments.source, Path(arguments.source))
    if not source.exists():
        raise InputError(
            f"{source} does not exist: give the folder that `train` wrote, an adapter's file, "
            f"or one of {', '.join(shipped_adapters())}"
        )
    if arguments.adapter:
        out = arguments.out or source / "adapter.safetensors"
        export_adapter(source, out, arguments.backbone)
    elif source.is_file():
        out = join_adapter(source, arguments.out or Path("out") / source.stem, arguments.backbone).folder
    else:
        out = export_run(source, arguments.out or source / "bundle", arguments.backbone).folder
    print(out)
