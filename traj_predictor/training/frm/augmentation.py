"""Making one tracker's town look like other places, maps and trackers."""

from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points, pairs
from traj_predictor.core.kalman import KalmanFilter
from traj_predictor.core.lanes import EDGE_KINDS
from traj_predictor.core.schema import setting
from traj_predictor.features.frm._bodies import KIND_SIZES, Bodies
from traj_predictor.features.frm.windows import (
    HISTORY_STEPS,
    MIN_HISTORY_STEPS,
    STEP,
    LocalLanes,
    VehicleWindows,
)

_JITTERS = (0.02, 0.3)  # m, of a tracker that measures in 3D
_FINE_JITTERS = (0.002, 0.03)  # m, of one that smooths or rounds
_SIZE_ERROR = 0.06  # deviation of the logarithm
_RANGES = (6.0, 60.0)  # m from a camera
_STATED = 0.07  # the deviation that the lift states, as a share of the range
_ALONG, _ACROSS = (0.004, 0.04), (0.001, 0.008)  # its real error, likewise
_MEMORY = (0.3, 0.97)  # correlation of that error between steps
_MAP_SHIFTS = (0.2, 2.0)  # m
_MAP_EDGES = (5.0, 40.0)  # m from the vehicle
_LEFT, _RIGHT = (1 << EDGE_KINDS.index(side) for side in ("left", "right"))
_KINDS = np.arange(1 << len(EDGE_KINDS))
_MIRRORED = np.where(
    ((_KINDS & _LEFT) > 0) != ((_KINDS & _RIGHT) > 0), _KINDS ^ (_LEFT | _RIGHT), _KINDS
).astype(np.uint8)


def _causal_filter(acceleration: float) -> Floats:
    """(20, 20): each raw sample's share in each position that a tracker's filter publishes."""
    kalman = KalmanFilter(STEP, HISTORY_STEPS, np.zeros(1), noise=0.3, acceleration=acceleration, speed=15.0)
    lengths = np.arange(1, HISTORY_STEPS + 1)
    weights = kalman.state(np.eye(HISTORY_STEPS), lengths)[:, 0]
    return np.stack([np.roll(row, length) for row, length in zip(weights, lengths, strict=True)], 1)


_FILTERS = np.stack([_causal_filter(acceleration) for acceleration in (0.5, 1.5, 4.0)])


@dataclass(frozen=True)
class VehicleAugmentation:
    """Each setting is the share of training windows that get the change, unless its help says otherwise."""

    mirror: float = setting(0.5, "Left and right swapped", low=0, high=1)
    scale: float = setting(0.1, "Standard deviation of the log of a random scale factor", low=0, high=1)
    jitter: float = setting(0.08, "With more noise from a 3D tracker", low=0, high=1)
    lift: float = setting(0.1, "With the noise of tracks lifted from one camera", low=0, high=1)
    filtered: float = setting(0.1, "Smoothed by a tracker's filter, which lags", low=0, high=1)
    shorten: float = setting(0.08, "With a history cut short", low=0, high=1)
    alone: float = setting(0.1, "Without neighbours", low=0, high=1)
    no_map: float = setting(0.12, "Without lanes", low=0, high=1)
    map_shift: float = setting(0.15, "With the lanes a little out of place", low=0, high=1)
    map_edge: float = setting(0.05, "With a map that ends nearby", low=0, high=1)
    fine_jitter: float = setting(
        0.0, "With the millimetres of noise that a good tracker leaves", low=0, high=1
    )
    obstacle: float = setting(0.0, "With something that stands in the way, or beside it", low=0, high=1)
    shapeless: float = setting(
        0.0, "With no sizes, and likewise with no headings of neighbours", low=0, high=1
    )


