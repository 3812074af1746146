"""Where an upright cylinder must stand in order to fill a box, for any mounting of the camera.

Each side of a box is a plane through the camera that touches the body. That gives four linear equations in
the body's position, radius and height. They leave its scale open: a child looks like an adult farther away.
So they are solved for the class's usual height, and `_heights` then finds the scale.
"""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats

# Standard deviations.
_SIDE = 1.5  # px, of one side of a box
_HEIGHT = 0.03  # of the height: gait, and the step between two candidate heights
_RADIUS = 0.3  # of the usual radius
_OVERHANG = (0.2, 0.3)  # mean and deviation of the part that the image's edge cuts off, of the body's extent

_OPTICAL_NORMALS = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])  # left, top, right, bottom
_SAME_AXIS = np.tile(np.eye(2), (2, 2))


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
    normals = np.tile(_OPTICAL_NORMALS, (len(sides), 1, 1))  # (N, 4, 3), pointing into the box
    normals[..., 2] = sides * (-1, -1, 1, 1)
    normals = (normals / np.sqrt(1 + sides * sides)[..., None]) @ rotation.T
    up, level = normals[..., 2], np.hypot(normals[..., 0], normals[..., 1])
    height, radius = sizes[:, 2:], (sizes[:, :1] + sizes[:, 1:2]) / 4
    to_head, to_rim = -np.minimum(up, 0) * height, level * radius  # (N, 4) m from the feet to each plane
    overhang = cut * (np.abs(up) * height + 2 * to_rim)
    angles = np.arctan(sides[:, 2:]) - np.arctan(sides[:, :2])
    distance = np.hypot(height, 2 * radius) / np.maximum(np.hypot(*angles.T), 1e-4)[:, None]

    noise = _HEIGHT**2 * _outer(to_head) + _RADIUS**2 * _outer(to_rim) * _SAME_AXIS
    noise += np.eye(4) * ((_SIDE / focal * distance) ** 2 + (_OVERHANG[1] * overhang) ** 2 + 1e-4)[:, None]
    known = np.stack([to_head - _OVERHANG[0] * overhang, to_rim], -1)
    # In a whitened system, the last of four orthogonal directions is the one that no position can explain.
    system = np.linalg.solve(np.linalg.cholesky(noise), np.concatenate([normals * (1, 1, -1), known], -1))
    basis, triangle = np.linalg.qr(system[..., :3], "complete")
    known = basis.swapaxes(1, 2) @ system[..., 3:]
    inverse = np.linalg.inv(triangle[:, :3] + np.eye(3) * 1e-12)
    solution = inverse @ known[:, :3]
    return BodyFit(
        thin=solution[..., 0],
        per_radius=solution[..., 1],
        covariances=inverse @ inverse.swapaxes(1, 2),
        misfit=known[:, 3],
        whole=~(cut & (np.abs(up) > 0.5)).any(1),
    )


def _outer(values: Floats) -> Floats:
    return values[:, :, None] * values[:, None]
