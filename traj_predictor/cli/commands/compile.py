"""Compile the kernels for this CPU, so that the first start does not have to.

`colcon build` and `make` run this. Run it yourself after `pip install`.
"""

import argparse
import importlib
import logging
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from tqdm import tqdm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(arguments: argparse.Namespace) -> None:
    modules = _modules_with_kernels()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        counts = pool.map(_load, modules)
        print(sum(tqdm(counts, "compile", len(modules), leave=False, disable=None)), "kernels are ready")


def _modules_with_kernels() -> list[str]:
    package = Path(__file__).parents[2]
    paths = [path for path in sorted(package.rglob("*.py")) if b"\n@kernel\n" in path.read_bytes()]
    return [".".join(path.relative_to(package.parent).with_suffix("").parts) for path in paths]


def _load(module: str) -> int:
    from traj_predictor.core import _kernels

    logging.getLogger(_kernels.__name__).setLevel(logging.ERROR)
    importlib.import_module(module)
    return _kernels.load_kernels(module)
