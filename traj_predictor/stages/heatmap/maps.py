"""Making and reading maps. Columns count along an agent's yaw, and rows leftwards."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from traj_predictor.core._kernels import Singles4, helper, kernel, unchecked_helper
from traj_predictor.core._scalars import highest
from traj_predictor.core.arrays import Floats, Points, pairs
from traj_predictor.core.heatmaps import Heatmaps

_DEVIATIONS = 7.0  # across the map of a Gaussian
_STILL = 1e-3  # m: a shorter path has no direction


def gaussian_maps(centres: Floats, variances: Floats, yaws: Floats, size: int) -> Heatmaps:
    """Maps of size x size cells around (N, T, 2) points, for (N, T, 2) m² along and across (N,) yaws."""
    deviations = np.sqrt(variances)
    resolutions = deviations.max(-1) * _DEVIATIONS / size
    edges = (np.arange(size + 1) - size / 2) * (resolutions[..., None] / deviations)[..., None]
    shares = np.diff(ndtr(edges)).astype(np.float32)
    shares /= shares.sum(-1, keepdims=True)
    return Heatmaps(centres, resolutions, yaws, shares[:, :, 1, :, None] * shares[:, :, 0, None])


def widened(maps: Heatmaps, variances: Floats) -> Heatmaps:
    """The maps blurred by (N, 2) m² along and across their yaws, on cells that have grown to hold them."""
    size = maps.cells.shape[-1]
    resolutions = np.sqrt(maps.resolutions**2 + variances.max(1, keepdims=True) * (_DEVIATIONS / size) ** 2)
    edges = (np.arange(size + 1) - size / 2)[:, None] * resolutions[..., None, None]
    gaps = edges - (np.arange(size) - (size - 1) / 2) * maps.resolutions[..., None, None]
    # Include the old cells' own width, or the new cells would show stripes.
    deviations = np.sqrt(variances.T[..., None] + maps.resolutions**2 / 12)[..., None, None]
    # The logistic curve approximates the normal CDF, which is ten times slower.
    below = np.tanh((gaps / deviations).astype(np.float32) * np.float32(0.85))
    columns, rows = np.diff(below, axis=-2)
    cells = rows @ maps.cells @ columns.swapaxes(-1, -2)
    return replace(maps, resolutions=resolutions, cells=cells / cells.sum((2, 3), keepdims=True))


def rounded(cells: Floats) -> Floats:
    """(..., H, H) maps averaged over every turn about their middle."""
    offsets = np.arange(cells.shape[-1]) - (cells.shape[-1] - 1) / 2
    rings = np.hypot(offsets, offsets[:, None]).astype(int).ravel()
    members = (rings[:, None] == np.unique(rings)).astype(np.float32)
    return (cells.reshape(-1, len(rings)) @ members @ (members / members.sum(0)).T).reshape(cells.shape)


def peaks(maps: Heatmaps) -> Floats:
    """(N, T, 2) m: the top of a parabola through the logarithms of the likeliest cell and its neighbours."""
    offsets = _peak_offsets(maps.cells) * maps.resolutions * np.exp(1j * maps.yaws)[:, None]
    return maps.centres + pairs(offsets)


@kernel
def _peak_offsets(cells: Singles4) -> Points:
    """(N, T) cells from the middle of each map."""
    offsets, (height, width) = np.empty(cells.shape[:2], np.complex128), cells.shape[2:]
    for agent in range(len(cells)):
        for step in range(cells.shape[1]):
            own = cells[agent, step]
            row, column = divmod(_first_peak(own.ravel()), width)
            x = _top(own[row, max(column - 1, 0)], own[row, column], own[row, min(column + 1, width - 1)])
            y = _top(own[max(row - 1, 0), column], own[row, column], own[min(row + 1, height - 1), column])
            offsets[agent, step] = complex(column + 0.5 + x - width / 2, row + 0.5 + y - height / 2)
    return offsets


@unchecked_helper
def _first_peak(cells: Floats) -> int:
    peak, first = highest(cells), np.int32(len(cells) - 1)
    for cell in range(len(cells)):
        first = min(first, np.int32(cell if cells[cell] == peak else len(cells)))
    return int(first)


@helper
def _top(before: float, middle: float, after: float) -> float:
    """In cells from the middle one."""
    before, middle, after = math.log(before + 1e-30), math.log(middle + 1e-30), math.log(after + 1e-30)
    return (after - before) / max(2 * (2 * middle - before - after), 1e-9)


def yaws_of(travel: Floats, covariances: Floats) -> Floats:
    """(N,) rad: along (N, 2) metres of travel, or for a standing agent, along its (N, 2, 2) covariance."""
    (xx, xy), (_, yy) = covariances.transpose(1, 2, 0)
    moving = np.hypot(*travel.T) > _STILL
    return np.where(moving, np.arctan2(travel[:, 1], travel[:, 0]), np.arctan2(2 * xy, xx - yy) / 2)


def variances_along(covariances: Floats, yaws: Floats) -> Floats:
    """(N, 2) m² along and across (N,) yaws, from (N, 2, 2) covariances."""
    cos, sin = np.cos(yaws), np.sin(yaws)
    axes = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
    return np.maximum(((axes @ covariances) * axes).sum(-1), 0)
