"""Heatmaps as translucent patches on the ground, coloured by time: red is soon, and blue is late."""

from dataclasses import dataclass
from typing import Protocol

import cv2
import numpy as np

from traj_predictor.core.arrays import Floats, Pixels
from traj_predictor.core.predictions import HeatmapPredictions

_COLUMNS, _ROWS = 72, 48  # of a patch
_FAINTEST = 0.05  # of a map's peak: about the edge of a Gaussian's 95 % region
_OPACITY = 0.8
_DENSE = 0.2  # per m²: a map with a lower peak is drawn fainter
_COARSE = 3  # px between the points at which an image's ground is worked out
_RAINBOW = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[None], cv2.COLORMAP_TURBO)[0, 235:25:-1, ::-1]


@dataclass(frozen=True)
class Patch:
    """All steps of one agent in one level image."""

    pixels: Pixels  # (rows, columns, 4) RGBA
    origin: Floats  # (3,) m: the middle of the first pixel
    axes: Floats  # (2, 2) m: from one column to the next, and from one row to the next

    def points(self, places: Floats) -> Floats:
        """(..., 3) metres, from (..., 2) columns and rows."""
        return self.origin + places @ np.pad(self.axes, ((0, 0), (0, 1)))


class GroundView(Protocol):
    """How an image sees the ground. Both ways give NaN for what is out of sight."""

    def pixels(self, points: Floats) -> Floats:
        """(..., 2) from (..., 3) metres."""

    def ground(self, pixels: Floats, height: float) -> Floats:
        """(..., 2) metres on the level plane at that z, from (..., 2) pixels."""


def heat_patches(predictions: HeatmapPredictions) -> list[Patch]:
    """Wide maps fade far less than their density does, or late steps would not be seen."""
    maps = predictions.maps
    if not len(predictions):
        return []
    heat = (maps.cells / maps.cells.max((2, 3), keepdims=True)).astype(np.float32)
    turns = maps.axes[:, 0] / maps.resolutions[:, :1, None]
    corners = (maps.origins - predictions.positions[:, None, :2]) @ turns.transpose(0, 2, 1)
    x, dx, columns = _resampling(corners[..., 0], maps.resolutions, heat.max(2), _COLUMNS)
    y, dy, rows = _resampling(corners[..., 1], maps.resolutions, heat.max(3), _ROWS)
    heat = rows @ heat @ columns.swapaxes(2, 3)  # (N, T, rows, columns)
    weights = np.square(np.square(heat))
    lateness = np.einsum("ntrc,t->nrc", weights, np.linspace(0, 1, heat.shape[1], dtype=np.float32))
    colours = _RAINBOW[(lateness / (weights.sum(1) + 1e-30) * (len(_RAINBOW) - 1)).astype(int)]
    strength = np.minimum(maps.cells.max((2, 3)) / maps.resolutions**2 / _DENSE, 1).astype(np.float32) ** 0.5
    opacity = 255 * _OPACITY * (np.maximum(heat - _FAINTEST, 0) * strength[..., None, None]).max(1) ** 0.7
    pixels = np.concatenate([colours, opacity[..., None].astype(np.uint8)], -1)
    origins = predictions.positions.astype(float)
    origins[:, :2] += (np.stack([x, y], 1)[:, None] @ turns)[:, 0]
    axes = np.stack([dx, dy], 1)[..., None] * turns
    return [Patch(*parts) for parts in zip(pixels, origins, axes, strict=True)]


def draw_heat(pixels: Pixels, predictions: HeatmapPredictions, view: GroundView) -> None:
    """Blend the heatmaps into a (height, width, 3) RGB image."""
    lattice = np.stack(np.meshgrid(np.linspace(0, _COLUMNS, 13), np.linspace(0, _ROWS, 9)), -1).reshape(-1, 2)
    for patch in heat_patches(predictions):
        seen = view.pixels(patch.points(lattice))
        if not len(seen := seen[np.isfinite(seen).all(1)]):
            continue
        (left, top), (right, bottom) = np.clip([seen.min(0), seen.max(0)], 0, pixels.shape[1::-1]).astype(int)
        region = pixels[top:bottom, left:right]
        if not region.size:
            continue
        x, y = (_coarse(*ends) for ends in ((left, right), (top, bottom)))
        ground = view.ground(np.stack(np.meshgrid(x, y), -1), patch.origin[2])
        places = np.nan_to_num((ground - patch.origin[:2]) @ np.linalg.inv(patch.axes), nan=-9)
        layer = cv2.remap(
            _premultiplied(patch), places.clip(-9, 999).astype(np.float32), None, cv2.INTER_LINEAR
        )
        layer = cv2.resize(layer, region.shape[1::-1])
        clear = cv2.cvtColor(255 - layer[..., 3], cv2.COLOR_GRAY2RGB)
        region[:] = cv2.add(
            cv2.multiply(region, clear, scale=1 / 255), cv2.cvtColor(layer, cv2.COLOR_RGBA2RGB)
        )


def _resampling(
    corners: Floats, resolutions: Floats, heat: Floats, size: int
) -> tuple[Floats, Floats, Floats]:
    """Along one axis of (N, T) maps with (N, T, C) heat: `size` even places that span all that is warm.

    Returns the (N,) first place, the (N,) spacing, and the (N, T, size, C) share of each cell in each place.
    """
    cells = corners[..., None] + (np.arange(heat.shape[2]) + 0.5) * resolutions[..., None]
    reach = np.where(heat > _FAINTEST, resolutions[..., None], -np.inf)
    first, last = (cells - reach).min((1, 2)), (cells + reach).max((1, 2))
    spacing = (last - first) / (size - 1)
    places = first[:, None] + spacing[:, None] * np.arange(size)
    # A cell that is narrower than the spacing must not fall between two places.
    width = np.maximum(resolutions, spacing[:, None])[..., None, None]
    shares = np.maximum(1 - np.abs(places[:, None, :, None] - cells[:, :, None]) / width, 0)
    return first, spacing, (shares / np.maximum(shares.sum(3, keepdims=True), 1)).astype(np.float32)


def _coarse(start: int, end: int) -> Floats:
    """The middles of equal parts of a run of pixels, as `cv2.resize` places them."""
    count = -(-(end - start) // _COARSE)
    return start - 0.5 + (np.arange(count) + 0.5) * (end - start) / count


def _premultiplied(patch: Patch) -> Pixels:
    return np.asarray(cv2.cvtColor(patch.pixels, cv2.COLOR_RGBA2mRGBA), np.uint8)
