"""From objects found frame by frame to the context tracks of a recording."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.boxes import overlap
from traj_predictor.core.errors import InputError
from traj_predictor.datasets.context.file import SUFFIX, ContextFrame, Detection, read_context
from traj_predictor.datasets.scenes.recording import BoxTrack, Recording
from traj_predictor.features.iaptp.windows import BoxFeatures

_log = logging.getLogger(__name__)
_LINK_OVERLAP = 0.2  # intersection over union that continues a track
_MAX_MISSES = 5  # frames that were looked at and did not show a track, before it ends
_SAME_OVERLAP = 0.4  # from which a found object is one that the data set has labelled


def linked(frames: Iterable[ContextFrame]) -> Iterator[ContextFrame]:
    """The frames with an id on every object, by the overlap of boxes of one context class."""
    alive: dict[int, tuple[int, Detection]] = {}  # by id: when and how it was last seen
    count = 0
    for turn, frame in enumerate(frames):
        alive = {track: last for track, last in alive.items() if turn - last[0] <= _MAX_MISSES + 1}
        ids = _matches([each for _, each in alive.values()], frame.objects)
        objects = []
        for row, found in enumerate(frame.objects):
            objects.append(replace(found, id=ids.get(row, count)))
            count += row not in ids
        alive |= {each.id: (turn, each) for each in objects}
        yield replace(frame, objects=objects)


def with_extracted(recordings: list[Recording], folder: Path) -> list[Recording]:
    """Each recording with its context file from a folder that `extract` wrote, if it has one."""
    if not any(folder.rglob(f"*{SUFFIX}")):
        raise InputError(f"{folder} holds no {SUFFIX} file: give the --out of `extract`")
    paths = [folder / f"{recording.name}{SUFFIX}" for recording in recordings]
    if absent := [path for path in paths if not path.is_file()]:
        _log.warning(
            "%d of %d videos have no extracted context: for example, %s is missing",
            len(absent),
            len(paths),
            absent[0],
        )
    return [
        recording if path in absent else with_context(recording, path)
        for recording, path in zip(recordings, paths, strict=True)
    ]


def with_context(recording: Recording, path: Path) -> Recording:
    """The recording with the objects of a context file, less those that it has labelled itself."""
    frames = read_context(path)[1]
    if frames and frames[-1].index >= recording.frame_count:
        raise InputError(
            f"{path} reaches frame {frames[-1].index}, but {recording.name} has {recording.frame_count} "
            "frames, counted from 0: extract it again from that video"
        )
    sightings: dict[int, dict[int, Detection]] = defaultdict(dict)  # by id and frame
    for frame in frames:
        scale = np.divide(recording.picture, frame.picture)
        for each in frame.objects:
            scaled = replace(each, box=each.box * np.tile(scale, 2), outline=each.outline * scale)
            sightings[each.id][frame.index] = scaled
    found = [_track(f"context-{track}", seen) for track, seen in sightings.items()]
    return replace(recording, tracks=[*recording.tracks, *_unlabelled(found, recording)])


def _kinds(labels: list[str]) -> Ints:
    """Context classes, since a detector may call one vehicle a car and then a truck."""
    return BoxFeatures().classes_of(labels)


def _overlap_within_kinds(first: Floats, first_kinds: Ints, second: Floats, second_kinds: Ints) -> Floats:
    return overlap(first.reshape(-1, 4), second.reshape(-1, 4)) * (first_kinds[:, None] == second_kinds)


def _matches(known: list[Detection], found: list[Detection]) -> dict[int, int]:
    """The known id for each index in `found` that has one."""
    shares = _overlap_within_kinds(
        np.array([each.box for each in known]),
        _kinds([each.label for each in known]),
        np.array([each.box for each in found]),
        _kinds([each.label for each in found]),
    )
    shares[shares < _LINK_OVERLAP] = 0
    pairs = zip(*linear_sum_assignment(shares, maximize=True), strict=True)
    return {int(new): known[old].id for old, new in pairs if shares[old, new]}


def _track(name: str, sightings: dict[int, Detection]) -> BoxTrack:
    """A box in every frame from the first sighting to the last, since windows count rows as steps."""
    seen, found = np.array(list(sightings)), list(sightings.values())
    frames = np.arange(seen[0], seen[-1] + 1)
    values = np.array([[*each.box, each.score] for each in found])
    filled = np.stack([np.interp(frames, seen, column) for column in values.T], 1)
    latest = np.searchsorted(seen, frames, side="right") - 1
    outlines = [_fitted(found[index], box) for index, box in zip(latest, filled[:, :4], strict=True)]
    label = max(found, key=lambda each: each.score).label
    return BoxTrack(name, label, frames, filled[:, :4], filled[:, 4], is_context=True, outlines=outlines)


def _fitted(found: Detection, box: Floats) -> Floats:
    """(P, 2): the outline, moved and stretched into another box."""
    return box[:2] + (found.outline - found.box[:2]) * (box[2:] - box[:2]) / (found.box[2:] - found.box[:2])


def _unlabelled(found: list[BoxTrack], recording: Recording) -> list[BoxTrack]:
    """The tracks that lie on no labelled box for at least half of their time."""
    doubled: dict[str, int] = defaultdict(int)
    for ours, theirs in zip(replace(recording, tracks=found).by_frame(), recording.by_frame(), strict=True):
        if ours and theirs:
            shares = _overlap_within_kinds(*_boxes_and_kinds(ours), *_boxes_and_kinds(theirs))
            for (track, _), share in zip(ours, shares.max(1), strict=True):
                doubled[track.id] += share >= _SAME_OVERLAP
    return [track for track in found if doubled[track.id] <= len(track.frames) / 2]


def _boxes_and_kinds(frame: list[tuple[BoxTrack, int]]) -> tuple[Floats, Ints]:
    return np.array([track.boxes[row] for track, row in frame]), _kinds([track.label for track, _ in frame])
