"""From a track's samples at 10 Hz to the network's steps, and to what lies between those.

The steps are the corners of the polyline that fits the samples best. That averages noise without delay, and
gives a clean track the same steps at any rate.
"""

import math

import numpy as np

from traj_predictor.core._kernels import Floats1, Floats2, Floats3, Ints1, Points1, Points2, helper, kernel
from traj_predictor.core._scalars import add_to, dot, norm, put
from traj_predictor.core.arrays import Floats, Ints, Points
from traj_predictor.features.social_stage.windows import HISTORY_STEPS, STEP, GroundWindows

PER_STEP = 4
SAMPLES = (HISTORY_STEPS - 1) * PER_STEP + 1
SAMPLE_AGES = STEP / PER_STEP * np.arange(SAMPLES)[::-1]  # s
BENDS = 2
DETAIL_SIZE = 2 + 2 * BENDS

_AUDIBLE = 0.005  # m: less jitter is hardly told from none
_DROWNING = np.array([0.012, 0.007])  # m of grain at which each bend counts half
_GENTLE = 0.45  # m/s²: a smaller bend is faded out, so that a gentle track gives the same at any rate
_GRAIN_GAIN = 5.2  # of the third differences of white noise
# (S, 8): from the steps to the samples on the lines between them.
_HATS = np.maximum(1 - np.abs(np.arange(SAMPLES)[:, None] / PER_STEP - np.arange(HISTORY_STEPS)), 0)


def _fit(length: int) -> Floats:
    """From S samples to the steps, bends, residuals and third differences, if `length` steps were seen."""
    first, sample_step = HISTORY_STEPS - length, STEP / PER_STEP
    times, samples = np.arange(SAMPLES) / PER_STEP, np.eye(SAMPLES)
    seen = times >= first
    hats = _HATS[:, first:] * seen[:, None]
    corners = np.linalg.pinv(hats)
    parabola = 2 * np.polyfit(STEP * times[: PER_STEP + 1], samples[-PER_STEP - 1 :], 2)[0]
    lead = (samples[-1] - samples[-2]) / sample_step - (samples[-1] - samples[-1 - PER_STEP]) / STEP
    return np.vstack(
        [
            corners[np.maximum(np.arange(HISTORY_STEPS) - first, 0)],
            parabola,
            2 * lead / (STEP - sample_step),
            (np.diag(seen) - hats @ corners) / np.sqrt(2 * max(seen.sum() - length, 1)),
            np.diff(samples, 3, axis=0) * seen[:-3, None] / (_GRAIN_GAIN * (seen.sum() - 3) ** 2),
        ]
    )


_FITS = np.array([_fit(length).T for length in range(1, HISTORY_STEPS + 1)])
_FIRST_RESIDUAL, _FIRST_DIFFERENCE = HISTORY_STEPS + BENDS, HISTORY_STEPS + BENDS + SAMPLES


def fitted_steps(samples: Points, lengths: Ints) -> tuple[Points, Floats, Points]:
    """The (N, 8) steps in m, and the `noise` and `bends` of `Details`.

    From (N, S) complex samples 0.1 s apart, of which those of the last (N,) steps were seen.
    """
    return _fitted(_FITS, samples, lengths)


def own_details(windows: GroundWindows, axes: Points, units: Floats) -> Floats:
    """(N, 6): the noise, and the bends in the agent's frame as far as they stand out from that."""
    if windows.details is None:
        _, noise, bends = fitted_steps(windows.history @ (1, 1j) @ _HATS.T, windows.lengths)
    else:
        noise, bends = windows.details.noise, windows.details.bends
    return _details(noise, bends, axes, units)


@kernel
def _details(noise: Floats2, bends: Points2, axes: Points1, units: Floats1) -> Floats:
    details = np.empty((len(noise), DETAIL_SIZE), np.float32)
    for row, axis in enumerate(axes):
        for index, level in enumerate(noise[row]):
            details[row, index] = math.log1p((level / _AUDIBLE) ** 2) / 3
        for index, bend in enumerate(bends[row]):
            size, drowned = norm(bend), (noise[row, 1] / _DROWNING[index]) ** 2
            trust = size**4 / ((size**4 + _GENTLE**4) * (1 + size / 6) * (1 + drowned))
            own = bend * axis.conjugate() * (trust * 4 * STEP**2 / units[row])
            put(details[row], 2 + 2 * index, (own.real, own.imag))
    return details


@kernel
def _fitted(fits: Floats3, samples: Points2, lengths: Ints1) -> tuple[Points, Floats, Points]:
    steps, bends = (
        np.empty((len(samples), HISTORY_STEPS), np.complex128),
        np.empty((len(samples), BENDS), np.complex128),
    )
    noise = np.empty((len(samples), 2))
    for row, track in enumerate(samples):
        x, y, jitter, grain = np.zeros(fits.shape[2]), np.zeros(fits.shape[2]), 0.0, 0.0
        _apply(fits[lengths[row] - 1], track, x, y)
        for index in range(len(x)):
            value = complex(x[index], y[index])
            if index < HISTORY_STEPS:
                steps[row, index] = track[-1] + value
            elif index < _FIRST_RESIDUAL:
                bends[row, index - HISTORY_STEPS] = value
            elif index < _FIRST_DIFFERENCE:
                jitter += dot(value, value)
            else:  # a mean of roots hardly notices a single kink, such as that of a tracker's first update
                grain += math.sqrt(norm(value))
        noise[row, 0], noise[row, 1] = math.sqrt(jitter), grain**2
    return steps, noise, bends


@helper
def _apply(fit: Floats, track: Points, x: Floats, y: Floats) -> None:
    for sample, point in enumerate(track):
        add_to(x, fit[sample], (point - track[-1]).real)
        add_to(y, fit[sample], (point - track[-1]).imag)
