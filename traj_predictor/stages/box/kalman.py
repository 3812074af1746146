"""The Kalman filter for boxes: constant velocity in space, seen in perspective."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import Bools1, Bools2, Floats3, Floats4, Floats5, Ints1, helper, kernel
from traj_predictor.core._scalars import clipped, index_within, norm, put
from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.kalman import KalmanFilter
from traj_predictor.features.iaptp.windows import FUTURE_TIMES, STEP


@dataclass(frozen=True)
class BoxTraits:
    """What decides how each of N boxes is filtered."""

    rigid: Bools  # (N,) it is not a person
    cut: Bools  # (N, 4) the sides that lie on the image's edge now
    from_above: bool = False  # the camera is not at eye level

    @classmethod
    def of_people(cls, count: int) -> "BoxTraits":
        """Whole people, from eye level."""
        return cls(np.zeros(count, bool), np.zeros((count, 4), bool))

    def take(self, rows: Ints) -> "BoxTraits":
        """The boxes at these indices."""
        return BoxTraits(self.rigid[rows], self.cut[rows], self.from_above)


@dataclass(frozen=True)
class _Motion:
    """Pairs are standard deviations of a new track's speed, and of its change in one second."""

    sideways: tuple[float, float]  # box heights per second
    closing: tuple[float, float]  # shares of the depth per second
    least_noise: float  # box heights; a walker's box sways, however smooth its tracker is
    spread: tuple[float, float]  # of the centre's x and y, as multiples of what the filter expects


# Chosen on parts of KITTI and JAAD, and on generated crowds.
_MOTIONS = (
    _Motion((1.5, 0.9), (0.035, 0.02), 0.02, (0.8, 0.25)),  # people
    _Motion((1.0, 0.2), (0.12, 0.03), 0.035, (0.8, 0.35)),  # people, from a steady camera
    _Motion((5.0, 2.3), (0.6, 0.1), 0.003, (0.4, 0.13)),  # rigid bodies
    _Motion((5.0, 0.47), (0.6, 0.1), 0.003, (0.7, 0.2)),  # rigid bodies, from a steady camera
    _Motion((1.5, 0.42), (0.1, 0.05), 0.01, (0.28, 0.32)),  # people from above
)
_FROM_ABOVE = 4
_LEAST_NOISES, _SPREADS = (
    np.array([each.least_noise for each in _MOTIONS]),
    np.array([each.spread for each in _MOTIONS]),
)
_FIXED_SHAPE = (0.01, 0.02)  # likewise, of a walker's width and height beyond what perspective explains
_NOISES = np.array([0.005, 0.02, 0.08])  # box heights: each track blends the filters for the nearest two
_ROUGHNESS_STEPS = 3  # between the samples that show the noise, since trackers may run at 10 Hz
_SPEED_STEPS = 15
_CALMEST = 8  # the most by which a still box's noise is multiplied
_CLOSING = (-1.0, 0.5)  # shares of the depth per second; faster, a box would reach the camera
_KEPT_CLOSING, _KEPT_CLIMB = 0.8, 0.55  # of what was measured: vehicles brake, and the camera bounces
_WIDEST = (0.5, 3.0)  # box heights, of a person and of a rigid body that enters the image


class _Filters(NamedTuple):
    """By kind, length and noise: the (2, T) weights from samples to a place and a velocity."""

    sideways: Floats5
    closing: Floats5
    shape: Floats5  # of one kind
    spreads: Floats4  # (F,) in place of the weights


class BoxKalman:
    """Every side goes on as fast as it moves now, and speeds up or slows down as the depth changes.

    So a box that keeps its place keeps it, however poorly its depth is known.
    """

    def __init__(self, steps: int, steady: bool) -> None:
        """A `steady` camera adds no motion of its own."""
        self._steady = steady
        sideways, spreads = _filters(steps, tuple(each.sideways for each in _MOTIONS))
        closing = _filters(steps, tuple(each.closing for each in _MOTIONS))[0]
        self._filters = _Filters(sideways, closing, _filters(steps, (_FIXED_SHAPE,))[0], spreads)

    def path(self, history: Floats, lengths: Ints) -> Floats:
        """(N, F, 4) corners of people, from (N, T, 4) corners of which the last (N,) are real."""
        return self.forecast(history, lengths)[0]

    def spread(self, history: Floats, lengths: Ints) -> Floats:
        """(N, F): the standard deviation of their centres, along the axis where it is larger."""
        return self.forecast(history, lengths)[1].max(-1)

    def forecast(
        self,
        history: Floats,
        lengths: Ints,
        steady: Bools | bool | None = None,
        traits: BoxTraits | None = None,
    ) -> tuple[Floats, Floats]:
        """The (N, F, 4) path and the (N, F, 2) standard deviation of its centre, in pixels."""
        traits = traits or BoxTraits.of_people(len(history))
        kinds = 2 * traits.rigid + (self._steady if steady is None else steady)
        kinds[~traits.rigid & traits.from_above] = _FROM_ABOVE
        paths, spread = _forecast(self._filters, history, lengths, kinds, traits.rigid, traits.cut)
        return held_at_edges(paths, history[:, -1], traits), spread


