"""JAAD's test windows through real bags and `replay`, also at other resolutions and rates."""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from traj_predictor.cli.tables import table
from traj_predictor.core.predictions import BoxPredictions
from traj_predictor.datasets.box_sets import read_split
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.datasets.scenes.recording import Recording
from traj_predictor.datasets.scenes.to_bag import write_drive
from traj_predictor.datasets.tables.iaptp import OBSERVED_STEPS, BoxTable
from traj_predictor.evaluation.benchmarks.jaad_pie import constant_velocity
from traj_predictor.evaluation.metrics import box_errors
from traj_predictor.features.iaptp.windows import FUTURE_STEPS, BoxFeatures
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.pipeline.replay import Replay
from traj_predictor.pipeline.settings import Settings

VARIANTS = {
    "as recorded": (1.0, 1),
    "half the size": (0.5, 1),
    "twice the size": (2.0, 1),
    "15 Hz": (1.0, 2),
    "10 Hz": (1.0, 3),
}
"""The scale of the image, and which frames are kept."""


def replay_scores(recordings: Sequence[Recording], scale: float, every: int) -> tuple[int, float, float]:
    """The count of windows that end on a kept frame, and replay's and constant velocity's MSE at 1.5 s.

    Errors are in the original pixels. Constant velocity has every frame, whatever the rate.
    """
    boxes = BoxTable(recordings, BoxFeatures())
    rows = boxes.protocol_rows(7)
    rows = rows[boxes.frame[rows] % every == 0]
    predicted = []
    for index in tqdm(np.unique(boxes.recording[rows]), leave=False, disable=None):
        frames = _replayed(_altered(recordings[index], scale, every))
        for row in rows[boxes.recording[rows] == index]:
            frame = frames[boxes.frame[row] // every]
            predicted.append(frame.best[frame.ids.index(boxes.tracks[boxes.track[row]].id)] / scale)
    truth = boxes.boxes[rows[:, None] + np.arange(1, FUTURE_STEPS + 1)]
    straight = constant_velocity(boxes.boxes[rows[:, None] + np.arange(1 - OBSERVED_STEPS, 1)], FUTURE_STEPS)
    ours, theirs = (
        float(box_errors(each, truth)["mse_15"].mean()) for each in (np.array(predicted), straight)
    )
    return len(rows), ours, theirs


def _altered(recording: Recording, scale: float, every: int) -> Recording:
    tracks = []
    for track in recording.tracks:
        kept = track.frames % every == 0
        tracks.append(replace(track, frames=track.frames[kept] // every, boxes=track.boxes[kept] * scale))
    image_size = round(recording.picture[0] * scale), round(recording.picture[1] * scale)
    return Recording(
        recording.name, image_size, -(-recording.frame_count // every), recording.frame_time * every, tracks
    )


def _replayed(recording: Recording) -> list[BoxPredictions]:
    with tempfile.TemporaryDirectory() as scratch:
        write_drive(Drive(recording), Path(scratch) / "bag")
        with BagReader(Path(scratch) / "bag") as bag:
            return [
                event
                for _, event in Replay(bag, Settings(adapt=False), ["box"]).events()
                if isinstance(event, BoxPredictions)
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="JAAD's folder")
    recordings = read_split("jaad", parser.parse_args().path, "test")
    rows = [
        [name, *(f"{value:.0f}" for value in replay_scores(recordings, *how))]
        for name, how in VARIANTS.items()
    ]
    print(table(["JAAD test, MSE at 1.5 s", "Windows", "replay", "Constant velocity"], rows))


if __name__ == "__main__":
    main()
