"""Names for array types. Shape, unit and frame are given where an array is declared."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Quoted, since NumPy 1.21 cannot subscript its scalar types.
Floats: TypeAlias = NDArray["np.floating[Any]"]
Ints: TypeAlias = NDArray["np.integer[Any]"]
Points: TypeAlias = NDArray[Any]
"""Complex numbers x + iy: places, velocities or directions on the ground, so that a turn is a product."""
Bools = NDArray[np.bool_]
Pixels = NDArray[np.uint8]
Tensors = dict[str, Floats]
"""The named inputs or outputs of a graph: float32, with one row per agent."""


def pairs(points: Points) -> Floats:
    """(..., 2) x and y of (...) complex points."""
    return np.ascontiguousarray(points)[..., None].view(points.real.dtype)


def as_points(values: Floats) -> Points:
    """(...) complex points of (..., 2) x and y, which share their memory where they can."""
    return np.ascontiguousarray(values, float).view(complex)[..., 0]


def axes_of(headings: Floats) -> Points:
    """(...) vectors of length 1 at (...) angles in rad; 0 where the angle is NaN."""
    axes = np.exp(1j * np.asarray(headings))
    return np.where(axes == axes, axes, 0)
