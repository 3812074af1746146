"""The lanes and bodies around each target, in its own frame. A point is a complex number."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, Points, pairs
from traj_predictor.core.polylines import parts_of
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
_LANE_POINTS = np.array([-0.5, 0.5])  # m along a lane from each of its marks, which are 2 m apart
_ARC_START = 3.0  # m behind the target, so that the lane beside it does not ask for a sharp turn
_OWN_SHARE = 0.6  # of a target's body that cannot overlap another: bodies are rounder than their boxes
_FAR = 30.0  # m: the largest gap at which a block is of interest
_CORNERS = np.array([[0, 1, 0, 1], [0, 0, 1, 1]])


@dataclass(frozen=True)
class Blocks:
    """Every body as a row of squares, so that any heading is drawn alike. B in all."""

    owners: Ints  # (B,) rows of the outlook
    places: Points  # (B,) m
    halves: Floats  # (B,) m: half of a side

    @classmethod
    def of(cls, outlook: Outlook) -> "Blocks":
        """A body whose direction is unknown is one square of its width."""
        history = outlook.history @ (1, 1j)
        travel = history[:, -1] - history[:, -2]
        angles = np.where(np.abs(travel) > _MOVING, np.angle(travel), np.nan)
        angles = np.where(np.isfinite(outlook.headings), outlook.headings, angles)
        length, width = np.maximum(outlook.sizes, 0.1).T
        length = np.where(np.isfinite(angles), length, width)
        counts = np.clip(np.ceil(length / width - 0.25), 1, _MOST_BLOCKS).astype(int)
        owners, number = parts_of(counts)
        along = (2 * number + 1 - counts[owners]) / np.maximum(counts - 1, 1)[owners]
        reach = np.maximum(length - width, 0) / 2 * np.exp(1j * np.nan_to_num(angles))
        return cls(owners, history[owners, -1] + along * reach[owners], width[owners] / 2)


def raster_pixels(speeds: Floats, features: HeatmapFeatures) -> Floats:
    """(N, 2) m: a pixel's length and width. The raster of a fast target, at (N,) m/s, is stretched."""
    length = np.maximum((speeds * FUTURE_TIMES[-1] + _LEAD) / (1 - BEHIND), features.size)
    return np.stack([length, np.full_like(length, features.size)], -1) / features.pixels


def rasters(outlook: Outlook, blocks: Blocks, rows: Ints, axes: Points, pixels: Floats, side: int) -> Floats:
    """(N, `CHANNELS`, side, side) from -1 to 1, for the targets in (N,) rows that face along (N,) axes."""
    history = outlook.history @ (1, 1j)
    origins, raster = history[rows, -1], np.zeros((len(rows), CHANNELS, side, side), np.float32)
    target, block = np.nonzero(blocks.owners != rows[:, None])
    owner, turn = blocks.owners[block], axes.conj()[target]
    velocities = (history[:, -1] - history[:, -2]) / STEP
    velocities = (velocities / (_BRISK + np.abs(velocities)))[owner] * turn
    driving = outlook.kinds[owner] == VEHICLE
    values = np.stack([~driving, driving, velocities.real, velocities.imag])
    places = (blocks.places[block] - origins[target]) * turn
    raster[:, LANE_CHANNELS:] = _drawn(target, places, values, pixels, side)
    if outlook.lanes is not None:
        raster[:, :LANE_CHANNELS] = _lanes(outlook, origins, axes, pixels, side)
    return raster.clip(-1, 1, out=raster)


def nearest_blocks(outlook: Outlook, blocks: Blocks, rows: Ints, axes: Points) -> tuple[Floats, Floats]:
    """The blocks that each target's likeliest path comes nearest to, as they follow their own.

    Returns their (N, `BLOCKS`, 12, 3) x, y and standard deviation in metres, and (N, `BLOCKS`, `BLOCK_SIZE`).
    A block has grown by the target's body. One that the target already overlaps is left out: it is a double
    track, or a rider's bicycle.
    """
    present, paths = outlook.history[:, -1] @ (1, 1j), outlook.prior.points @ (1, 1j)
    moves = paths[:, 0] - present[:, None]
    variances = np.abs(paths - paths[:, :1]) ** 2 + outlook.prior.covariances @ (1, 0, 1)
    deviations = np.sqrt((outlook.prior.probabilities[..., None] * variances).sum(1) / 2)
    deviations = np.minimum(deviations, 0.3 * np.abs(moves))  # the Kalman filter doubts even a parked car
    deviations = np.sqrt(deviations**2 + np.trace(outlook.covariances, axis1=1, axis2=2)[:, None] / 2)
    starts = (blocks.places - present[rows, None]) * axes.conj()[:, None]  # (N, B)
    halves = blocks.halves[:, None] + _OWN_SHARE / 2 * outlook.sizes[rows, None]  # (N, B, 2)
    inside = (np.abs(starts.real) < halves[..., 0]) & (np.abs(starts.imag) < halves[..., 1])
    apart = (blocks.places[:, None] + moves[blocks.owners]) - paths[rows, :1]
    gaps = (np.abs(apart) + deviations[blocks.owners]).min(-1) - blocks.halves
    gaps[inside | (blocks.owners == rows[:, None])] = np.inf
    chosen = np.argsort(gaps.round(6), axis=1, kind="stable")[:, :BLOCKS]
    at, owners = (np.arange(len(rows))[:, None], chosen), blocks.owners[chosen]
    places = starts[at][..., None] + moves[owners] * axes.conj()[:, None, None]
    tracks = np.zeros((len(rows), BLOCKS, FUTURE_STEPS, 3), np.float32)
    shapes = np.zeros((len(rows), BLOCKS, BLOCK_SIZE), np.float32)
    used = (gaps[at] < _FAR)[..., None]
    tracks[:, : chosen.shape[1]] = (
        np.stack([places.real, places.imag, deviations[owners]], -1) * used[..., None]
    )
    shapes[:, : chosen.shape[1]] = np.concatenate([halves[at], used], -1) * used
    return tracks, shapes


