"""The lanes and bodies around each target, in its own frame. A point is a complex number."""

import math
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import (
    Bools1,
    Changed,
    Floats1,
    Floats2,
    Floats4,
    Ints1,
    Points1,
    Points2,
    Points3,
    Singles4,
    helper,
    kernel,
    unchecked_helper,
)
from traj_predictor.core._on_lanes import followed
from traj_predictor.core._scalars import (
    direction,
    dot,
    empty_ranking,
    facing,
    index_within,
    keep_least,
    norm,
    rounded,
)
from traj_predictor.core._squares import columns_near, in_column
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points
from traj_predictor.core.polylines import _Marks
from traj_predictor.features.gre._outlook import Outlook
from traj_predictor.features.gre.scenes import VEHICLE, WALKER, HeatmapFeatures
from traj_predictor.features.social_stage.windows import FUTURE_STEPS, FUTURE_TIMES, STEP

LANE_CHANNELS = 3  # all lanes, those that an arc from the target joins, and how these bend
CHANNELS = LANE_CHANNELS + 4  # people, vehicles, and their velocity along and across
LEFTWARD_CHANNELS = [LANE_CHANNELS - 1, CHANNELS - 1]  # whose sign a mirror changes
BEHIND = 1 / 6  # of a raster's length
BLOCKS = 8  # that a target's maps are kept out of
BLOCK_SIZE = 3  # its half length, its half width, and 1 unless the slot is empty

_MOST_BLOCKS = 5  # in one body
_MOVING = 0.2  # m a step, from which a body without a heading points along its travel
_LEAD = 6.0  # m that a raster reaches beyond constant velocity
_BRISK = 3.0  # m/s: faster neighbours are drawn with ever less of their speed
_LANE_POINTS = (-0.5, 0.5)  # m along a lane from each of its marks, which are 2 m apart
_ARC_START = 3.0  # m behind the target, so that the lane beside it does not ask for a sharp turn
_OWN_SHARE = 0.6  # of a target's body that cannot overlap another: bodies are rounder than their boxes
_FAR = 30.0  # m: the largest gap at which a block is of interest


class Blocks(NamedTuple):
    """Every body as a row of squares, so that any heading is drawn alike. B in all."""

    owners: Ints1  # (B,) rows of the outlook
    places: Points1  # (B,) m
    halves: Floats1  # (B,) m: half of a side

    @classmethod
    def of(cls, outlook: Outlook) -> "Blocks":
        """A body whose direction is unknown is one square of its width."""
        return _blocks(as_points(outlook.history), outlook.headings, outlook.sizes)


def raster_pixels(speeds: Floats, features: HeatmapFeatures) -> Floats:
    """(N, 2) m: a pixel's length and width. The raster of a fast target, at (N,) m/s, is stretched."""
    length = np.maximum((speeds * FUTURE_TIMES[-1] + _LEAD) / (1 - BEHIND), features.size)
    return np.stack([length, np.full_like(length, features.size)], -1) / features.pixels


def rasters(outlook: Outlook, blocks: Blocks, rows: Ints, axes: Points, pixels: Floats, side: int) -> Floats:
    """(N, `CHANNELS`, side, side) from -1 to 1, for the targets in (N,) rows that face along (N,) axes."""
    history, raster = as_points(outlook.history), np.zeros((len(rows), CHANNELS, side, side), np.float32)
    _draw_bodies(raster, blocks, history, outlook.kinds == VEHICLE, rows, axes, as_points(pixels))
    if outlook.lanes is not None:
        turn, shift = outlook.map_pose
        _draw_lanes(
            raster,
            outlook.lanes.lines._marks,
            (history[rows, -1] - shift) / turn,
            axes / turn,
            as_points(pixels),
        )
    return raster.clip(-1, 1, out=raster)


def nearest_blocks(outlook: Outlook, blocks: Blocks, rows: Ints, axes: Points) -> tuple[Floats, Floats]:
    """The blocks that each target's likeliest path comes nearest to, as they follow their own.

    Returns their (N, `BLOCKS`, 12, 3) x, y and standard deviation in metres, and (N, `BLOCKS`, `BLOCK_SIZE`).
    A block has grown by the target's body. One that the target already overlaps is left out: it is a double
    track, or a rider's bicycle.
    """
    present, prior = as_points(outlook.history[:, -1]), outlook.prior
    stated = outlook.covariances[:, 0, 0] + outlook.covariances[:, 1, 1]
    moves, deviations = _likeliest_moves(
        present, prior.probabilities, as_points(prior.points), prior.covariances, stated
    )
    return _nearest_blocks(blocks, present, moves, deviations, outlook.sizes, rows, axes)