def augmented(
    windows: VehicleWindows, futures: Points, options: VehicleAugmentation, rng: np.random.Generator
) -> tuple[VehicleWindows, Points]:
    """Changed windows, and their (N, 1 + K, 30) complex futures in m, which get no noise."""
    count = len(windows)
    origins, factors = windows.tracks[:, :1, -1:], np.exp(rng.normal(0, options.scale, (count, 1, 1)))
    mirrored = _some(count, options.mirror, rng)
    tracks, futures, lanes = (
        ((points - origins) * factors).astype(np.complex64)
        for points in (windows.tracks, futures, windows.lanes.points)
    )
    hints, edges = windows.hints.copy(), windows.lanes.edges.copy()
    covariances = windows.covariances * factors**2
    for points in (tracks, futures, lanes, hints):
        points[mirrored] = points[mirrored].conj()
    edges[mirrored] = _MIRRORED.take(edges[mirrored])
    covariances[mirrored] *= [[1, -1], [-1, 1]]

    rows = _some(count, options.jitter, rng)
    deviations = _log_uniform(_JITTERS, len(rows), rng)[:, None, None]
    tracks[rows] += deviations * _noise(tracks[rows].shape, rng)
    if options.fine_jitter:
        rows = _some(count, options.fine_jitter, rng)
        deviations = _log_uniform(_FINE_JITTERS, len(rows), rng)[:, None, None]
        tracks[rows] += deviations * _noise(tracks[rows].shape, rng)
    # A tracker's covariance can be anything from zero to many times its real noise.
    rows = _some(count, min(3 * options.jitter, 0.3), rng)
    covariances[rows] += _log_uniform((0.03, 1.0), len(rows), rng)[:, None, None] ** 2 * np.eye(2)
    rows = _some(count, options.lift, rng)
    errors, covariances[rows] = _lift_errors(tracks[rows].shape, rng)
    tracks[rows] += errors
    rows = _some(count, options.filtered, rng)
    smooth = tracks[rows] @ _FILTERS[rng.integers(len(_FILTERS), size=len(rows))]
    tracks[rows] = np.where(windows.lengths[rows, :, None] == HISTORY_STEPS, smooth, tracks[rows])

    lengths, rows = windows.lengths.copy(), _some(count, options.shorten, rng)
    lengths[rows, 0] = np.minimum(lengths[rows, 0], rng.integers(MIN_HISTORY_STEPS, HISTORY_STEPS, len(rows)))
    lengths[_some(count, options.alone, rng), 1:] = 0
    ways = None if windows.lanes.ways is None else _mirrored(windows.lanes.ways * factors[:, 0], mirrored)
    local = _worse_map(LocalLanes(lanes, windows.lanes.seen.copy(), edges, ways), options, rng)
    # Without lanes, only some trackers tell which way a standing vehicle faces.
    hints[~local.seen.any(1) & windows.lanes.seen.any(1) & (rng.random(count) < 0.5)] = 0
    bodies = windows.bodies and _worse_bodies(windows.bodies, factors, mirrored, options.shapeless, rng)
    return VehicleWindows(tracks, lengths, covariances, hints, local, windows.keys, bodies), futures


def _mirrored(points: Points, rows: Ints) -> Points:
    points = points.copy()
    points[rows] = points[rows].conj()
    return points


def _worse_bodies(
    bodies: Bodies, factors: Floats, mirrored: Ints, shapeless: float, rng: np.random.Generator
) -> Bodies:
    """Scaled and mirrored as their tracks, and measured badly or not at all."""
    sizes = bodies.sizes * factors * np.exp(rng.normal(0, _SIZE_ERROR, bodies.sizes.shape))
    rows, headings = _some(len(sizes), shapeless, rng), _mirrored(bodies.headings, mirrored)
    sizes[rows] = KIND_SIZES[bodies.kinds[rows]]
    headings[_some(len(sizes), shapeless, rng)] = 0
    return replace(bodies, sizes=sizes, headings=headings)


def _worse_map(lanes: LocalLanes, options: VehicleAugmentation, rng: np.random.Generator) -> LocalLanes:
    """Changes the lanes in place. Each row's vehicle is at the origin."""
    count = len(lanes.seen)
    rows = _some(count, options.map_shift, rng)
    shifts = _log_uniform(_MAP_SHIFTS, len(rows), rng)[:, None, None]
    turns = np.exp(0.015j * shifts * rng.standard_normal(shifts.shape))
    lanes.points[rows] = lanes.points[rows] * turns + shifts * _noise(shifts.shape, rng)
    rows = _some(count, options.map_edge, rng)
    lanes.seen[rows] &= np.abs(lanes.points[rows, :, 1]) < rng.uniform(*_MAP_EDGES, (len(rows), 1))
    lanes.edges[rows] *= lanes.seen[rows, None] & lanes.seen[rows, :, None]
    rows = _some(count, options.no_map, rng)
    lanes.seen[rows], lanes.edges[rows] = False, 0
    if lanes.ways is not None:
        lanes.ways[rows] = np.nan
    return lanes


def _lift_errors(shape: tuple[int, ...], rng: np.random.Generator) -> tuple[Points, Floats]:
    """(N, 1 + K, 20) errors in m, mostly along the line of sight, and (N, 2, 2) stated covariances."""
    count = shape[0]
    ranges, sight = _log_uniform(_RANGES, count, rng), np.exp(2j * np.pi * rng.random(count))
    errors, memory = _noise(shape, rng), rng.uniform(*_MEMORY, (count, 1))
    for step in range(1, HISTORY_STEPS):
        errors[..., step] = memory * errors[..., step - 1] + np.sqrt(1 - memory**2) * errors[..., step]
    along, across = (
        (ranges * _log_uniform(shares, count, rng))[:, None, None] for shares in (_ALONG, _ACROSS)
    )
    stated = pairs(sight * _STATED * ranges)
    covariances = stated[:, :, None] * stated[:, None] + 0.01 * np.eye(2)
    # Tracks that another node has lifted may come without a covariance.
    errors = (along * errors.real + 1j * across * errors.imag) * sight[:, None, None]
    return errors, covariances * (rng.random((count, 1, 1)) < 0.8)


def _some(count: int, share: float, rng: np.random.Generator) -> Ints:
    return np.flatnonzero(rng.random(count) < share)


def _noise(shape: tuple[int, ...], rng: np.random.Generator) -> Points:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def _log_uniform(bounds: tuple[float, float], count: int, rng: np.random.Generator) -> Floats:
    return np.exp(rng.uniform(np.log(bounds[0]), np.log(bounds[1]), count))
