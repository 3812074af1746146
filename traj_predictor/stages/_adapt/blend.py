"""Weights that blend a model's best path with those of simple motion models."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, Points
from traj_predictor.stages._adapt.subjects import Subjects, grown, numbered

_WINDOWS = np.array([1, 2, 4, 8, 16, 32])  # samples over which each constant velocity is taken
_CHANGES = 3  # accelerations, each from one window to the next; across the path they are turns
_CHANGE_TIME = 1.5  # s in which an acceleration fades
_CHANGE_SHARE, _STANDING_SHARE = 0.45, 0.1  # of these models' paths, since smaller weights are expected
_MODELS = (
    len(_WINDOWS) + _CHANGES + 4
)  # and standing, the modes' mean, the place's error, the stated velocity

_LEAST_SAMPLES = 6
_STANDING = 0.1  # units per second: such a path is not corrected, and one twice as long is in full
_RIDGE = 5.0  # the inverse variance of a weight, before any truth
_NOISE_RIDGE = 5.0  # truths that say that a weight is right as it is, so that a noisy model gets little
_INHERITED = 0.8  # of one knot's weights are expected at the next, whose truth is later and rarer
_FIRST_TRUTHS, _TRUSTED_TRUTHS = 10, 40  # at the first knot: between these, the blend fades in
_MEMORY = 1500  # lessons in which a group had a truth: ten minutes on the ground
_EVEN = 0.3  # of the usual error: truths nearer than this all weigh the same
_OUTLIER = 10.0  # times the usual error
_UNUSUAL = 5.0  # times the usual disagreement between the model and constant velocity
_LEAST_USUAL = 0.05  # units per second, for both of these
_MOST_SHIFT, _SLOW_SHIFT = 3.0, 0.5  # units per second; the second comes on top of half the speed

_SHARED = {"truck": "car", "bus": "car", "motorcycle": "car"}


@dataclass(frozen=True)
class Forecast:
    """A model's answer for N tracks at T steps."""

    best: Points  # (N, T) the path that is scored
    mean: Points  # (N, T) of its modes
    held: Bools  # (N,) those that react to something in their way, and may only be slowed


@dataclass(frozen=True)
class Evidence:
    """For R of a frame's tracks at K knots. Lengths are in each one's units and `frames`."""

    rows: Ints  # (R,)
    groups: Ints  # (R,)
    best: Points  # (R, K) in the plane's own coordinates
    frames: Points  # (R, K) the step in those coordinates that is one unit along the path
    offers: Points  # (R, K, J) from the best path to each simple model's
    disagreements: Floats  # (R,) per second, between the best path and the constant velocities
    limits: Floats  # (R, K) of a shift