def lane_paths(outlook: Outlook, rows: Ints, axes: Points) -> tuple[Points, Bools]:
    """Each target's (N, 12) path along its lane, at its likeliest speeds, and (N,) whether it is on one.

    A path is in metres from its target, and zero without a lane.
    """
    paths, on_lane = np.zeros((len(rows), FUTURE_STEPS), complex), np.zeros(len(rows), bool)
    riding = np.flatnonzero(outlook.kinds[rows] != WALKER)
    if outlook.lanes is None or not len(riding):
        return paths, on_lane
    turn, shift = outlook.map_pose
    present, axes = as_points(outlook.history[rows[riding], -1])[:, None], axes[riding] / turn
    steps = np.diff(np.hstack([present, as_points(outlook.prior.points[rows[riding], 0])]))
    starts = (present - shift) / turn
    points, on = followed(outlook.lanes._roads, starts[:, 0], axes, np.abs(steps).cumsum(1))
    paths[riding], on_lane[riding] = (points - starts) * (axes.conj() * on)[:, None], on
    return paths, on_lane


@kernel
def _blocks(history: Points2, headings: Floats1, sizes: Floats2) -> Blocks:
    room, count = _MOST_BLOCKS * len(history), 0
    owners, places, halves = np.empty(room, np.int64), np.empty(room, np.complex128), np.empty(room)
    for row, heading in enumerate(headings):
        travel, length, width = (
            history[row, -1] - history[row, -2],
            max(sizes[row, 0], 0.1),
            max(sizes[row, 1], 0.1),
        )
        ahead = facing(heading) if math.isfinite(heading) else direction(travel) * (norm(travel) > _MOVING)
        parts = index_within(math.ceil(length / width - 0.25) - 1, _MOST_BLOCKS - 1) + 1 if ahead else 1
        for part in range(parts):
            along = (2 * part + 1 - parts) / max(parts - 1, 1) * max(length - width, 0.0) / 2
            owners[count], places[count], halves[count] = row, history[row, -1] + along * ahead, width / 2
            count += 1
    return Blocks(owners[:count], places[:count], halves[:count])


@kernel
def _likeliest_moves(
    present: Points1, probabilities: Floats2, paths: Points3, covariances: Floats4, stated: Floats1
) -> tuple[Points, Floats]:
    """Each user's (U, T) metres from now, and their deviations. `stated` is its place's xx + yy."""
    shape = len(paths), paths.shape[2]
    moves, deviations = np.empty(shape, np.complex128), np.empty(shape)
    for row in range(len(paths)):
        for step in range(shape[1]):
            moves[row, step], variance = paths[row, 0, step] - present[row], 0.0
            for mode, weight in enumerate(probabilities[row]):
                apart = paths[row, mode, step] - paths[row, 0, step]
                variance += weight * (
                    dot(apart, apart) + covariances[row, mode, step, 0] + covariances[row, mode, step, 2]
                )
            # The Kalman filter doubts even a parked car.
            variance = min(variance / 2, (0.3 * norm(moves[row, step])) ** 2)
            deviations[row, step] = math.sqrt(variance + stated[row] / 2)
    return moves, deviations


