"""Checks of the tracks' classes: are they known, and can an object of that size belong to its class?"""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

import numpy as np

from traj_predictor.core._kernels import Floats2, kernel
from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.health import Health
from traj_predictor.core.labels import KNOWN_LABELS, PEDESTRIAN, UNKNOWN
from traj_predictor.core.tracks import BoxTracks, GroundTracks, Tracks

# In metres: the least and the most of a 3D box's longest side, and of its second longest. Trackers differ
# in the order of the sides, and a sensor may see only a part of an object, so the ranges are wide.
_SIDES = {
    PEDESTRIAN: (0.25, 2.8, 0.0, 1.6),
    "cyclist": (0.4, 3.3, 0.0, 2.4),
    "motorcycle": (0.4, 3.6, 0.0, 2.4),
    "car": (1.2, 25.0, 0.9, 5.0),
    "truck": (1.5, 60.0, 0.9, 6.0),
    "bus": (2.0, 300.0, 0.9, 6.0),
}
_ANY_SIDES = (0.0, np.inf, 0.0, np.inf)
_IMPOSSIBLE = 3.0  # times the most of the longest side
_PERSON_SIDES = (1.2, 0.9)  # m: a person's longest side is above the first, and the next below the second
_UPRIGHT, _WIDE = 1.8, 0.9  # height over width of a box: above the first a person's, below the second not
_VEHICLES = ("car", "truck", "bus")
_EDGE = 2.0  # px: a box this near the image's edge may be cut by it

_LEAST_FRAMES = 8  # of evidence
_MEMORY = 0.99  # share of the evidence that is kept from one frame of a class to the next
_MOST_WRONG = 0.85  # share of a class's objects
_MOST_NAMED = 8  # unknown classes
_KNOWN = frozenset(KNOWN_LABELS)
# Beside known classes, these need no setting: a lidar's tracker reports every bush, and KITTI has the others.
_LEFT_OVER = frozenset((UNKNOWN, "misc", "sitting_person"))