class Blend:
    """A robust ridge regression of the model's error on how the simple models differ from it.

    There is one for each model, class and knot, along the path and across it. All weights start at 0.
    """

    def __init__(self, knots: Floats, sample_step: float) -> None:
        """For (K,) future times, and histories whose samples are so many seconds apart."""
        self._knots, self._step = knots, sample_step
        self._groups: dict[tuple[str, ...], int] = {}
        self._weights: Floats = np.zeros((0, len(knots), 2, _MODELS))
        self._products: Floats = np.zeros((0, len(knots), 2, _MODELS, _MODELS + 1))  # of offers and errors
        # The number of truths, and their errors with the blend and without.
        self._sums: Floats = np.zeros((0, len(knots), 3))
        self._usual: Floats = np.zeros((0, 2))  # tracks, and their disagreements
        self._stale: set[int] = set()

    def groups(self, subjects: Subjects, held: Bools) -> Ints:
        """(N,): those with the same number share their weights."""
        classes = [_SHARED.get(each, each) for each in subjects.classes]
        states = ["held" if each else "" for each in held.tolist()]
        groups = numbered(list(zip(subjects.models, classes, states, strict=True)), self._groups)
        self._weights, self._products, self._sums, self._usual = (
            grown(each, len(self._groups))
            for each in (self._weights, self._products, self._sums, self._usual)
        )
        return groups

    def velocities(self, subjects: Subjects) -> Points:
        """(N, W) over each window, or over the whole of a shorter history."""
        lags = np.minimum(_WINDOWS, np.maximum(subjects.counts - 1, 1)[:, None])
        earlier = subjects.past[np.arange(len(lags))[:, None], -1 - lags]
        return (subjects.past[:, -1:] - earlier) / (lags * self._step)

    def evidence(
        self, subjects: Subjects, groups: Ints, forecast: Forecast, axes: Points, local_errors: Points
    ) -> Evidence:
        """Of those who move. The forecast, the paths' directions and the places' errors are (N, K)."""
        times, units = self._knots, subjects.units[:, None]
        gone = forecast.best - subjects.past[:, -1:]
        pace = np.abs(gone / times / units).max(1)
        shares = subjects.moving * np.clip(pace / _STANDING - 1, 0, 1) * (subjects.counts >= _LEAST_SAMPLES)
        velocities = self.velocities(subjects)
        steady = velocities[:, None] * times[:, None] - gone[..., None]
        changes = -np.diff(velocities[:, : _CHANGES + 1]) / (_WINDOWS[:_CHANGES] * self._step / 2)
        changed = changes[:, None] * (_CHANGE_SHARE * times**2 / 2 / (1 + times / _CHANGE_TIME))[:, None]
        stated = np.reshape(subjects.stated, (-1, 1)) * times - gone
        stated[~(np.abs(stated) < _MOST_SHIFT * times * units)] = 0  # unknown, or beyond belief
        others = np.stack([-_STANDING_SHARE * gone, forecast.mean - forecast.best, local_errors, stated], -1)
        frames = axes * units
        offers = np.concatenate([steady, changed, others], -1) / frames[..., None]
        disagreements = (np.abs(offers[..., : len(_WINDOWS)]).mean(2) / times).mean(1)
        # Where the model departs from the simple ones as it seldom has, it may know better: nothing that
        # was learned applies. The same keeps a leap in the history from teaching anything.
        seen, total = self._usual[groups].T
        usual = np.where(seen > 0, total / np.maximum(seen, 1) + _LEAST_USUAL, np.inf)
        offers *= (shares / (1 + (disagreements / (_UNUSUAL * usual)) ** 4))[:, None, None]
        speeds = np.maximum(pace, np.abs(velocities[:, 2]) / subjects.units)
        limits = np.minimum(_SLOW_SHIFT + speeds / 2, _MOST_SHIFT)[:, None] * times
        rows = np.flatnonzero(shares)
        capped = np.minimum(disagreements, _UNUSUAL * usual)
        return Evidence(
            rows, groups[rows], forecast.best[rows], frames[rows], offers[rows], capped[rows], limits[rows]
        )

    def shifts(self, evidence: Evidence) -> Points:
        """(R, K) in units: along the path, and to its left."""
        return _shifts(self._weights[evidence.groups], evidence.offers, evidence.limits)

    def note(self, evidence: Evidence) -> None:
        """Learn what disagreement is usual. That needs no truth."""
        self._usual[np.unique(evidence.groups)] *= 1 - 1 / _MEMORY
        np.add.at(self._usual[:, 0], evidence.groups, 1)
        np.add.at(self._usual[:, 1], evidence.groups, evidence.disagreements)

    def learn(self, evidence: Evidence, knot: int, truth: Points, usable: Bools) -> Bools:
        """From the (N,) truth of the evidence's frame. Returns which of the (N,) are no outliers either."""
        own = np.flatnonzero(usable[evidence.rows])
        rows, groups, offers = evidence.rows[own], evidence.groups[own], evidence.offers[own, knot]
        errors = (truth[rows] - evidence.best[own, knot]) / evidence.frames[own, knot]
        misses = np.abs(errors - _shifts(self._weights[groups, knot], offers, evidence.limits[own, knot]))
        usable, floor = usable.copy(), _LEAST_USUAL * self._knots[knot]
        for group in np.unique(groups).tolist():
            mine, sums = groups == group, self._sums[group, knot]
            usual = (sums[1] + np.median(misses[mine])) / (sums[0] + 1)
            plausible = misses[mine] < _OUTLIER * (usual + floor)
            usable[rows[mine]] = plausible
            mine[mine] = plausible
            sums *= 1 - 1 / _MEMORY
            sums += mine.sum(), misses[mine].sum(), np.abs(errors[mine]).sum()
            # Dividing by the miss makes least squares minimise the mean distance, which is what is scored.
            weights = 1 / np.maximum(misses[mine], _EVEN * (usual + floor / 10))
            both = np.column_stack([offers[mine], errors[mine]])
            parts = np.stack([both.real, both.imag])
            self._products[group, knot] *= 1 - 1 / _MEMORY
            self._products[group, knot] += (parts[..., :-1].swapaxes(1, 2) * weights) @ parts
            self._stale.add(group)
        return usable

    def figures(self, knot: int) -> dict[str, str]:
        """In words, for each group that has seen a truth at that knot."""
        figures = {}
        for name, group in self._groups.items():
            count, blended, alone = self._sums[group, knot]
            if alone:
                share = self._weights[group, knot, 0, : len(_WINDOWS)].sum()
                figures["_".join(("blend", *filter(None, name)))] = (
                    f"error x {blended / alone:.2f} over {count:.0f} truths; {share:.2f} constant velocity"
                )
        return figures

    def solve(self) -> None:
        """Bring the weights up to date with what was learned."""
        if not self._stale:
            return
        groups, self._stale = sorted(self._stale), set()
        counts, misses, _ = np.moveaxis(self._sums[groups], -1, 0)
        products, counts = self._products[groups], np.maximum(counts, 1)
        usual = misses / counts + _LEAST_USUAL / 10 * self._knots
        squares = np.einsum("...jj->...j", products[..., :-1]) / counts[..., None, None]
        ridges = _RIDGE * usual[..., None, None] + _NOISE_RIDGE * squares
        inverses = np.linalg.inv(products[..., :-1] + ridges[..., None] * np.eye(_MODELS))
        trust = np.clip((counts[:, 0] - _FIRST_TRUTHS) / (_TRUSTED_TRUTHS - _FIRST_TRUTHS), 0, 1)
        weights = np.zeros((len(groups), 2, _MODELS))
        for knot in range(len(self._knots)):
            pull = products[:, knot, ..., -1] + ridges[:, knot] * _INHERITED * weights
            weights = (inverses[:, knot] @ pull[..., None])[..., 0]
            self._weights[groups, knot] = weights * trust[:, None, None]


def _shifts(weights: Floats, offers: Points, limits: Floats) -> Points:
    """(...) from (..., 2, J) weights and (..., J) offers."""
    shifts = (weights[..., 0, :] * offers.real).sum(-1) + 1j * (weights[..., 1, :] * offers.imag).sum(-1)
    return shifts * limits / np.maximum(np.abs(shifts), limits)
