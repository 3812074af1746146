"""One id for each object, whatever the tracker does with ids."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import TypeVar

import numpy as np

from traj_predictor.core.boxes import overlap
from traj_predictor.core.health import Health
from traj_predictor.core.labels import PEDESTRIAN, LabelTable
from traj_predictor.core.tracks import BoxTracks, GroundTracks, Tracks

# What trackers write for an object that they do not track. The long ones are -1 without a sign.
_PLACEHOLDERS = frozenset(("-1", "-1.0", str(2**32 - 1), str(2**64 - 1), "None", "none", "null", "nan"))
_SAME_BOX = 0.6  # intersection over union
_SAME_PLACE = 0.5  # m
_CROWD = 3  # objects of one class with one id in a frame, or frames in a row with two
_MOST_COMPARED = 8  # rows with one id
_MEMORY = 10_000_000_000  # ns for which an id that was shared is remembered after its last use
_USUAL_LABELS = LabelTable()
_Tracks = TypeVar("_Tracks", bound=Tracks)


class Ids:
    """Blanks the ids that name no object, and tells apart those that are counted per class."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._before: Tracks | None = None
        self._class_ids = False
        self._owners: dict[str, str] = {}  # of an id that classes share: the class that keeps it as it is
        self._placeholders: set[str] = set()  # ids that objects of one class share
        self._pairs: dict[str, int] = {}  # frames in a row in which two objects of one class shared the id
        self._used: dict[str, int] = {}  # ns: when each owned id and each placeholder came last

    def distinct(self, tracks: _Tracks) -> _Tracks:
        """The same objects. An id still repeats where one object was reported twice."""
        if not _PLACEHOLDERS.isdisjoint(tracks.ids):
            tracks = self._renamed(tracks, self._name)
        if self._are_classes(tracks):
            return self._renamed(tracks, lambda *_: "")
        present = set(tracks.ids)
        pairs, self._pairs = self._pairs, {}
        if len(present) < len(tracks):
            self._learn(tracks, pairs)
        self._before = tracks
        for track, used in list(self._used.items()):
            if track in present:
                self._used[track] = tracks.stamp
            elif abs(tracks.stamp - used) > _MEMORY:
                del self._used[track]
                self._owners.pop(track, None)
                self._placeholders.discard(track)
        return tracks if present.isdisjoint(self._used) else self._renamed(tracks, self._name)

    def _are_classes(self, tracks: Tracks) -> bool:
        """Whether each id only repeats its class, as on OAK cameras. It takes two of a class to tell."""
        if not self._class_ids and len(set(tracks.ids)) == len(tracks):
            return False
        named = [row for row, track in enumerate(tracks.ids) if track]
        pairs = {(tracks.ids[row], tracks.labels[row]) for row in named} - set(tracks.class_numbers)
        if any(_USUAL_LABELS.label_of(track) != label for track, label in pairs):
            self._class_ids = False
        elif named and not self._class_ids:
            apart = [tracks.ids[row] for row in _separate(tracks, named[:_MOST_COMPARED])]
            self._class_ids = len(set(apart)) < len(apart)
            if self._class_ids:
                self._health.notes["ids"] = "each id only repeats the object's class, so it counts as blank"
        return self._class_ids

    def _learn(self, tracks: Tracks, pairs: dict[str, int]) -> None:
        rows_of = defaultdict(list)
        for row, track in enumerate(tracks.ids):
            rows_of[track].append(row)
        for track, rows in rows_of.items():
            if not track or len(rows) < 2 or track in self._placeholders:
                continue
            labels = [tracks.labels[row] for row in _separate(tracks, rows[:_MOST_COMPARED])]
            most = max(map(labels.count, labels))
            if most > 1:
                self._pairs[track] = pairs.get(track, 0) + 1
            if max(most, self._pairs.get(track, 0)) >= _CROWD:
                self._placeholders.add(track)
                self._used[track] = tracks.stamp
                self._health.notes["ids"] = f"several objects have the id '{track}', so it counts as blank"
            elif len(set(labels)) > 1 and track not in self._owners:
                self._owners[track] = owner = self._owner(track, labels)
                self._used[track] = tracks.stamp
                other = min(set(labels) - {owner})
                self._health.notes["ids"] = (
                    "the tracker counts ids per class, so where classes share an id, all but the first get "
                    f"their class added to it, as in '{track}/{other}'"
                )

    def _owner(self, track: str, labels: list[str]) -> str:
        """The class that had the id in the frame before, so that its history goes on."""
        before = self._before
        if before is not None and track in before.ids:
            return before.labels[before.ids.index(track)]
        return PEDESTRIAN if PEDESTRIAN in labels else min(labels)

    def _renamed(self, tracks: _Tracks, name: Callable[[str, str], str]) -> _Tracks:
        tracks = replace(tracks, ids=list(map(name, tracks.ids, tracks.labels)))
        if isinstance(tracks, BoxTracks) and tracks.measured is not None:
            return replace(tracks, measured=self._renamed(tracks.measured, name))
        return tracks

    def _name(self, track: str, label: str) -> str:
        if track in _PLACEHOLDERS or track in self._placeholders:
            return ""
        return track if self._owners.get(track, label) == label else f"{track}/{label}"


def with_ids(tracks: _Tracks, ids: list[str]) -> _Tracks:
    """The tracks under these ids. Each 3D box follows its 2D box, and one that has none is left out."""
    if not isinstance(tracks, BoxTracks) or tracks.measured is None:
        return replace(tracks, ids=ids)
    in_order = range(len(ids) * (len(ids) == len(tracks.measured)))
    rows = in_order if tracks.measured_rows is None else tracks.measured_rows.tolist()
    given = dict(zip(rows, ids, strict=False))
    theirs = [track or given.get(row, "") for row, track in enumerate(tracks.measured.ids)]
    measured = replace(tracks.measured, ids=theirs).take([row for row, track in enumerate(theirs) if track])
    return replace(tracks, ids=ids, measured=measured)


def _separate(tracks: Tracks, rows: list[int]) -> list[int]:
    """Those of the rows that are not in the place of an earlier one."""
    if isinstance(tracks, BoxTracks):
        same = overlap(tracks.boxes[rows], tracks.boxes[rows]) > _SAME_BOX
    else:
        assert isinstance(tracks, GroundTracks)
        places = tracks.positions[rows]
        same = np.linalg.norm(places[:, None] - places, axis=2) < _SAME_PLACE
    copies = {later for earlier, later in combinations(range(len(rows)), 2) if same[earlier, later]}
    return [row for at, row in enumerate(rows) if at not in copies]