class ClassChecks:
    """One odd object is a tracker's ordinary error, so a class is doubted only if nearly all of it is odd."""

    def __init__(self, health: Health, declared: Collection[str] = ()) -> None:
        """`declared` are the user's own classes."""
        self._health, self._known = health, _KNOWN.union(declared)
        self._seen: set[str] = set()  # known classes
        self._unknown: set[str] = set()
        self._evidence: dict[str, tuple[float, float]] = {}  # by class: frames, and those with odd objects

    def note_unknown(self, tracks: Tracks) -> None:
        """Name the classes that no model knows."""
        labels, in_metres = set(tracks.labels), isinstance(tracks, GroundTracks)
        self._seen |= labels & self._known
        unknown = (
            self._unknown | (labels - self._known) if len(self._unknown) < _MOST_NAMED else self._unknown
        )
        if in_metres and self._seen:
            unknown = unknown - _LEFT_OVER
        if unknown == self._unknown:
            return
        self._unknown = unknown
        if not unknown:
            self._health.notes.pop("labels", None)
            return
        self._health.notes["labels"] = (
            f"unknown classes ({', '.join(sorted(unknown)[:_MOST_NAMED])}) get the Kalman filter"
            f"{'' if in_metres else ', and their boxes are not lifted'}: if they are people, add their names "
            f"to labels.pedestrian{', or set labels.numbering' if any(map(str.isdigit, unknown)) else ''}. "
            + (
                "labels.default names the class of unknown ones"
                if UNKNOWN in unknown
                else "Else see labels.classes"
            )
        )

    def sized(self, tracks: GroundTracks) -> GroundTracks:
        """The tracks without the sizes that nothing of their class can have."""
        if not tracks.extents.any():
            return tracks
        limits = _limits_of(tuple(tracks.labels))
        second, longest, odd = _odd_sizes(tracks.extents, limits)
        if self._may_be_people(tracks):
            cyclists = np.array(tracks.labels) == "cyclist"
            odd |= cyclists & (longest > _PERSON_SIDES[0]) & (second < _PERSON_SIDES[1])
        impossible = longest > _IMPOSSIBLE * limits[:, 1]
        if (row := self._doubted(tracks, (longest > 0) & ~impossible, odd)) is not None:
            self._report(tracks, row, f"measure about {_in_words(tracks.extents[row])} m")
        if not impossible.any():
            return tracks
        row = int(impossible.argmax())
        self._health.report(
            "object_size",
            f"ignored the size of a {tracks.labels[row]} of {_in_words(tracks.extents[row])} m, whose "
            "position may be wrong too: publish 3D boxes in metres, and check their classes",
            int(impossible.sum()),
        )
        extents = np.where(impossible[:, None], 0.0, tracks.extents)
        positions = tracks.positions.copy()
        if tracks.from_centres:
            positions[impossible, 2] += tracks.extents[impossible, 2] / 2
        return replace(tracks, extents=extents, positions=positions)

    def check_shapes(self, tracks: BoxTracks, image_size: tuple[int, int]) -> None:
        """Of classes that came as numbers. A name cannot be misread, and a box's shape says little."""
        if not tracks.class_numbers:
            return
        boxes, labels = tracks.boxes, np.array(tracks.labels)
        numbered = {label for _, label in tracks.class_numbers}
        tallness = (boxes[:, 3] - boxes[:, 1]) / (boxes[:, 2] - boxes[:, 0])
        odd = np.zeros(len(tracks), bool)
        for label in numbered:
            if label == PEDESTRIAN:
                odd |= (labels == label) & (tallness < _WIDE)
            elif label in _VEHICLES or (label == "cyclist" and self._may_be_people(tracks)):
                odd |= (labels == label) & (tallness > _UPRIGHT)
        whole = ((boxes[:, :2] > _EDGE) & (boxes[:, 2:] < np.subtract(image_size, _EDGE))).all(1)
        if (row := self._doubted(tracks, np.asarray(whole), odd)) is not None:
            self._report(tracks, row, f"have boxes about {tallness[row]:.1f} times as tall as wide")

    def _may_be_people(self, tracks: Tracks) -> bool:
        """From behind, a cyclist has a person's shape. But a detector of COCO also reports the rider."""
        return PEDESTRIAN not in self._seen and any(label == "cyclist" for _, label in tracks.class_numbers)

    def _doubted(self, tracks: Tracks, judged: Bools, odd: Bools) -> int | None:
        """Add a frame's evidence. Gives the row of an odd object, if nearly all of its class have been."""
        rows: dict[str, list[int]] = {}
        for row in np.flatnonzero(judged).tolist():
            rows.setdefault(tracks.labels[row], []).append(row)
        doubted, is_odd = None, odd.tolist()
        for label in sorted(rows.keys() & _SIDES.keys()):
            wrong = [row for row in rows[label] if is_odd[row]]
            frames, odd_frames = self._evidence.get(label, (0.0, 0.0))
            frames, odd_frames = _MEMORY * frames + 1, _MEMORY * odd_frames + len(wrong) / len(rows[label])
            self._evidence[label] = frames, odd_frames
            if wrong and frames >= _LEAST_FRAMES and odd_frames > _MOST_WRONG * frames:
                doubted = wrong[0]
        return doubted

    def _report(self, tracks: Tracks, row: int, size: str) -> None:
        label = tracks.labels[row]
        number = next((number for number, read in tracks.class_numbers if read == label), None)
        if number is None:
            advice = f"objects of the class {label} {size}: check the tracker's units and the labels settings"
        else:
            fix = "labels.numbering to coco_from_1" if number == "1" else "labels.numbering"
            advice = (
                f"the class {number} is read as {label}, but its objects {size}: if the detector numbers its "
                f"classes otherwise, set {fix}, or put its numbers in labels.pedestrian and the like"
            )
        self._health.report("class_size", advice)


def _in_words(extents: Floats) -> str:
    return " x ".join(f"{side:.3g}" for side in extents)


@lru_cache(maxsize=4)  # most frames have the labels of the one before
def _limits_of(labels: tuple[str, ...]) -> Floats:
    return np.array([_SIDES.get(label, _ANY_SIDES) for label in labels], float)


@kernel
def _odd_sizes(extents: Floats2, limits: Floats2) -> tuple[Floats, Floats, Bools]:
    """The (N,) second and longest sides of (N, 3) extents, and whether they break their (N, 4) limits."""
    second, longest, odd = np.empty(len(extents)), np.empty(len(extents)), np.empty(len(extents), np.bool_)
    for row, own in enumerate(extents):
        x, y, z, limit = abs(own[0]), abs(own[1]), abs(own[2]), limits[row]
        shortest, second[row], longest[row] = min(x, y, z), max(min(x, y), min(max(x, y), z)), max(x, y, z)
        if math.isnan(x + y + z):
            shortest = second[row] = longest[row] = math.nan
        # A tracker of points sends zeros, or a cube.
        small = (longest[row] < limit[0] or second[row] < limit[2]) and 0 < shortest < longest[row]
        odd[row] = small or longest[row] > limit[1] or second[row] > limit[3]
    return second, longest, odd
