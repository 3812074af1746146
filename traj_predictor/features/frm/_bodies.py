"""What road users are, and the room that they take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points
from traj_predictor.core.labels import KNOWN_LABELS, UNKNOWN, USUAL_SIZES

KINDS = (*USUAL_SIZES, UNKNOWN)
KIND_SIZES = np.array([USUAL_SIZES.get(kind, (0.6, 0.6))[:2] for kind in KINDS])  # m: length and width
FIXTURES = frozenset(KNOWN_LABELS) - set(USUAL_SIZES)
"""Signs, signals and crosswalks: vehicles drive under or over them."""

_INDICES = {kind: index for index, kind in enumerate(KINDS)}
_MOVING = 1.5  # m/s: slower motion does not tell where a body points


@dataclass(frozen=True)
class Bodies:
    """(...) road users."""

    kinds: Ints  # (...) indices in `KINDS`
    sizes: Floats  # (..., 2) length and width in m
    headings: Points  # (...) complex, of length 1; 0 if unknown

    @staticmethod
    def of(labels: Sequence[str], sizes: Floats, headings: Floats) -> "Bodies":
        """From N labels, (N, 2) sizes that are 0 or NaN if unknown, and (N,) rad that are NaN if unknown."""
        kinds = np.array([_INDICES.get(label, _INDICES[UNKNOWN]) for label in labels], np.intp)
        directions = np.where(np.isnan(headings), 0, np.exp(1j * np.nan_to_num(headings)))
        return Bodies(kinds, np.where(sizes > 0, sizes, KIND_SIZES[kinds]), directions)

    @staticmethod
    def cars(shape: tuple[int, ...]) -> "Bodies":
        """For tracks of which nothing is known."""
        kinds = np.full(shape, _INDICES["car"])
        return Bodies(kinds, KIND_SIZES[kinds], np.zeros(shape, complex))

    def take(self, rows: Ints) -> "Bodies":
        """Those at indices of any shape."""
        return Bodies(self.kinds[rows], self.sizes[rows], self.headings[rows])


def half_extents(sizes: Floats, headings: Points, velocities: Points) -> Floats:
    """(..., 2) m: how far bodies reach along x and y. One with no heading or motion lies along x."""
    facing = np.where(headings != 0, headings, np.where(np.abs(velocities) > _MOVING, velocities, 1))
    facing = facing / np.abs(facing)
    return (np.abs(facing.real)[..., None] * sizes + np.abs(facing.imag)[..., None] * sizes[..., ::-1]) / 2
