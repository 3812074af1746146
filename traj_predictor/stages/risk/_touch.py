"""The probability that each mode of an agent touches the robot, for several ways of driving at once.

A mode is a Gaussian at each step. As in the occupancy grid, an agent is assumed to keep its percentile, so
a few fixed samples stand for whole paths. Each sample keeps a part of the spread as a soft edge, which makes
the result smooth from frame to frame. Agents are assumed to be independent.
"""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core._bodies import Footprint
from traj_predictor.core.arrays import Floats, Ints, Points
from traj_predictor.stages._paths import shortest_offsets
from traj_predictor.stages.risk._futures import FAR, Futures

_SAMPLES = 16
_SOFT_SHARE = 0.4  # of the standard deviation
_TANH_SLOPE = 0.851  # (1 + tanh(slope * x)) / 2 is the normal distribution function within 0.01


def _standard_samples() -> Points:
    """(K, 1): a Fibonacci spiral and its mirror image, with the variance that the soft edge leaves."""
    index = np.arange(_SAMPLES // 2)
    radii = np.sqrt(-2 * np.log(1 - (index + 0.5) / len(index)))
    half = radii * np.exp(0.5j * np.pi * (5**0.5 - 1) * index)
    points = np.stack([half.real, half.imag])
    values, vectors = np.linalg.eigh(points @ points.T / len(index))
    half = (1, 1j) @ (vectors / np.sqrt(values)) @ vectors.T @ points
    return (np.append(half, -half) * np.sqrt(1 - _SOFT_SHARE**2)).astype(np.complex64)[:, None]


_STANDARD = _standard_samples()
_EVENLY = np.full(_SAMPLES, 1 / _SAMPLES, np.float32)


@dataclass(frozen=True)
class Touches:
    """Q steps in which a mode comes near the robot, sorted by drive, mode and step."""

    drives: Ints  # (Q,)
    modes: Ints  # (Q,)
    steps: Ints  # (Q,) the step at whose end the contact has happened; 0 is the present
    shares: Floats  # (K, Q) from 0 to 1: how surely each sample touches in that step


class TouchFinder:
    """For one frame's futures."""

    def __init__(self, futures: Futures, footprint: Footprint, way: complex) -> None:
        """The samples are turned to the unit vector `way`."""
        self._futures, self._footprint = futures, footprint
        xx, xy, yy = futures.covariances.transpose(2, 0, 1)
        # The covariance's square root takes a sample z to `round * z + oval * conj(z)`.
        roots = np.sqrt(np.maximum(xx * yy - xy**2, 0))
        scales = 2 * np.sqrt(xx + yy + 2 * roots)
        self._round, self._oval = scales / 4, ((xx - yy + 2j * xy) / scales).astype(np.complex64)
        bodies = (futures.reaches + footprint.reach).astype(np.float32)[:, None]
        self._margins = bodies + FAR * (self._round + np.abs(self._oval))
        self._samples = _STANDARD * np.complex64(way)

    def touches(self, places: Points, axes: Points) -> Touches:
        """For D drives, each with the robot's (D, T) places and headings."""
        ends = self._futures.means - places.astype(np.complex64)[:, None]
        starts = np.concatenate([ends[..., :1], ends[..., :-1]], -1)
        drives, modes, steps = np.nonzero(np.abs(shortest_offsets(starts, ends - starts)) < self._margins)
        futures, before = self._futures, np.maximum(steps - 1, 0)
        cores, radii, robot = futures.cores[modes], futures.radii[modes], axes[drives, steps]
        body = np.where(cores == 0, robot, futures.axes(modes, steps)) if cores.any() else robot
        back = body.conj().astype(np.complex64)

        def sampled(offsets: Points, at: Ints) -> Points:
            """(K, Q) along the body's axes."""
            spread = self._samples * (self._round[modes, at] * back)
            return (
                spread
                + self._samples.conj() * (self._oval[modes, at] * back)
                + offsets[drives, modes, steps] * back
            )

        first = sampled(starts, before)
        gaps = self._footprint.gaps(
            shortest_offsets(first, sampled(ends, steps) - first), robot * back, cores, radii
        )
        edges = _SOFT_SHARE * self._round[modes, steps]
        widths = (2 * (self._footprint.half_width + cores.imag + radii)).astype(np.float32)
        # A sample also misses by passing on the far side.
        return Touches(drives, modes, steps, normal_share(gaps, widths, edges))

    def by_agent_and_step(self, places: Points, axes: Points) -> Floats:
        """(N, T): each agent's probability of contact until each step, for (T,) places and headings."""
        touches, futures = self.touches(places[None], axes[None]), self._futures
        touching = np.bincount(touches.modes, minlength=len(futures.owners)) > 0
        modes, rows = np.flatnonzero(touching), touching.cumsum()[touches.modes] - 1
        shares = np.zeros((len(places), len(modes), _SAMPLES), np.float32)
        shares[touches.steps, rows] = touches.shares.T
        for step in range(1, len(places)):  # far faster than `accumulate`
            np.maximum(shares[step], shares[step - 1], out=shares[step])
        weights = np.zeros((len(futures.ids), len(modes)))
        weights[futures.owners[modes], np.arange(len(modes))] = futures.weights[modes]
        return np.minimum(weights @ (shares @ _EVENLY).T, 1)

    def by_drive(self, places: Points, axes: Points) -> Floats:
        """(D,): the probability of any contact, for (D, T) places and headings."""
        touches, futures = self.touches(places, axes), self._futures
        if not len(touches.modes):
            return np.zeros(len(places))
        firsts = np.flatnonzero(np.diff(touches.drives * len(futures.owners) + touches.modes, prepend=-1))
        modes, count = touches.modes[firsts], len(futures.ids)
        shares = _EVENLY @ np.maximum.reduceat(touches.shares, firsts, 1) * futures.weights[modes]
        own = np.bincount(touches.drives[firsts] * count + futures.owners[modes], shares, len(places) * count)
        return 1 - np.prod(1 - own.reshape(-1, count).clip(0, 1), 1)


def normal_share(starts: Floats, widths: Floats, deviations: Floats) -> Floats:
    """The probability that a Gaussian around zero falls into intervals that start there and are so wide."""
    slopes = _TANH_SLOPE / deviations
    return (np.tanh((starts + widths) * slopes) - np.tanh(starts * slopes)) / 2