def held_at_edges(paths: Floats, boxes: Floats, traits: BoxTraits) -> Floats:
    """(N, ..., 4) paths, in which the cut sides of (N, 4) boxes stay until the whole body is in view."""
    cut, rigid = traits.cut, traits.rigid
    if not cut.any():
        return paths
    shape = (len(paths), *[1] * (paths.ndim - 2), -1)
    boxes, cut = boxes.reshape(shape), cut.reshape(shape)
    held = np.where(cut, boxes, paths)
    usual = np.where(rigid, _WIDEST[1], _WIDEST[0]).reshape(shape) * (held[..., 3:] - held[..., 1:2])
    width = np.where(
        cut[..., 1:2] | cut[..., 3:], np.inf, np.maximum(usual, boxes[..., 2:3] - boxes[..., :1])
    )
    held[..., :1] = np.where(cut[..., :1], np.maximum(held[..., :1], held[..., 2:3] - width), held[..., :1])
    held[..., 2:3] = np.where(
        cut[..., 2:3], np.minimum(held[..., 2:3], held[..., :1] + width), held[..., 2:3]
    )
    # A body that leaves ends as a sliver at the edge.
    held[..., :2] = np.where(cut[..., 2:], np.minimum(held[..., :2], held[..., 2:] - 1), held[..., :2])
    held[..., 2:] = np.where(cut[..., :2], np.maximum(held[..., 2:], held[..., :2] + 1), held[..., 2:])
    return held.astype(paths.dtype)


def box_speeds(history: Floats, lengths: Ints) -> Floats:
    """(N,) box heights per second: how fast (N, T, 4) histories have lately moved and grown."""
    return _speeds(history, lengths)


def completed(history: Floats, cut: Bools) -> Floats:
    """(N, T, 4) histories in which a side that was `cut` (N, T, 4), but is whole now, follows its opposite.

    A body that has just entered the image would else seem to move half as fast, and to grow.
    """
    entered = cut & ~cut[:, -1:]
    if not entered.any():
        return history
    sizes = history[..., 2:] - history[..., :2]
    whole = ~(cut[..., :2] | cut[..., 2:])
    # Each axis has grown as the other one shows.
    scales = np.where(whole & whole[:, -1:], sizes / sizes[:, -1:], 1)[..., ::-1]
    sizes = np.maximum(sizes[:, -1:] * scales, sizes)
    return np.where(
        entered, np.concatenate([history[..., 2:] - sizes, history[..., :2] + sizes], -1), history
    )


@cache
def _filters(steps: int, motions: tuple[tuple[float, float], ...]) -> tuple[Floats, Floats]:
    """By motion, length and noise: the (2, steps) weights from samples to state, and the (F,) spread."""
    lengths = np.arange(steps + 1)
    filters = [
        [
            KalmanFilter(STEP, steps, FUTURE_TIMES, noise=noise, speed=speed, acceleration=acceleration)
            for noise in _NOISES
        ]
        for speed, acceleration in motions
    ]
    weights = np.array([[each.state(np.eye(steps), lengths) for each in row] for row in filters])
    spreads = np.array([[each.spread(lengths) for each in row] for row in filters])
    return weights.swapaxes(1, 2).copy(), spreads.swapaxes(1, 2).copy()