def lane_paths(outlook: Outlook, rows: Ints, axes: Points) -> tuple[Points, Bools]:
    """Each target's (N, 12) path along its lane, at its likeliest speeds, and (N,) whether it is on one.

    A path is in metres from its target, and zero without a lane.
    """
    paths, on_lane = np.zeros((len(rows), FUTURE_STEPS), complex), np.zeros(len(rows), bool)
    riding = np.flatnonzero(outlook.kinds[rows] != WALKER)
    if outlook.lanes is None or not len(riding):
        return paths, on_lane
    turn, shift = outlook.map_pose
    present = outlook.history[rows[riding], -1] @ (1, 1j)
    steps = np.diff(outlook.prior.points[rows[riding], 0] @ (1, 1j), prepend=present[:, None])
    starts, headings = pairs((present - shift) / turn), np.angle(axes[riding] / turn)
    on_lane[riding] = outlook.lanes.match(starts, headings)[0] >= 0
    followed = outlook.lanes.follow(starts, headings, np.abs(steps).cumsum(1)) - starts[:, None]
    paths[riding] = followed @ (1, 1j) * (turn * axes[riding].conj() * on_lane[riding])[:, None]
    return paths, on_lane


def _lanes(outlook: Outlook, origins: Points, axes: Points, pixels: Floats, side: int) -> Floats:
    """(N, `LANE_CHANNELS`, side, side): a centreline is 1."""
    assert outlook.lanes is not None
    turn, shift = outlook.map_pose
    origins, axes = (origins - shift) / turn, axes / turn
    middles = origins + axes * pixels[:, 0] * side * (0.5 - BEHIND)
    lines, reach = outlook.lanes.lines, np.hypot(*pixels.T) * (side / 2 + 1)
    found = lines.tree.query_ball_point(np.stack([middles.real, middles.imag], 1), reach, return_sorted=False)
    target = np.repeat(np.arange(len(origins)), [len(each) for each in found])
    marks = np.concatenate([[], *found]).astype(np.intp)
    places = (lines.marks[2][marks] @ (1, 1j) - origins[target]) * axes.conj()[target]
    directions = lines.marks[3][marks] @ (1, 1j) * axes.conj()[target]
    bearings = places + _ARC_START
    # An arc that leaves along x arrives at twice its bearing.
    fit = np.maximum((directions * bearings.conj() ** 2).real / (np.abs(bearings) ** 2 + 1e-6), 0) ** 2
    per_metre = np.hypot(directions.real / pixels[target, 0], directions.imag / pixels[target, 1])
    values = np.stack([per_metre, per_metre * fit, per_metre * fit * directions.imag])
    places = (places[:, None] + directions[:, None] * _LANE_POINTS).ravel()
    return _drawn(target.repeat(len(_LANE_POINTS)), places, values.repeat(len(_LANE_POINTS), 1), pixels, side)


def _drawn(target: Ints, places: Points, values: Floats, pixels: Floats, side: int) -> Floats:
    """(N, C, side, side): the sums of (C, P) values at (P,) places in metres, in (P,) targets' rasters.

    Each is shared among four pixels, so that no small move changes a raster by much.
    """
    wide = side + 2  # with a border, so that no corner needs a check
    x = places.real / pixels[target, 0] + (BEHIND * side + 0.5)
    y = places.imag / pixels[target, 1] + (side / 2 + 0.5)
    kept = np.flatnonzero((x > 0) & (x < side + 1) & (y > 0) & (y < side + 1))
    (right, column), (up, row) = np.modf(x[kept]), np.modf(y[kept])
    first = ((target[kept] * wide + row) * wide + column).astype(np.intp)
    at = (first + (_CORNERS[0] + wide * _CORNERS[1])[:, None]).ravel()
    shares = np.stack([(1 - right) * (1 - up), right * (1 - up), (1 - right) * up, right * up])
    sums = [np.bincount(at, (shares * each[kept]).ravel(), len(pixels) * wide**2) for each in values]
    return (
        np.array(sums, np.float32)
        .reshape(len(values), len(pixels), wide, wide)
        .swapaxes(0, 1)[..., 1:-1, 1:-1]
    )
