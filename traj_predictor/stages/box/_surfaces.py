"""Which of the surfaces that depth shows in a box is the object's own.

A box also holds floor, background, and whatever stands in front. Those go on beside the box, or belong to
another box, or would give the object a size or a place that its geometry speaks against.
"""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.camera import Lens
from traj_predictor.core.poses import moved


def _grid(columns: Floats, rows: Floats) -> Floats:
    return np.stack(np.meshgrid(columns, rows), -1).reshape(-1, 2)


# Where depth is sampled, in shares of a box: within it, and then on its left, on its right and above it.
_INSIDE = _grid(np.linspace(0.1, 0.9, 9), np.linspace(0.05, 0.85, 10))
_ROWS = np.linspace(0.05, 0.75, 5)
_BESIDE = [_grid(np.array(columns), _ROWS) for columns in ((-0.35, -0.18), (1.18, 1.35))]
_ABOVE = _grid(np.linspace(0.1, 0.9, 5), np.array([-0.15, -0.08]))
_PLACES = np.vstack([_INSIDE, *_BESIDE, _ABOVE])
_WEIGHTS = np.exp(-0.5 * ((_INSIDE[:, 0] - 0.5) / 0.25) ** 2) * (
    1.3 - _INSIDE[:, 1]
)  # a head is seldom hidden
_WEIGHTS = (_WEIGHTS / _WEIGHTS.sum()).astype(np.float32)

_FLOOR = 0.12  # m: lower points are the ground's
_THICKNESS = 0.12  # m by which a surface's ranges scatter, beyond its noise and half its object's size
_GOES_ON = 0.97  # share of a surface's claim that is lost if it is all around the box
_LEAST_CLAIM = 0.035
_FARTHEST = 1e3  # m


@dataclass(frozen=True)
class Samples:
    """Depth in and around N boxes."""

    pixels: Floats  # (N, P, 2)
    ranges: Floats  # (N, P) m along the ground from the camera; NaN for a hole, infinite for the floor

    @classmethod
    def of(
        cls,
        depth: Floats,
        boxes: Floats,
        picture: tuple[int, int],
        lens: Lens,
        mounting: Floats,
        elevation: float | None,
    ) -> "Samples":
        """From (height, width) metres, and (N, 4) corners in a picture that may have another resolution.

        `mounting` (4, 4) is the optical frame in a level one, and `elevation` its height in metres.
        """
        pixels = boxes[:, None, :2] + _PLACES * (boxes[:, None, 2:] - boxes[:, None, :2])
        cells = np.floor(pixels / picture * depth.shape[::-1]).astype(int)
        within = ((cells >= 0) & (cells < depth.shape[::-1])).all(2)
        z = depth[cells[..., 1] * within, cells[..., 0] * within]
        z = np.where(within & (z > 0) & (z < _FARTHEST), z, np.nan)[..., None]
        points = moved(mounting, np.concatenate([lens.rays(pixels) * z, z], 2)) - mounting[:3, 3]
        ranges = np.hypot(points[..., 0], points[..., 1])
        if elevation is not None:
            ranges[points[..., 2] < _FLOOR - elevation] = np.inf
        return cls(pixels, ranges.astype(np.float32))

    @property
    def candidates(self) -> Floats:
        """(N, C) m: each sample within a box proposes a surface."""
        return self.ranges[:, : len(_INSIDE) : 2]


def own_surfaces(samples: Samples, boxes: Floats, plausible: Floats, insets: Floats, noise: float) -> Floats:
    """(N,) m: the range of each object's near side, or NaN if no surface can be trusted to be that.

    `plausible` (N, C) is from 0 to 1 for each of the candidates. `insets` (N,) are metres from an object's
    near side to its middle, and `noise` is the depth's standard deviation at 1 m.
    """
    candidates, count = samples.candidates, len(_INSIDE)
    with np.errstate(invalid="ignore"):  # the floor is at infinity
        reach = (_THICKNESS + insets[:, None] / 2 + 2 * noise * candidates**2).astype(np.float32)
        near = np.abs(samples.ranges[:, None] - candidates[..., None]) < reach[..., None]  # (N, C, P)
    x, y = samples.pixels[..., :1], samples.pixels[..., 1:]
    left, top, right, bottom = boxes.T
    in_others = (x > left) & (x < right) & (y > top) & (y < bottom) & ~np.eye(len(boxes), dtype=bool)[:, None]
    # A neighbour at the same range is no sign of a wall.
    around = np.isfinite(samples.ranges[:, count:]) & ~in_others[:, count:].any(2)
    around |= np.isinf(samples.ranges[:, count:])
    goes_on = (near[..., count:] & around[:, None]).sum(2) / np.maximum(around.sum(1, keepdims=True), 1)
    merit = plausible * (1 - _GOES_ON * goes_on) ** 2

    def chosen(usable: Bools) -> Floats:
        members = near[..., :count] & usable[:, None]
        weights = _WEIGHTS * usable
        claims = merit * (members @ _WEIGHTS) / np.maximum(weights.sum(1, keepdims=True), 0.3)
        best = members[np.arange(len(boxes)), claims.argmax(1)] * _WEIGHTS
        means = (np.where(best > 0, samples.ranges[:, :count], 0) * best).sum(1) / (best.sum(1) + 1e-9)
        return np.where(claims.max(1) > _LEAST_CLAIM, means, np.nan)

    first = chosen(np.ones((len(boxes), count), bool))
    # Of two boxes that show one surface, it belongs to that which reaches lower: that object is in front.
    nearness = bottom + 0.1 * (bottom - top)  # the image's edge may cut both
    in_front = in_others[:, :count] & (nearness > nearness[:, None])[:, None]
    theirs = in_front & (samples.ranges[:, :count, None] < first + 2 * _THICKNESS + insets)
    return chosen(~theirs.any(2)) if theirs.any() else first