@kernel
def _forecast(
    filters: _Filters, history: Floats3, lengths: Ints1, kinds: Ints1, rigid: Bools1, cut: Bools2
) -> tuple[Floats, Floats]:
    paths, spread = (
        np.empty((len(history), len(FUTURE_TIMES), 4)),
        np.empty((len(history), len(FUTURE_TIMES), 2)),
    )
    for row, length in enumerate(lengths):
        boxes, kind = history[row], kinds[row]
        narrowed, shortened = cut[row, 0] or cut[row, 2], cut[row, 1] or cut[row, 3]
        noise = _noise(boxes, length) + _LEAST_NOISES[kind]
        # A rigid body that hardly moves hardly accelerates either, so its noise is averaged for longer.
        level = _level(noise / clipped(_speed(boxes, length), 1 / _CALMEST, 1.0) if rigid[row] else noise)
        closing = _closing(boxes, filters.closing[kind, length], level, narrowed, shortened)
        (centre, size), whole_person = _centred(boxes[-1]), not (rigid[row] or narrowed or shortened)
        shape = filters.shape[0, length] if whole_person else filters.sideways[kind, length]
        offset, velocity = _state(boxes, filters.sideways[kind, length], level, closing, 0)
        growth, growing = _state(boxes, shape, level, closing, 1)
        velocity = complex(velocity.real, velocity.imag * (_KEPT_CLIMB if rigid[row] else 1))
        # From above, or cut by the edge, a box is lower than its body is tall.
        unit, measured = max(size.imag, size.real * (0.4 if rigid[row] else 1.5)), _level(noise)
        for step, time in enumerate(FUTURE_TIMES):
            zoom = 1 / (1 - closing * time)
            middle, sides = (
                centre + (offset + velocity * time) * zoom,
                (size + growth + growing * time) * zoom,
            )
            half = complex(max(sides.real, 0.1 * size.real), max(sides.imag, 0.1 * size.imag)) * 0.5
            put(
                paths[row, step],
                0,
                ((middle - half).real, (middle - half).imag, (middle + half).real, (middle + half).imag),
            )
            deviation = _between(filters.spreads[kind, length, :, step], measured) * unit * zoom
            spread[row, step, 0], spread[row, step, 1] = (
                deviation * _SPREADS[kind, 0],
                deviation * _SPREADS[kind, 1],
            )
    return paths, spread


@helper
def _closing(boxes: Floats, weights: Floats, level: float, narrowed: bool, shortened: bool) -> float:
    """The share of its depth that a body loses per second. The weights are (noises, 2, T)."""
    closing, axis = 0.0, 0 if shortened else 1
    for sample, box in enumerate(boxes):
        ratio = (boxes[-1, axis + 2] - boxes[-1, axis]) / (box[axis + 2] - box[axis])
        closing -= _between(weights[:, 1, sample], level) * clipped(ratio, 0.2, 5.0)
    closing *= (_KEPT_CLOSING if closing > 0 else 1) * (0.5 * (not narrowed) if shortened else 1)
    return clipped(closing, _CLOSING[0], _CLOSING[1])


@helper
def _state(
    boxes: Floats, weights: Floats, level: float, closing: float, part: int
) -> tuple[complex, complex]:
    """The filtered offset from the last box and its velocity: of the centre, or as part 1 of the size."""
    present, offset, velocity = _centred(boxes[-1])[part], 0j, 0j
    for sample, box in enumerate(boxes):
        # Multiplied by the relative depth, offsets in the image are offsets in space, which change evenly.
        depth, own = max(1 + closing * STEP * (len(boxes) - 1 - sample), 0.2), _centred(box)[part]
        change = own * depth - present if part else (own - present) * depth
        offset += _between(weights[:, 0, sample], level) * change
        velocity += _between(weights[:, 1, sample], level) * change
    return offset, velocity


@helper
def _centred(box: Floats) -> tuple[complex, complex]:
    low, high = complex(box[0], box[1]), complex(box[2], box[3])
    return (low + high) * 0.5, high - low


@helper
def _speed(boxes: Floats, length: int) -> float:
    lag = min(length - 1, _SPEED_STEPS)
    (centre, size), (earlier, earlier_size) = _centred(boxes[-1]), _centred(boxes[-1 - lag])
    return norm(complex(norm(centre - earlier), 2 * (size - earlier_size).imag)) / (
        size.imag * STEP * max(lag, 1)
    )


@kernel
def _speeds(history: Floats3, lengths: Ints1) -> Floats:
    speeds = np.empty(len(history))
    for row, length in enumerate(lengths):
        speeds[row] = _speed(history[row], length)
    return speeds


@helper
def _noise(boxes: Floats, length: int) -> float:
    """In box heights: the tracker's noise, by how rough a history is."""
    whole, count, lag = 0.0, 0, _ROUGHNESS_STEPS
    for age in range(3 * lag, min(length, len(boxes)), lag):
        first, count = len(boxes) - 1 - age, count + 1
        for side in range(4):  # the third difference is zero for any even turn or change of speed
            inner = boxes[first + lag, side] - boxes[first + 2 * lag, side]
            whole += abs(boxes[first, side] - 3 * inner - boxes[first + 3 * lag, side]) / 4
    # A young track is taken to be fairly noisy.
    return 0.85 * (whole / (boxes[-1, 3] - boxes[-1, 1]) + 0.02) / (count + 0.5)


@helper
def _level(noise: float) -> float:
    """Its place among the `_NOISES`, which are evenly spaced in their logarithms."""
    return clipped(math.log(noise / _NOISES[0]) / math.log(_NOISES[1] / _NOISES[0]), 0.0, len(_NOISES) - 1.0)


@helper
def _between(values: Floats, level: float) -> float:
    below = index_within(level, len(values) - 2)
    return values[below] + (level - below) * (values[below + 1] - values[below])
