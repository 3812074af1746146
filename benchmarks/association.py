"""What it costs to have no tracker: the error, id switches beside ByteTrack's, and the time.

python -m benchmarks.association. ByteTrack's rows need `pip install trackers`, which needs NumPy 2.
"""

import argparse
import importlib
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.bare_detections import Frame, Tracker, detected, id_errors, our_ids, prediction_errors
from benchmarks.bare_detections import real_detections as pets_detections
from traj_predictor.cli.options import add_data_option
from traj_predictor.cli.tables import table
from traj_predictor.core.health import Health
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.datasets import kitti
from traj_predictor.datasets.synthetic import synthetic_drive
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import agent_stage, box_stage

_DROPPED, _SEEDS = 0.1, range(3)
_AGENTS = 32
_TUNING = ("0000", "0015", "0017")  # ByteTrack's threshold is chosen on these


def error_rows(root: Path) -> Iterator[list[str]]:
    """The mean errors on KITTI's test sequences, over the same agents and frames."""
    drives = [kitti.read_drive(root, name) for name in kitti.TEST]
    for objects, unit in ((False, "boxes, MSE in px²"), (True, "ground, ADE in m")):
        errors = defaultdict(list)
        for drive in drives:
            whole = prediction_errors(drive, detected(drive, objects=objects, dropped=0), bare=False)
            for seed in _SEEDS:
                frames = detected(drive, objects=objects, dropped=_DROPPED, seed=seed)
                with_ids, without = (prediction_errors(drive, frames, bare=bare) for bare in (False, True))
                for case, error in without.items():
                    for label in ("all", case[2]):
                        errors[label].append((whole[case], with_ids[case], error))
        for label, cases in sorted(errors.items()):
            means, worst = np.mean(cases, 0), np.quantile(cases, 0.99, 0)
            ratios = means[2] / means[0], worst[2] / worst[0]
            yield [unit, label, str(len(cases)), *(f"{x:.4g}" for x in means), *(f"{x:.2f}" for x in ratios)]


def byte_track(frames: list[Frame], overlap: float, lowest_score: float = 0) -> Iterator[list[str]]:
    """The `Tracker` of Roboflow's ByteTrack, with one for each class and our memory of a second."""
    library, vision = importlib.import_module("trackers"), importlib.import_module("supervision")
    rate = 1e9 / (frames[1].tracks.stamp - frames[0].tracks.stamp)
    best = max(frame.tracks.scores.max(initial=0) for frame in frames)
    trackers = {
        label: library.ByteTrackTracker(
            lost_track_buffer=30,
            frame_rate=rate,
            minimum_consecutive_frames=1,
            minimum_iou_threshold=overlap,
            track_activation_threshold=lowest_score,
            high_conf_det_threshold=lowest_score,
        )
        for label in {label for frame in frames for label in frame.tracks.labels}
    }
    for frame in frames:
        tracks, ids = frame.tracks, [""] * len(frame.tracks)
        for label, tracker in trackers.items():
            rows = np.flatnonzero(np.array(tracks.labels, object) == label)
            scores = np.clip(tracks.scores[rows] / best, 0.01, 1)
            found = tracker.update(
                vision.Detections(tracks.boxes[rows], confidence=scores, data={"row": rows})
            )
            for row, track in zip(found.data.get("row", ()), found.tracker_id, strict=True):
                ids[row] = f"{label} {track}" if track >= 0 else ""
        yield ids


