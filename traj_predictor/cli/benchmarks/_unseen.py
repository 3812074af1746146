"""`benchmark unseen`."""

import argparse
import math
from typing import Any

from traj_predictor.cli.options import positive
from traj_predictor.cli.tables import table
from traj_predictor.pipeline.families import FAMILIES

DATA_SETS = {"unseen": "whole data sets through a stage, by class; PATH is the folder that holds the sets"}

_FOLDS = ("munich", "thor", "dlr_ht", "taf_bw", "taf_bw-no-map")
_QUICK_SECONDS = {"thor": 500.0, "dlr_ht": 40.0}
_QUICK_OTHERS = 300.0  # s
_FEW = 200  # windows


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--vehicle-model", metavar="NAME_OR_BUNDLE", help="the same for motor vehicles")
    parser.add_argument(
        "--stage", choices=("agent", "heatmap"), help="default: the one that --model is for, else agent"
    )
    parser.add_argument(
        "--folds",
        nargs="+",
        default=_FOLDS,
        metavar="SET",
        help=f"data sets, each as NAME or NAME-no-map (default: {' '.join(_FOLDS)})",
    )
    parser.add_argument(
        "--split",
        choices=("whole", "val", "test", "reserved"),
        default="whole",
        help="the part of each set; whole is train and val (default: whole)",
    )
    parser.add_argument("--horizon", type=positive(float), default=3.0, metavar="S", help="default: 3")
    parser.add_argument(
        "--every", type=positive(float), default=0.4, metavar="S", help="between scored frames (default: 0.4)"
    )
    parser.add_argument("--seconds", type=positive(float), metavar="S", help="only the start of each set")
    parser.add_argument("--quick", action="store_true", help="a start of each set that takes a few seconds")
    parser.add_argument(
        "--noise",
        type=positive(float),
        nargs="?",
        const=0.15,
        default=0.0,
        metavar="M",
        help="add white noise of this deviation to the given positions (0.15 without a value)",
    )
    parser.add_argument("--seed", type=positive(int), default=1, help="of the noise (default: 1)")
    parser.add_argument("--positions-only", action="store_true", help="withhold headings and sizes")


def run(arguments: argparse.Namespace) -> dict[str, Any]:
    from functools import lru_cache

    from traj_predictor.datasets._catalogue import read_set
    from traj_predictor.evaluation.benchmarks._unseen import Fold, fold_result
    from traj_predictor.evaluation.benchmarks._unseen_frames import Protocol
    from traj_predictor.pipeline.settings import load_settings

    stage, models = _stage_and_models(arguments)
    settings, read = load_settings(overrides=models | dict(arguments.set)), lru_cache(1)(read_set)
    splits = ("train", "val") if arguments.split == "whole" else (arguments.split,)
    shared = {key: getattr(arguments, key) for key in ("horizon", "every", "noise", "seed", "positions_only")}
    folds = {}
    for fold in [Fold.named(name) for name in arguments.folds]:
        quick = _QUICK_SECONDS.get(fold.data_set, _QUICK_OTHERS) if arguments.quick else None
        seconds = arguments.seconds or quick
        scenes = read(arguments.path, fold.data_set, *splits)
        result = fold_result(fold, scenes, settings, Protocol(seconds=seconds or math.inf, **shared), stage)
        folds[str(fold)] = {"seconds": seconds, **result}
    return {
        "data_set": "unseen",
        "stage": stage,
        "split": arguments.split,
        "units": "m",
        **shared,
        "folds": folds,
    }


def _stage_and_models(arguments: argparse.Namespace) -> tuple[str, dict[str, str]]:
    """`--model` takes the place of its own family's bundle, and `kalman` that of all."""
    from traj_predictor.core.errors import InputError
    from traj_predictor.core.predictions import KALMAN
    from traj_predictor.runtime.bundle import open_bundle

    stage, models = arguments.stage or "agent", {}
    if arguments.model == KALMAN:
        models = {family.setting: KALMAN for family in FAMILIES.values()}
    elif arguments.model:
        family = FAMILIES.get(open_bundle(arguments.model).family)
        if family is None or family.stage == "box":
            raise InputError(f"'{arguments.model}' does not predict on the ground: give a bundle that does")
        stage, models = arguments.stage or family.stage, {family.setting: arguments.model}
    if arguments.vehicle_model:
        models[FAMILIES["frm"].setting] = arguments.vehicle_model
    return stage, models


def describe(result: dict[str, Any]) -> str:
    folds = result["folds"]
    rows = [_row(name, fold, label) for name, fold in folds.items() for label in fold["classes"]]
    heading = ["Set, class", "Windows", "FDE", "CV (window)", "Ratio (95 % interval)", "90 % region", "NLL"]
    heading += ["Worst 1 % (CV)", "Collide (truth)"]
    models = dict.fromkeys(model for fold in folds.values() for model in fold["models"])
    lines = [
        f"unseen, {result['stage']} stage with {', '.join(models) or 'kalman'}: agents that move, "
        f"the likeliest path {result['horizon']:g} s ahead, in m",
        "CV is constant velocity at the window that is best on the scored data",
        *[f"Both get positions with {result['noise']:g} m of noise"] * bool(result["noise"]),
        *[f"* under {_FEW} windows"] * any(row[1].endswith("*") for row in rows),
    ]
    for name, fold in folds.items():
        if fold["trained_on"]:
            lines.append(f"NOT UNSEEN: {name} is in the training data of {', '.join(fold['trained_on'])}")
        if not fold["classes"]:
            lines.append(f"{name} has nothing to score in the split {result['split']}")
    return "\n".join([*lines, "", table(heading, rows)])


def _row(name: str, fold: dict[str, Any], label: str) -> list[str]:
    ours = fold["classes"][label]
    theirs, (low, high) = ours["constant_velocity"], ours["ratio_interval"]
    return [
        f"{name}, {label}",
        f"{ours['windows']}{'*' * (ours['windows'] < _FEW)}",
        f"{ours['fde']:.3f}",
        f"{theirs['fde']:.3f} ({theirs['window']:g} s)",
        "" if ours["ratio"] is None else f"{ours['ratio']:.3f} ({low:.2f} to {high:.2f})",
        f"{100 * ours['coverage_90']:.1f} %",
        f"{ours['nll']:.2f}",
        f"{ours['worst_hundredth']:.2f} ({theirs['worst_hundredth']:.2f})",
        f"{100 * ours['collisions']:.1f} % ({100 * ours['true_collisions']:.1f})",
    ]
