"""GRE on a fixed camera: trained on SDD, then on the real frames of PETS09, and scored on their last part.

The boxes and frames go through the heatmap stage, with the homography as a setting.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from traj_predictor.cli.heatmap_figures import heatmap_table
from traj_predictor.cli.options import add_data_option, add_set_option
from traj_predictor.core.health import Health
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.predictions import KALMAN
from traj_predictor.datasets import pets
from traj_predictor.evaluation.benchmarks.heatmap_metrics import heatmap_figures
from traj_predictor.evaluation.benchmarks.heatmaps import (
    DRIVE_TIMES,
    stage_cases,
    stage_predictions,
    straight_cases,
)
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import heatmap_stage, open_model
from traj_predictor.training.config import load_task
from traj_predictor.training.export import export_run
from traj_predictor.training.trainer import train


def pets_figures(bundle: str, clip: pets.Clip) -> dict[str, Any]:
    """The figures of a bundle, or of `kalman`, on the clip's test part."""
    settings, frame_time = Settings(adapt=False), clip.drive.recording.frame_time
    own = replace(settings.heatmap, homography=tuple(clip.homography.ravel().tolist()))
    stage = heatmap_stage(open_model(bundle, settings), replace(settings, heatmap=own), Health())
    test, validation = (
        {(track, PEDESTRIAN): path for track, path in clip.paths(split).items()} for split in ("test", "val")
    )
    cases = stage_cases(stage_predictions(stage, clip.values("test")), test, frame_time)
    return heatmap_figures(cases, straight_cases(validation, frame_time))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    add_set_option(parser)
    parser.add_argument("--out", type=Path, default=Path("runs"), help="finished runs are reused")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s", level=logging.INFO)
    bundles, start = {name: name for name in (KALMAN, "gre")}, ""
    for name in ("gre-camera", "gre-pets"):
        run = arguments.out / name
        train(load_task(name, {"start_from": start, **dict(arguments.set)}), arguments.data, run)
        start = bundles[name] = str(export_run(run, run / "bundle").folder)
    clip = pets.read_clip(arguments.data / "clips" / "pets09")
    heading = {
        "data_set": "pets09",
        "model": "each model",
        "horizon": round(DRIVE_TIMES[-1], 6),
        "units": "m",
    }
    print(heatmap_table(heading, {name: pets_figures(bundle, clip) for name, bundle in bundles.items()}))


if __name__ == "__main__":
    main()
