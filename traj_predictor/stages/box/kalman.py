"""The Kalman filter for boxes: constant velocity in space, seen in perspective."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.boxes import to_centred, to_corners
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
_FIXED_SHAPE = (0.01, 0.02)  # likewise, of a walker's width and height beyond what perspective explains
_NOISES = np.array([0.005, 0.02, 0.08])  # box heights: each track blends the filters for the nearest two
_ROUGHNESS_STEPS = 3  # between the samples that show the noise, since trackers may run at 10 Hz
_SPEED_STEPS = 15
_CALMEST = 8  # the most by which a still box's noise is multiplied
_CLOSING = (-1.0, 0.5)  # shares of the depth per second; faster, a box would reach the camera
_KEPT_CLOSING, _KEPT_CLIMB = 0.8, 0.55  # of what was measured: vehicles brake, and the camera bounces
_WIDEST = (0.5, 3.0)  # box heights, of a person and of a rigid body that enters the image


class BoxKalman:
    """Every side goes on as fast as it moves now, and speeds up or slows down as the depth changes.

    So a box that keeps its place keeps it, however poorly its depth is known.
    """

    def __init__(self, steps: int, steady: bool) -> None:
        """A `steady` camera adds no motion of its own."""
        self._steady = steady
        self._past = STEP * np.arange(1 - steps, 1)
        self._sideways, self._spreads = _filters(steps, tuple(each.sideways for each in _MOTIONS))
        self._closing = _filters(steps, tuple(each.closing for each in _MOTIONS))[0]
        self._shape = _filters(steps, (_FIXED_SHAPE,))[0]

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
        rigid, cut, boxes = traits.rigid, traits.cut, to_centred(history)
        kinds, present = 2 * rigid + (self._steady if steady is None else steady), boxes[:, -1:]
        kinds[~rigid & traits.from_above] = _FROM_ABOVE
        noises = _noises(history, lengths) + np.array([each.least_noise for each in _MOTIONS])[kinds]
        # A rigid body that hardly moves hardly accelerates either, so its noise is averaged for longer.
        calm = np.where(rigid, 1 / np.clip(box_speeds(history, lengths), 1 / _CALMEST, 1), 1)
        smoothing = _levels(noises * calm)

        def blended(table: Floats, kinds: Ints | int, levels: Floats = smoothing) -> Floats:
            return np.einsum("nl,nl...->n...", levels, table[kinds, lengths])

        narrowed, shortened = cut[:, 0] | cut[:, 2], cut[:, 1] | cut[:, 3]
        sizes = np.where(shortened[:, None], boxes[..., 2], boxes[..., 3])
        closing = -(blended(self._closing, kinds)[:, 1] * np.clip(sizes[:, -1:] / sizes, 0.2, 5)).sum(1)
        closing *= np.where(closing > 0, _KEPT_CLOSING, 1) * np.where(shortened, 0.5 * ~narrowed, 1)
        closing = np.clip(closing, *_CLOSING)[:, None, None]

        # Multiplied by the relative depth, offsets in the image are offsets in space, which change evenly.
        origin = present * (1, 1, 0, 0)
        offsets = (boxes - origin) * np.maximum(1 - closing * self._past[:, None], 0.2) - (present - origin)
        state = blended(self._sideways, kinds) @ offsets
        whole_people = (~rigid & ~cut.any(1))[:, None, None]
        state[..., 2:] = np.where(whole_people, blended(self._shape, 0) @ offsets[..., 2:], state[..., 2:])
        state[:, 1, 1] *= np.where(rigid, _KEPT_CLIMB, 1)
        zoom = 1 / (1 - closing * FUTURE_TIMES[:, None])
        future = origin + (present - origin + state[:, :1] + state[:, 1:] * FUTURE_TIMES[:, None]) * zoom
        future[..., 2:] = np.maximum(future[..., 2:], 0.1 * present[..., 2:])

        # From above, or cut by the edge, a box is lower than its body is tall.
        unit = np.maximum(present[..., 3:], present[..., 2:3] * np.where(rigid, 0.4, 1.5)[:, None, None])
        scales = np.array([each.spread for each in _MOTIONS])[kinds, None]
        spread = blended(self._spreads, kinds, _levels(noises))[..., None] * unit * zoom * scales
        return held_at_edges(to_corners(future), history[:, -1], traits), spread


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
    now, lags = history[:, -1], np.minimum(lengths - 1, _SPEED_STEPS)
    change = to_centred(now - history[np.arange(len(now)), -1 - lags]) / (now[:, 3:] - now[:, 1:2])
    return np.linalg.norm(change * (1, 1, 0, 2), axis=1) / (STEP * np.maximum(lags, 1))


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
    return weights.swapaxes(1, 2), spreads.swapaxes(1, 2)


def _noises(history: Floats, lengths: Ints) -> Floats:
    """(N,) box heights: the tracker's noise, by how rough each history is."""
    ages = np.arange(0, history.shape[1], _ROUGHNESS_STEPS)
    # The third difference is zero for any even turn or change of speed.
    roughness = np.abs(np.diff(history[:, -1 - ages], 3, axis=1)).mean(-1)
    seen = ages[3:] < lengths[:, None]
    total = (roughness * seen).sum(1) / (history[:, -1, 3] - history[:, -1, 1])
    return 0.85 * (total + 0.02) / (seen.sum(1) + 0.5)  # a young track is taken to be fairly noisy


def _levels(noises: Floats) -> Floats:
    """(N, 3): the share of each of the `_NOISES` in (N,) noises."""
    place = np.interp(np.log(noises), np.log(_NOISES), np.arange(len(_NOISES)))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(len(_NOISES))), 0)
