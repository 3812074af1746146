"""The outlines of the robot and of the agents on the ground, and the gaps between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from traj_predictor.core.arrays import Floats, Points
from traj_predictor.core.errors import InputError
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES

_LARGEST = 50.0  # m: a longer side is a tracker's fault
_CORNER = 0.1  # m: the radius of a vehicle's corners
_USUAL = np.array(list(USUAL_SIZES.values()))[:, :2]
_ROWS = {label: row for row, label in enumerate(USUAL_SIZES)}


def body_sizes(labels: list[str], extents: Floats) -> Floats:
    """(N, 2) m: length and width, which are the class's usual ones where the (N, 3) extents give none."""
    usual, given = _USUAL.take([_ROWS.get(label, _ROWS[PEDESTRIAN]) for label in labels], 0), extents[:, :2]
    return np.where((given > 0) & (given <= _LARGEST), given, usual)


def body_outlines(labels: list[str], extents: Floats) -> tuple[Points, Floats]:
    """(N,) rectangles with round corners, in metres: a corner's centre in the body's frame, and its radius.

    A person is a disc.
    """
    length, width = body_sizes(labels, extents).T / 2
    people = np.array([label == PEDESTRIAN for label in labels], bool)
    radii = np.where(people, (length + width) / 2, np.minimum(np.minimum(length, width), _CORNER))
    return (length - radii + 1j * (width - radii)) * ~people, radii


@dataclass(frozen=True)
class Footprint:
    """The robot in its own frame: a disc, or a convex polygon."""

    corners: Points  # (V,) m, anticlockwise; a disc has one, its centre
    radius: float  # m; 0 for a polygon

    @classmethod
    def of(cls, radius: float, polygon: tuple[float, ...]) -> "Footprint":
        """The convex hull of x, y, x, y, ... in metres, or without those a disc."""
        if not polygon:
            return cls(np.zeros(1, complex), radius)
        try:
            points = np.reshape(polygon, (-1, 2))
            return cls(points[ConvexHull(points).vertices] @ (1, 1j), 0.0)
        except (ValueError, QhullError):
            raise InputError(
                "risk.footprint takes x and y of three or more corners that are not in one line, "
                "such as [0.4, 0.3, -0.4, 0.3, -0.4, -0.3, 0.4, -0.3]"
            ) from None

    @property
    def is_disc(self) -> bool:
        """Whether its heading does not matter."""
        return len(self.corners) == 1

    @cached_property
    def reach(self) -> float:
        """The metres from the frame's origin to the farthest point."""
        return float(np.abs(self.corners).max()) + self.radius

    @cached_property
    def half_width(self) -> float:
        """Across its x axis, in metres."""
        return float(np.ptp(self.corners.imag)) / 2 + self.radius

    def gaps(self, offsets: Points, turns: Points, cores: Points, radii: Floats) -> Floats:
        """(K, P) m between the robot and P bodies at K places each; negative where they overlap.

        The (K, P) offsets lead from the robot's origin to the body's middle, along the body's axes. The (P,)
        turns are the robot's heading in those axes. For `cores` and `radii`, see `body_outlines`.
        """
        kind, x, y = offsets.real.dtype, offsets.real, offsets.imag
        radii = (radii + self.radius).astype(kind)
        if self.is_disc and not cores.any():
            return np.sqrt(x * x + y * y) - radii
        corners = (self.corners[:, None] * turns).astype(offsets.dtype)
        along, across = (
            np.maximum(place - own.max(0), own.min(0) - place) - half.astype(kind)
            for place, own, half in ((x, corners.real, cores.real), (y, corners.imag, cores.imag))
        )
        # That is the robot's bounding box along the body's axes. Each of its own sides may show a wider gap.
        outside = np.sqrt(np.maximum(along, 0) ** 2 + np.maximum(across, 0) ** 2)
        gaps = outside + np.minimum(np.maximum(along, across), 0)
        square = not cores.any() and np.abs(turns - 1).max(initial=0) < 1e-5
        for normal, distance in self._sides:
            if square and abs(normal.real * normal.imag) < 1e-9:  # a side of that box
                continue
            axis = (normal * turns).astype(offsets.dtype)
            reach = distance + np.abs(axis.real) * cores.real + np.abs(axis.imag) * cores.imag
            gaps = np.maximum(gaps, x * axis.real + y * axis.imag - reach.astype(kind))
        return gaps - radii

    @cached_property
    def _sides(self) -> list[tuple[complex, float]]:
        """Each side's outward normal, and its distance from the origin in metres."""
        if self.is_disc:
            return []
        edges = np.roll(self.corners, -1) - self.corners
        normals = -1j * edges / np.abs(edges)
        return list(zip(normals.tolist(), (self.corners * normals.conj()).real.tolist(), strict=True))
