"""How an image sees the ground: through a calibrated camera, or through a homography."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import Lens
from traj_predictor.core.poses import inverted, moved

_NEAREST = 0.3  # m in front of the lens


@dataclass(frozen=True)
class LensView:
    """A `GroundView` of a camera whose image is shown at (2,) times its size."""

    lens: Lens
    pose: Floats  # (4, 4) the optical frame in that of the ground
    scale: Floats

    def pixels(self, points: Floats) -> Floats:
        seen = moved(inverted(self.pose), points)
        # What is behind the lens goes far out of the image, on the side where it passes.
        pixels = self.lens.pixels(seen[..., :2] / np.maximum(seen[..., 2:], _NEAREST)) * self.scale
        return pixels if (seen[..., 2] > _NEAREST).any() else pixels * np.nan

    def ground(self, pixels: Floats, height: float) -> Floats:
        rays = self.lens.rays(pixels / self.scale) @ self.pose[:3, :2].T + self.pose[:3, 2]
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = (height - self.pose[2, 3]) / rays[..., 2:]
        return self.pose[:2, 3] + np.where((reach > 0) & np.isfinite(reach), reach, np.nan) * rays[..., :2]


@dataclass(frozen=True)
class PlaneView:
    """A `GroundView` in which height makes no difference."""

    homography: Floats  # (3, 3) from (column, row, 1) to metres; its last row is positive below the horizon

    def pixels(self, points: Floats) -> Floats:
        return _mapped(np.linalg.inv(self.homography), points[..., :2])

    def ground(self, pixels: Floats, height: float) -> Floats:
        return _mapped(self.homography, pixels)


def _mapped(homography: Floats, points: Floats) -> Floats:
    mapped = points @ homography[:, :2].T + homography[:, 2]
    return mapped[..., :2] / np.where(mapped[..., 2:] > 0, mapped[..., 2:], np.nan)
