"""Where an upright cylinder must stand in order to fill a box, for any mounting of the camera.

Each side of a box is a plane through the camera that touches the body. That gives four linear equations in
the body's position, radius and height. They leave its scale open: a child looks like an adult farther away.
So they are solved for the class's usual height, and `_heights` then finds the scale.
"""

import math
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import Bools2, Floats2, allocating_helper, helper, kernel
from traj_predictor.core._scalars import add_to, copy_to, eliminate, norm, put, scale
from traj_predictor.core.arrays import Bools, Floats

# Standard deviations.
_SIDE = 1.5  # px, of one side of a box
_HEIGHT = 0.03  # of the height: gait, and the step between two candidate heights
_RADIUS = 0.3  # of the usual radius
_OVERHANG = (0.2, 0.3)  # mean and deviation of the part that the image's edge cuts off, of the body's extent


@dataclass(frozen=True)
class BodyFit:
    """N bodies of the usual height.

    A solution is the body's x and y from the camera, and the camera's height above its feet, in metres along
    the vehicle's axes. It is linear in the body's radius.
    """

    thin: Floats  # (N, 3) the solution for a radius of zero
    per_radius: Floats  # (N, 3) its change for each usual radius
    covariances: Floats  # (N, 3, 3)
    misfit: Floats  # (N, 2) likewise in two parts: the box's shape against the body's, in deviations
    whole: Bools  # (N,) the image's edge cuts off neither head nor feet


def fit_bodies(sides: Floats, cut: Bools, sizes: Floats, rotation: Floats, focal: float) -> BodyFit:
    """From (N, 4) sides as rays, whether the image's edge cuts each, and (N, 3) usual sizes in metres.

    `rotation` (3, 3) takes the optical frame to the vehicle's. `focal` is in pixels.
    """
    solutions, misfit, whole = _fitted(sides, cut, sizes, rotation, _SIDE / focal)
    inverse = solutions[..., 2:]
    return BodyFit(solutions[..., 0], solutions[..., 1], inverse @ inverse.swapaxes(1, 2), misfit, whole)


@kernel
def _fitted(
    sides: Floats2, cut: Bools2, sizes: Floats2, rotation: Floats2, blur: float
) -> tuple[Floats, Floats, Bools]:
    """(N, 3, 5): `thin`, `per_radius` and the covariance's root; `misfit` and `whole`. `blur` is in rad."""
    solutions, misfit, whole = (
        np.empty((len(sides), 3, 5)),
        np.empty((len(sides), 2)),
        np.empty(len(sides), np.bool_),
    )
    system, noise, triangle = np.empty((4, 5)), np.empty((4, 4)), np.empty((3, 8))
    for row in range(len(sides)):
        whole[row] = _fill_equations(system, noise, sides[row], cut[row], sizes[row], rotation, blur)
        _whiten(system, noise)
        _triangulate(system, triangle)
        eliminate(triangle)
        for axis in range(3):
            copy_to(solutions[row, axis], triangle[axis, 3:])
        # What is left of the two known columns lies along the one direction that no position can explain.
        first, second = math.sqrt(_product(system, 3, 3)), math.sqrt(_product(system, 4, 4))
        misfit[row, 0], misfit[row, 1] = math.copysign(first, _product(system, 3, 4)), second
    return solutions, misfit, whole


@allocating_helper
def _fill_equations(
    system: Floats, noise: Floats, sides: Floats, cut: Bools, size: Floats, rotation: Floats, blur: float
) -> bool:
    """One row for each side: three factors and two known parts; and their covariance. Gives `whole`."""
    height, radius, whole = size[2], (size[0] + size[1]) / 4, True
    angles = complex(math.atan(sides[2]) - math.atan(sides[0]), math.atan(sides[3]) - math.atan(sides[1]))
    distance = norm(complex(height, 2 * radius)) / max(norm(angles), 1e-4)
    to_head, to_rim, alone = np.empty(4), np.empty(4), np.empty(4)  # m from the feet to each plane
    for side, ray in enumerate(sides):
        inwards = (1 if side < 2 else -1) / math.sqrt(1 + ray * ray)
        for axis in range(3):  # the plane's normal
            system[side, axis] = inwards * (rotation[axis, side % 2] - ray * rotation[axis, 2])
        up = system[side, 2]
        to_head[side], to_rim[side] = (
            max(-up, 0.0) * height,
            norm(complex(system[side, 0], system[side, 1])) * radius,
        )
        overhang = cut[side] * (abs(up) * height + 2 * to_rim[side])
        put(system[side], 2, (-up, to_head[side] - _OVERHANG[0] * overhang, to_rim[side]))
        alone[side] = (blur * distance) ** 2 + (_OVERHANG[1] * overhang) ** 2 + 1e-4
        whole = whole and not (cut[side] and abs(up) > 0.5)
    for side in range(4):
        for other in range(4):
            noise[side, other] = _HEIGHT**2 * to_head[side] * to_head[other] + alone[side] * (side == other)
            noise[side, other] += _RADIUS**2 * to_rim[side] * to_rim[other] * (side % 2 == other % 2)
    return whole


@helper
def _whiten(system: Floats, noise: Floats) -> None:
    """Make the equations' errors independent and of size 1, by Cholesky's method."""
    for pivot in range(len(system)):
        for row in range(pivot + 1, len(system)):
            share = -noise[row, pivot] / noise[pivot, pivot]
            add_to(system[row], system[pivot], share)
            add_to(noise[row], noise[pivot], share)
        scale(system[pivot], 1 / math.sqrt(noise[pivot, pivot]))


@helper
def _triangulate(system: Floats, triangle: Floats) -> None:
    """Gram and Schmidt's method on the first three columns. An identity follows the (3, 5) result."""
    triangle.fill(0)
    for pivot in range(3):
        length = math.sqrt(_product(system, pivot, pivot)) + 1e-12
        triangle[pivot, pivot], triangle[pivot, 5 + pivot] = length, 1
        for column in range(pivot + 1, 5):
            triangle[pivot, column] = _product(system, pivot, column) / length
            add_to(system[:, column], system[:, pivot], -triangle[pivot, column] / length)


@helper
def _product(system: Floats, first: int, second: int) -> float:
    """Of two columns."""
    whole = 0.0
    for row in range(len(system)):
        whole += system[row, first] * system[row, second]
    return whole
