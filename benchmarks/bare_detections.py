"""A tracked sequence as a detector alone would give it, and how well its ids are found again."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.boxes import overlap, to_centred
from traj_predictor.core.health import Health
from traj_predictor.core.history import resample
from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.poses import moved
from traj_predictor.core.tracks import BoxTracks, Tracks
from traj_predictor.datasets import mot
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.evaluation.benchmarks.kitti_boxes import FUTURE, OBSERVED
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import agent_stage, box_stage, open_stage
from traj_predictor.stages._association import best_pairs

_SAME_PERSON = 0.5  # intersection over union, as in MOTChallenge
_LONGEST_GAP = 1.0  # s: after a longer one, nobody is expected to know a track again


@dataclass(frozen=True)
class Frame:
    """One frame of detections."""

    before: list[Any]  # poses and the calibration
    tracks: Any  # with their true ids; a false detection's is empty

    @property
    def bare(self) -> Any:
        """The tracks without their ids."""
        return replace(self.tracks, ids=[""] * len(self.tracks))


Tracker = Callable[[list[Frame]], Iterable[list[str]]]
"""Gives each frame's ids. An empty one means that the detection got none."""


def detected(drive: Drive, *, objects: bool, dropped: float, noise: float = 0, seed: int = 0) -> list[Frame]:
    """The labels, shuffled and less a share. `noise` is in metres, or for boxes a share of their size."""
    random, frames = np.random.default_rng(seed), []
    for *before, tracks in drive.frames(objects=objects):
        assert isinstance(tracks, Tracks)
        rows = [row for row in random.permutation(len(tracks)) if tracks.labels[row] in USUAL_SIZES]
        kept: Any = tracks.take([row for row in rows if random.random() >= dropped])
        if objects:
            kept = replace(kept, positions=kept.positions + random.normal(0, noise, (len(kept), 3)))
        else:
            sizes = np.tile(to_centred(kept.boxes)[:, 2:], 2)
            kept = replace(kept, boxes=kept.boxes + sizes * random.normal(0, noise, sizes.shape))
            kept = kept.take(np.flatnonzero((to_centred(kept.boxes)[:, 2:] > 0.01).all(1)))
        frames.append(Frame(before, kept))
    return frames


def real_detections(folder: Path) -> list[Frame]:
    """A MOTChallenge sequence's own detections, each with the id of the label that it matches."""
    frames = []
    for (*_, truth), (*before, found) in zip(
        mot.read_drive(folder).frames(),
        mot.read_drive(folder, folder / "det" / "det.txt").frames(),
        strict=True,
    ):
        assert isinstance(truth, BoxTracks) and isinstance(found, BoxTracks)
        labels, rows = best_pairs(_SAME_PERSON - overlap(truth.boxes, found.boxes))
        ids = {row: truth.ids[label] for label, row in zip(labels, rows, strict=True)}
        frames.append(Frame(before, replace(found, ids=[ids.get(row, "") for row in range(len(found))])))
    return frames


def our_ids(frames: list[Frame]) -> Iterator[list[str]]:
    """The `Tracker` of the stages."""
    build = box_stage if isinstance(frames[0].tracks, BoxTracks) else agent_stage
    stage = build(None, Settings(), Health())
    for frame in frames:
        for value in (*frame.before, frame.bare):
            stage.ingest(value)
        assert stage.moment is not None
        yield stage.moment.tracks.ids


def id_errors(frames: list[Frame], tracker: Tracker) -> np.ndarray:
    """Of the true detections: their number, id switches, ids that go to another object, and those without."""
    counts = np.zeros(4, int)
    last: dict[tuple[int, str], tuple[str, int]] = {}
    for frame, ids in zip(frames, tracker(frames), strict=True):
        stamp = frame.tracks.stamp
        for true, given in zip(frame.tracks.ids, ids, strict=True):
            counts += bool(true) * np.array([1, 0, 0, not given])
            if not (true and given):
                continue
            for column, key, value in ((1, true, given), (2, given, true)):
                before, seen = last.get((column, key), (value, stamp))
                counts[column] += before != value and stamp - seen <= _LONGEST_GAP * 1e9
                last[column, key] = value, stamp
    return counts


def prediction_errors(drive: Drive, frames: list[Frame], *, bare: bool) -> dict[tuple[int, str, str], float]:
    """By frame, true id and class, where the labels have the benchmarks' past and future.

    Boxes give the MSE in px² over 1.45 s, and 3D objects the likeliest path's ADE in metres over 2.9 s.
    """
    on_ground = not isinstance(frames[0].tracks, BoxTracks)
    observed, ahead = (10, np.arange(2, 30, 2)) if on_ground else (OBSERVED, np.arange(1, FUTURE + 1))
    truth = _true_values(drive, on_ground)
    stage, errors = open_stage("agent" if on_ground else "box", Settings(), Health())[0], {}
    for number, frame in enumerate(frames):
        for value in (*frame.before, frame.bare if bare else frame.tracks):
            stage.ingest(value)
        predicted = stage.predict()
        paths = predicted.points[:, 0] if on_ground else predicted.best
        times = np.tile(predicted.step * np.arange(1, paths.shape[1] + 1), (len(paths), 1))
        paths = resample(times, paths, ahead * drive.recording.frame_time)[0]
        for track, label, path in zip(frame.tracks.ids, frame.tracks.labels, paths, strict=True):
            if all(number + step in truth[track] for step in range(1 - observed, ahead[-1] + 1)):
                offsets = path - [truth[track][number + step] for step in ahead.tolist()]
                error = np.linalg.norm(offsets, axis=1) if on_ground else offsets**2
                errors[number, track, label] = float(error.mean())
    return errors


def _true_values(drive: Drive, on_ground: bool) -> dict[str, dict[int, Floats]]:
    """By id and frame: corners in pixels, or x and y in metres in the odometry frame."""
    truth: dict[str, dict[int, Floats]] = defaultdict(dict)
    for number, frame in enumerate(detected(drive, objects=on_ground, dropped=0)):
        assert drive.poses is not None
        tracks = frame.tracks
        values = moved(drive.poses[number], tracks.positions)[:, :2] if on_ground else tracks.boxes
        for track, value in zip(tracks.ids, values, strict=True):
            truth[track][number] = value
    return truth
