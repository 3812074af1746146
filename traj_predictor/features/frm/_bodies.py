"""What road users are, and the room that they take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import helper
from traj_predictor.core._scalars import direction, norm
from traj_predictor.core.arrays import Floats, Ints, Points, axes_of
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
        return Bodies(kinds, np.where(sizes > 0, sizes, KIND_SIZES[kinds]), axes_of(headings))

    @staticmethod
    def cars(shape: tuple[int, ...]) -> "Bodies":
        """For tracks of which nothing is known."""
        kinds = np.full(shape, _INDICES["car"])
        return Bodies(kinds, KIND_SIZES[kinds], np.zeros(shape, complex))

    def take(self, rows: Ints) -> "Bodies":
        """Those at indices of any shape."""
        return Bodies(self.kinds[rows], self.sizes[rows], self.headings[rows])


@helper
def half_extent(size: complex, heading: complex, velocity: complex) -> complex:
    """How far a body of length + i width reaches along x + i y. With no heading or motion it lies along x."""
    ahead = direction(heading if heading else velocity if norm(velocity) > _MOVING else 1 + 0j)
    cos, sin = abs(ahead.real), abs(ahead.imag)
    return complex(cos * size.real + sin * size.imag, cos * size.imag + sin * size.real) * 0.5
