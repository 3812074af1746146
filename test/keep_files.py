"""Write the files that a user of this version could have stored, for test_kept_files.py. Run at a release.

Usage: python test/keep_files.py test/kept/VERSION

The bundles are tiny, and learn for a few steps from generated tracks. Never change a kept folder.
It also lists the version's public Python names, for test_public_names.py.
"""

import ast
import os
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from support.autoware import PEDESTRIAN, tracked, write_tracked_bag
from traj_predictor.cli.main import main
from traj_predictor.datasets.scenes.to_bag import write_drive
from traj_predictor.datasets.synthetic import plan_along_road, synthetic_drive
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings

ROOT = Path(__file__).resolve().parents[1]
PINNED, PUBLIC_NAMES = ROOT / "test/release/pinned", ROOT / "test/release/public_names"
SIZES = {
    "iaptp": "box_size=4 node_size=2 relation_size=2 edge_size=2 interaction_size=2 decoder_layers=0 modes=1",
    "social-stage": "size=8 layers=0 edge_size=4 modes=2",
    "frm": "size=8 lane_size=4 relation_size=4 modes=2 refinements=0",
    "gre": "spatial=4,4,4 temporal=4 relation_size=4 size=8 layers=0 decoder=4,4 samples=2",
}
SHIPPED_INPUTS = {
    "social-stage": "features.graph=road_users",
    "frm": "features.traffic=true",
    "gre": "features.frame=prior features.frames=1 features.pixels=24 clips.count=8 clips.validation_count=4",
}
PARAMETERS = {
    "box": {"model": "iaptp"},
    "agent": {"model": "social-stage", "vehicle_model": "frm", "step": 0.4},
    "heatmap": {"model": "gre", "rate": 2.0, "grid_resolution": 1.0},
    "autoware": {"output": "always", "horizon": 2.0},
    "risk": {"radius": 1.5, "speed": 4.5},
    "labels": {"classes": {"forklift": {"size": [2.5, 1.2, 2.1], "model": "frm"}}},
}


def run(*arguments):
    assert main([*map(str, arguments)]) == 0


def traffic(seconds):
    cars = [tracked(row, 0, 4 * row, 0.05 * row, 4 + row, seconds=seconds) for row in range(6)]
    return cars + [tracked(row, row, -9, row, 1.2, PEDESTRIAN, seconds=seconds) for row in range(6, 12)]


def keep(folder, scratch):
    write_tracked_bag(scratch / "traffic", traffic, 100)
    write_drive(synthetic_drive(8), scratch / "drive")
    for family, sizes in SIZES.items():
        bag = "drive" if family == "iaptp" else "traffic"
        shutil.copytree(scratch / bag, scratch / f"{family}_copy")
        changes = [f"name=kept-{family}", "training.epochs=1", "training.steps=5", "bags.licence=generated"]
        changes += [
            f"bags.training={bag}",
            f"bags.validation={family}_copy",
        ]  # relative, as a run records them
        changes += [f"network.{size}" for size in sizes.split()] + SHIPPED_INPUTS.get(family, "").split()
        run("train", f"{family}-fast", "--out", scratch / family, *(f"--set={each}" for each in changes))
        run("export", scratch / family, "--out", folder / family)
    (folder / "run").mkdir()
    shutil.copy(scratch / "social-stage" / "checkpoint.safetensors", folder / "run")

    drive = synthetic_drive(0.5)
    tracks = [drive.recording.tracks[row] for row in (3, 6)]  # a person and a car
    drive = replace(drive, recording=replace(drive.recording, tracks=tracks))
    write_drive(drive, folder / "input.mcap", plan=plan_along_road(drive))
    parameters = yaml.safe_dump({"/**": {"ros__parameters": PARAMETERS}})
    (folder / "parameters.yaml").write_text(parameters)
    run(
        "replay",
        folder / "input.mcap",
        *options_for(folder),
        "--no-drawings",
        "--out",
        folder / "output.mcap",
    )
    pin(folder)
    (PUBLIC_NAMES / f"{folder.name}.txt").write_text("".join(f"{line}\n" for line in public_modules()))


def pin(folder):
    """Write what the folder's bundles give for fixed tensors."""
    tensors = {}
    for family in SIZES:
        model = Model(open_bundle(str(folder / family)), RuntimeSettings(backend="onnxruntime"))
        for name, graph in model.bundle.graphs.items():
            inputs = graph.sample_inputs(2)
            for side, values in (("in", inputs), ("out", model.run(inputs, name))):
                tensors |= {f"{family}/{name}/{side}/{key}": value for key, value in values.items()}
    np.savez_compressed(PINNED / f"{folder.name}.npz", **tensors)


def public_modules():
    """A line for each: its path, and then its names."""
    for path in sorted((ROOT / "traj_predictor").rglob("*.py")):
        parts = [part for part in path.relative_to(ROOT).with_suffix("").parts if part != "__init__"]
        if not any(part.startswith("_") for part in parts):
            names = dict.fromkeys(defined(ast.parse(path.read_text()).body))
            yield " ".join([".".join(parts), *(name for name in names if "._" not in f".{name}")])


def defined(statements):
    """A module's constants, functions and classes, with their methods."""
    for each in statements:
        if isinstance(each, ast.FunctionDef | ast.ClassDef):
            yield each.name
        if isinstance(each, ast.ClassDef):
            yield from (f"{each.name}.{one.name}" for one in each.body if isinstance(one, ast.FunctionDef))
        if isinstance(each, ast.Assign | ast.AnnAssign):
            target = each.targets[0] if isinstance(each, ast.Assign) else each.target
            yield from (one.id for one in ast.walk(target) if isinstance(one, ast.Name))


def options_for(folder):
    """Those of `replay`, with the folder's own bundles."""
    keys = ("box.model", "agent.model", "agent.vehicle_model", "heatmap.model")
    models = [f"--set={key}={folder / family}" for key, family in zip(keys, SIZES, strict=True)]
    parameters = folder / "parameters.yaml"
    stages = ["--stages=box,agent,heatmap,risk"] if "risk:" in parameters.read_text() else []
    return ["--params", parameters, *models, *stages]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        target = Path(sys.argv[1]).resolve()
        os.chdir(temporary)
        keep(target, Path(temporary))
