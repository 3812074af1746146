"""Every module, public name and public method of each release still imports, by its path of that time.

A line of `public_names/VERSION.txt` is a module and then its names. Never edit these lists.
"""

import importlib
import pickle
import subprocess
import sys
from functools import reduce
from pathlib import Path

import pytest

from support.requirements import missing
from traj_predictor._moved import MOVED

LINES = [
    line.split()
    for path in sorted(Path(__file__).with_name("public_names").iterdir())
    for line in path.read_text().splitlines()
]


@pytest.mark.parametrize("line", LINES, ids=lambda line: line[0])
def test_a_released_module_has_all_its_names(line):
    module, *names = line
    try:
        found = importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name not in ("rclpy", "torch"):
            raise
        missing(f"{error.name} is not installed: run `make test`")
    lost = [name for name in names if reduce(lambda a, b: getattr(a, b, ...), name.split("."), found) is ...]
    assert lost == []


@pytest.mark.parametrize("layer", sorted({old.partition(".")[0] for old in MOVED} - {"nodes", "training"}))
def test_an_old_path_may_be_a_program_s_first_import(layer):
    old = next(old for old in MOVED if old.startswith(f"{layer}."))
    script = f"import traj_predictor.{old}; print(traj_predictor.{old}.__name__)"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.strip() == f"traj_predictor.{MOVED[old]}"


def test_an_old_path_gives_the_same_objects():
    from traj_predictor.stages import lift
    from traj_predictor.stages.box import lift as moved

    assert lift is moved
    assert pickle.loads(b"ctraj_predictor.stages.lift\nSighting\n.") is moved.Sighting
