"""Heatmaps to and from our message, and occupancy as a nav_msgs/OccupancyGrid."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from traj_predictor.core._kernels import Singles2, kernel, unchecked_helper
from traj_predictor.core._scalars import EXPONENT_BIAS, MANTISSA_BITS, clipped, highest
from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import MessageError
from traj_predictor.core.heatmaps import Heatmaps, Occupancy
from traj_predictor.core.predictions import HeatmapPredictions
from traj_predictor.io.fields import Outgoing, flat, header, shaped
from traj_predictor.io.prediction_messages import ground_fields, read_ground_fields

HEATMAPS = "traj_predictor/msg/HeatmapArray"
OCCUPANCY_GRID = "nav_msgs/msg/OccupancyGrid"

_CODES_PER_E = 20  # so a byte keeps a cell within 2.5 %, down to 3e-6 of the peak
_WEIGHTS = np.append(0, np.exp((np.arange(1, 256) - 255) / _CODES_PER_E))
# A float32 is a power of two times a number from 1 to 2. This polynomial gives that number's share of a code.
_MANTISSAS = np.linspace(1, 2, 65)
_POLYNOMIAL = tuple(np.polyfit(_MANTISSAS, 255.5 + _CODES_PER_E * np.log(_MANTISSAS), 4).astype(np.float32))
_CODES_PER_OCTAVE = np.float32(_CODES_PER_E * math.log(2))


def read_heatmaps(message: Any) -> HeatmapPredictions:
    """A HeatmapArray as NumPy arrays, with the origin added and each map summing to one."""
    count, steps, height, width = len(message.ids), message.step_count, message.map_height, message.map_width
    fields, codes = read_ground_fields(message), np.asarray(message.cells, np.uint8)
    if codes.size != count * steps * height * width:
        raise MessageError(f"cells has {codes.size} values, not {count} x {steps} x {height} x {width}")
    weights = _WEIGHTS[codes].reshape(count, steps, height, width)
    if not (totals := weights.sum((2, 3), keepdims=True)).all():
        raise MessageError("one of its maps is empty")
    corners = shaped(message, "map_origins", count, steps, 2) + shaped(message, "origin", 3)[:2]
    resolutions, yaws = shaped(message, "map_resolutions", count, steps), shaped(message, "map_yaws", count)
    maps = Heatmaps(corners, resolutions, yaws, weights / totals)
    return HeatmapPredictions(
        **fields,
        maps=replace(maps, centres=2 * corners - maps.origins),
        variances=shaped(message, "variances", count, steps),
    )


def heatmaps_message(predictions: HeatmapPredictions) -> Outgoing:
    """A HeatmapArray."""
    maps, fields = predictions.maps, ground_fields(predictions)
    fields |= {
        "variances": flat(predictions.variances),
        "map_height": maps.cells.shape[2],
        "map_width": maps.cells.shape[3],
        "map_origins": flat(maps.origins - fields["origin"][:2]),
        "map_yaws": flat(maps.yaws),
        "map_resolutions": flat(maps.resolutions),
        "cells": _codes(maps.cells.reshape(-1, math.prod(maps.cells.shape[2:]))),
    }
    return Outgoing(HEATMAPS, fields)


def occupancy_message(occupancy: Occupancy) -> Outgoing:
    """An OccupancyGrid in percent."""
    stamped = header(occupancy.stamp, occupancy.frame)
    info = {
        "map_load_time": stamped["stamp"],
        "resolution": float(occupancy.resolution),
        "height": occupancy.cells.shape[0],
        "width": occupancy.cells.shape[1],
        "origin": {"position": dict(zip("xyz", occupancy.origin.tolist(), strict=True))},
    }
    percent = np.round(100 * occupancy.cells).astype(np.int8).reshape(-1)
    return Outgoing(OCCUPANCY_GRID, {"header": stamped, "info": info, "data": percent})


def emptied_grid(grid: Outgoing) -> Outgoing:
    """An `occupancy_message` for the same cells, all free."""
    assert isinstance(grid.fields, dict)
    return Outgoing(grid.type, {**grid.fields, "data": np.zeros_like(grid.fields["data"])})


@kernel
def _codes(maps: Singles2) -> np.ndarray:
    """The bytes of (N, H W) maps, in one row."""
    codes = np.empty(maps.shape, np.uint8)
    for row in range(len(maps)):
        _encode(maps[row], codes[row])
    return codes.ravel()


@unchecked_helper
def _encode(cells: Floats, codes: np.ndarray) -> None:
    """A true logarithm would take ten times as long."""
    factor = np.float32(1) / highest(cells)
    for cell in range(len(cells)):
        bits = np.float32(cells[cell] * factor).view(np.int32)
        octaves = np.int32((bits >> MANTISSA_BITS) - EXPONENT_BIAS)
        mantissa, code = np.int32(bits - (octaves << MANTISSA_BITS)).view(np.float32), _POLYNOMIAL[0]
        for power in range(1, len(_POLYNOMIAL)):
            code = code * mantissa + _POLYNOMIAL[power]
        codes[cell] = clipped(
            np.int32(code + np.float32(octaves) * _CODES_PER_OCTAVE), np.int32(0), np.int32(255)
        )