@kernel
def _nearest_blocks(
    blocks: Blocks,
    present: Points1,
    moves: Points2,
    deviations: Floats2,
    sizes: Floats2,
    rows: Ints1,
    axes: Points1,
) -> tuple[Floats, Floats]:
    tracks = np.zeros((len(rows), BLOCKS, FUTURE_STEPS, 3), np.float32)
    shapes = np.zeros((len(rows), BLOCKS, BLOCK_SIZE), np.float32)
    for target, row in enumerate(rows):
        turn, own = axes[target].conjugate(), complex(sizes[row, 0], sizes[row, 1]) * (_OWN_SHARE / 2)
        gaps, chosen = empty_ranking(BLOCKS, _FAR)
        for block, owner in enumerate(blocks.owners):
            offset, half, gap = blocks.places[block] - present[row], blocks.halves[block], math.inf
            inside = (
                abs((offset * turn).real) < half + own.real and abs((offset * turn).imag) < half + own.imag
            )
            for step in range(0 if inside or owner == row else FUTURE_STEPS):
                gap = min(gap, norm(offset + moves[owner, step] - moves[row, step]) + deviations[owner, step])
            keep_least(gaps, chosen, rounded(gap - half, 1e-6), block)
        for slot, block in enumerate(chosen):
            if block >= 0:
                owner, half = blocks.owners[block], blocks.halves[block]
                shapes[target, slot, 0], shapes[target, slot, 1], shapes[target, slot, 2] = (
                    half + own.real,
                    half + own.imag,
                    1,
                )
                for step in range(FUTURE_STEPS):
                    place = (blocks.places[block] - present[row] + moves[owner, step]) * turn
                    tracks[target, slot, step, 0], tracks[target, slot, step, 1] = place.real, place.imag
                    tracks[target, slot, step, 2] = deviations[owner, step]
    return tracks, shapes


@kernel
def _draw_bodies(
    raster: Changed[Singles4],
    blocks: Blocks,
    history: Points2,
    driving: Bools1,
    rows: Ints1,
    axes: Points1,
    pixels: Points1,
) -> None:
    for block, owner in enumerate(blocks.owners):
        velocity = (history[owner, -1] - history[owner, -2]) * (1 / STEP)
        velocity *= 1 / (_BRISK + norm(velocity))
        for target, row in enumerate(rows):
            if row != owner:
                turn = axes[target].conjugate()
                values = (
                    1.0 - driving[owner],
                    1.0 * driving[owner],
                    (velocity * turn).real,
                    (velocity * turn).imag,
                )
                _draw(
                    raster,
                    target,
                    LANE_CHANNELS,
                    (blocks.places[block] - history[row, -1]) * turn,
                    pixels[target],
                    values,
                )


@kernel
def _draw_lanes(
    raster: Changed[Singles4], marks: _Marks, origins: Points1, axes: Points1, pixels: Points1
) -> None:
    """A centreline is 1."""
    side, squares = raster.shape[-1], marks.squares
    for target, pixel in enumerate(pixels):
        middle = origins[target] + axes[target] * (pixel.real * side * (0.5 - BEHIND))
        turn, reach = axes[target].conjugate(), norm(pixel) * (side / 2 + 1)
        for column in columns_near(squares, middle, reach):
            for index in in_column(squares, column, middle, reach):
                mark = squares.order[index]
                place = (squares.points[mark] - origins[target]) * turn
                inside = (
                    abs(place.real - pixel.real * side * (0.5 - BEHIND)) <= pixel.real * (side / 2 + 1) + 1
                )
                if inside and abs(place.imag) <= pixel.imag * (side / 2 + 1) + 1:
                    _draw_mark(raster, target, place, marks.directions[mark] * turn, pixel)


@helper
def _draw_mark(raster: Floats, target: int, place: complex, ahead: complex, pixel: complex) -> None:
    back = (place + _ARC_START).conjugate()
    # An arc that leaves along x arrives at twice its bearing.
    fit = max((ahead * back * back).real / (dot(back, back) + 1e-6), 0.0) ** 2
    per_metre = norm(complex(ahead.real / pixel.real, ahead.imag / pixel.imag))
    values = per_metre, per_metre * fit, per_metre * fit * ahead.imag
    for metres in _LANE_POINTS:
        _draw(raster, target, 0, place + metres * ahead, pixel, values)


@unchecked_helper
def _draw(
    raster: Floats, target: int, first: int, place: complex, pixel: complex, values: tuple[float, ...]
) -> None:
    """Add values to a target's channels from the `first` on, at a place in metres.

    Each is shared among four pixels, so that no small move changes a raster by much.
    """
    side = raster.shape[-1]
    x, y = place.real / pixel.real + BEHIND * side - 0.5, place.imag / pixel.imag + side / 2 - 0.5
    if -1 < x < side and -1 < y < side:
        for row in range(max(math.floor(y), 0), min(math.floor(y) + 2, side)):
            for column in range(max(math.floor(x), 0), min(math.floor(x) + 2, side)):
                share = (1 - abs(x - column)) * (1 - abs(y - row))
                for channel, value in enumerate(values):
                    raster[target, first + channel, row, column] += share * value
