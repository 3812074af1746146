"""Heatmaps at a place and from a tracker that no training has seen: TAF-BW's crossing, once a second.

The Student-t and the Gaussian are fitted to the scored windows themselves, which favours them.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from traj_predictor.cli.heatmap_figures import heatmap_table
from traj_predictor.cli.options import add_data_option
from traj_predictor.core.arrays import Floats
from traj_predictor.core.health import Health
from traj_predictor.datasets import taf_bw
from traj_predictor.evaluation.benchmarks.heatmap_metrics import Cases, heatmap_figures, joined, where
from traj_predictor.evaluation.benchmarks.heatmaps import DRIVE_TIMES, stage_cases, stage_predictions
from traj_predictor.features.gre.scenes import VEHICLE, WALKER
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import open_model
from traj_predictor.stages.heatmap.stage import HeatmapStage

_FRAME_TIME = 0.1  # s


def _cases(bundle: str, root: Path) -> Iterator[Cases]:
    settings = Settings()
    model = open_model(bundle, settings)
    for number, file in enumerate(taf_bw.track_files(root)):
        moments = taf_bw.read_frames(file)
        frames = {round((each.stamp - moments[0].stamp) * 1e-9 / _FRAME_TIME): each for each in moments}
        paths: dict[tuple[str, str], Floats] = defaultdict(np.full((max(frames) + 1, 2), np.nan).copy)
        for frame, tracks in frames.items():
            for track, label, position in zip(tracks.ids, tracks.labels, tracks.positions, strict=True):
                paths[track, label][frame] = position[:2]
        stage = HeatmapStage(model, replace(settings.heatmap, rate=1.0), settings.frames, Health())
        stream = stage_predictions(stage, ((frame, [tracks]) for frame, tracks in frames.items()))
        yield stage_cases(stream, dict(paths), _FRAME_TIME, 10_000 * number)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    root, groups = parser.parse_args().data / "taf_bw", {}
    for bundle in ("gre", "kalman"):
        cases = joined(filter(None, _cases(bundle, root)))
        for name, kind in (("pedestrians", WALKER), ("cars", VEHICLE)):
            groups[f"{name}, {bundle}"] = heatmap_figures(where(cases, cases["kind"] == kind), cases)
    heading = {"data_set": "taf-bw", "model": "each model", "horizon": DRIVE_TIMES[-1], "units": "m"}
    print(heatmap_table(heading, groups))
    print("\nHere the scored windows are the validation data too, which favours the baselines")


if __name__ == "__main__":
    main()