def switch_rows(data: Path) -> Iterator[list[str]]:
    """The id errors of each tracker on the same detections."""

    def of_kitti(names: tuple[str, ...], **options: Any) -> list[list[Frame]]:
        drives = [kitti.read_drive(data / "kitti", name) for name in names]
        return [
            detected(each, dropped=_DROPPED, seed=seed, **options) for each, seed in product(drives, _SEEDS)
        ]

    def counted(sequences: list[list[Frame]], tracker: Tracker) -> np.ndarray:
        return np.sum([id_errors(frames, tracker) for frames in sequences], 0)

    def at_its_best(sequences: list[list[Frame]]) -> Tracker:
        tried = [
            partial(byte_track, overlap=a, lowest_score=b) for a, b in product((0.02, 0.1, 0.2), (0, 0.2))
        ]
        return min(tried, key=lambda tracker: counted(sequences, tracker)[1:].sum())

    pets = pets_detections(data / "clips" / "pets09")
    has_rival = find_spec("trackers") is not None
    for_kitti = at_its_best(of_kitti(_TUNING, objects=False)) if has_rival else None
    sets = {
        "KITTI boxes": (of_kitti(kitti.TEST, objects=False), for_kitti),
        "KITTI boxes, sides 5 % off": (of_kitti(kitti.TEST, objects=False, noise=0.05), for_kitti),
        "PETS09 detections": ([pets], at_its_best([pets]) if has_rival else None),
        "KITTI 3D": (of_kitti(kitti.TEST, objects=True), None),
        "KITTI 3D, 0.2 m off": (of_kitti(kitti.TEST, objects=True, noise=0.2), None),
    }
    for name, (sequences, rival) in sets.items():
        for who, tracker in (("ours", our_ids), ("ByteTrack", rival)):
            if tracker:
                yield [name, who, *map(str, counted(sequences, tracker))]


def time_rows() -> Iterator[list[str]]:
    """The median time that a stage takes to ingest a frame, with and without ids in turns."""
    random, ids = np.random.default_rng(0), [str(row) for row in range(_AGENTS)]
    starts, speeds = random.uniform(0, 1, (_AGENTS, 2)), random.normal(0, 0.02, (_AGENTS, 2))
    for name, build in (("boxes", box_stage), ("ground", agent_stage)):
        stages = [build(None, Settings(), Health()) for _ in range(2)]
        seconds = []
        for frame, (*before, given) in enumerate(synthetic_drive(20).frames()):
            assert isinstance(given, BoxTracks)
            places = starts + speeds * frame / 30
            fields = given.stamp, given.frame, ids, ["pedestrian"] * _AGENTS, np.ones(_AGENTS)
            tracks: Any = BoxTracks(*fields, np.tile(places * (1100, 100), 2) + np.array([0, 300, 40, 420]))
            if name == "ground":
                unknown = np.full((_AGENTS, 2), np.nan)
                facts = unknown[:, 0], np.zeros((_AGENTS, 3)), np.zeros((_AGENTS, 2, 2)), unknown
                tracks = replace(GroundTracks(*fields, 30 * places @ np.eye(2, 3), *facts), frame="base_link")
            for stage, each in zip(stages, (tracks, replace(tracks, ids=[""] * _AGENTS)), strict=True):
                for value in before:
                    stage.ingest(value)
                started = time.perf_counter()
                stage.ingest(each)
                seconds.append(time.perf_counter() - started)
        with_ids, without = 1e3 * np.median(np.reshape(seconds, (-1, 2)), 0)
        yield [name, *(f"{each:.2f}" for each in (with_ids, without, without - with_ids, without / with_ids))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--parts", nargs="+", choices=("error", "switches", "time"))
    arguments = parser.parse_args()
    runs = ["With ids", "With ids, a tenth dropped", "Without ids, a tenth dropped"]
    tables = {
        "error": (
            ["KITTI", "Class", "Cases", *runs, "Ratio", "Of the worst 1 %"],
            error_rows(arguments.data / "kitti"),
        ),
        "switches": (
            ["Input", "Tracker", "Detections", "Id switches", "Id transfers", "No id"],
            switch_rows(arguments.data),
        ),
        "time": ([f"{_AGENTS} agents", "With ids, ms", "Without, ms", "Added, ms", "Ratio"], time_rows()),
    }
    for part in arguments.parts or tables:
        heading, rows = tables[part]
        print(table(heading, list(rows)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
