"""What a tracker reports at one moment."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from traj_predictor.core._rows import rows_of
from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.poses import moved, yaw_of

_UPRIGHT = 0.7  # least cosine of a frame's tilt for it to count as level
_Tracks = TypeVar("_Tracks", bound="Tracks")


@dataclass(frozen=True)
class Tracks:
    """N tracked objects. Every list and array has one entry per object."""

    stamp: int  # ns
    frame: str
    ids: list[str]
    labels: list[str]
    scores: Floats  # (N,)
    # The classes that the tracker gave as numbers, each with our label for it.
    class_numbers: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)
    # What was wrong with the message, for the stage to report: each fault's name and advice.
    faults: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)

    def __len__(self) -> int:
        return len(self.ids)

    def take(self: _Tracks, rows: Ints | Sequence[int]) -> _Tracks:
        """The objects at these indices."""
        return rows_of(self, rows)


@dataclass(frozen=True)
class BoxTracks(Tracks):
    """Objects in a camera's image. `frame` is its optical frame."""

    boxes: Floats  # (N, 4) corners in pixels
    picture: tuple[int, int] | None = None  # width and height in pixels, if the tracker says
    masks: list[Floats] | None = None  # each (P, 2): an outline in pixels; P is 0 where there is none
    measured: "GroundTracks | None" = None  # those of the objects that the tracker also places in metres
    measured_rows: Ints | None = None  # (N,) each box's index in `measured`; -1 if it has none


@dataclass(frozen=True)
class GroundTracks(Tracks):
    """Objects in metres, in `frame`."""

    positions: Floats  # (N, 3) float64, the middle of the footprint
    headings: Floats  # (N,) rad from x towards y; NaN if unknown
    extents: Floats  # (N, 3) length, width and height
    covariances: Floats  # (N, 2, 2) of x and y in m²; zero if unknown
    velocities: Floats  # (N, 2) over the ground, along the frame's x and y, in m/s; NaN if unknown
    from_centres: bool = False  # the positions were lowered from box centres along z, which may not be up
    source: str = ""  # their topic, if the scene has several
    # (N, 2) m by which each moved since the last frame only because another source now places it.
    shifts: Floats | None = None

    @property
    def packed_covariances(self) -> Floats:
        """(N, 3): xx, xy and yy in m²."""
        return self.covariances[:, [0, 0, 1], [0, 1, 1]]

    def moved(self, pose: Floats, frame: str) -> "GroundTracks":
        """The same objects in another frame, through the (4, 4) pose of this frame in that one."""
        if pose[2, 2] < _UPRIGHT:
            # The x and y of such a frame, such as an optical one, do not describe motion on the ground.
            to_centre = np.array([0, 0, 0.5 * self.from_centres])
            extents = self._upright_extents(int(np.abs(pose[2, :3]).argmax()))
            return replace(
                self,
                frame=frame,
                positions=moved(pose, self.positions + self.extents * to_centre) - extents * to_centre,
                extents=extents,
                headings=self.headings * np.nan,
                covariances=self.covariances * 0,
                velocities=self.velocities * np.nan,
            )
        turn = pose[:2, :2]
        return replace(
            self,
            frame=frame,
            positions=moved(pose, self.positions),
            headings=self.headings + yaw_of(pose),
            covariances=turn @ self.covariances @ turn.T,
            velocities=self.velocities @ turn.T,
        )

    def _upright_extents(self, up: int) -> Floats:
        """(N, 3) for a frame whose axis `up` is vertical.

        Some trackers give sizes along that frame's axes, and others length, width and height. The class's
        usual height tells which.
        """
        if up == 2 or not self.from_centres:
            return self.extents
        usual = np.array([USUAL_SIZES.get(label, (np.nan,))[-1] for label in self.labels])
        along_axes = np.abs(self.extents[:, up] - usual) < np.abs(self.extents[:, 2] - usual)
        footprints = np.sort(np.delete(self.extents, up, 1))[:, ::-1]
        return np.where(along_axes[:, None], np.column_stack([footprints, self.extents[:, up]]), self.extents)

    def overridden_by(self, better: "GroundTracks") -> "GroundTracks":
        """The objects of `better`, which has the same frame, and those of these whose id it lacks."""
        known = set(better.ids)
        return self.take([row for row, track in enumerate(self.ids) if track not in known]).joined(better)

    def joined(self, *others: "GroundTracks") -> "GroundTracks":
        """These objects, and then those of others in the same frame."""
        joined: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                joined[name] = np.concatenate([value, *(getattr(each, name) for each in others)])
            elif isinstance(value, list):
                joined[name] = value + [entry for each in others for entry in getattr(each, name)]
        return replace(self, **joined)
