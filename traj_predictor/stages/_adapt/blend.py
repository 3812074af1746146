"""Weights that blend a model's best path with those of simple motion models."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import (
    Bools1,
    Changed,
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Floats5,
    Ints1,
    Points1,
    helper,
    kernel,
)
from traj_predictor.core._scalars import clipped, dot, eliminate, falling_order, norm, put, scale
from traj_predictor.core.arrays import Bools, Floats, Ints, Points
from traj_predictor.stages._adapt.evidence import LEAST_USUAL, MODELS, WINDOWS, Cases, Evidence, evidence_of
from traj_predictor.stages._adapt.subjects import Subjects, grown, numbered

_RIDGE = 5.0  # the inverse variance of a weight, before any truth
_NOISE_RIDGE = 5.0  # truths that say that a weight is right as it is, so that a noisy model gets little
_INHERITED = 0.8  # of one knot's weights are expected at the next, whose truth is later and rarer
_FIRST_TRUTHS, _TRUSTED_TRUTHS = 10, 40  # at the first knot: between these, the blend fades in
_MEMORY = 1500  # lessons in which a group had a truth: ten minutes on the ground
_EVEN = 0.3  # of the usual error: truths nearer than this all weigh the same
_OUTLIER = 10.0  # times the usual error

_SHARED = {"truck": "car", "bus": "car", "motorcycle": "car"}


@dataclass(frozen=True)
class Forecast:
    """A model's answer for N tracks at T steps."""

    best: Points  # (N, T) the path that is scored
    mean: Points  # (N, T) of its modes
    held: Bools  # (N,) those that react to something in their way, and may only be slowed


class _Learned(NamedTuple):
    """For G groups and K knots, along the path and across it, of J simple models."""

    weights: Changed[Floats4]  # (G, K, 2, J)
    products: Changed[Floats5]  # (G, K, 2, J, J + 1) of offers, and of offers and errors
    sums: Changed[Floats3]  # (G, K, 3) the number of truths, and their errors with the blend and without
    usual: Changed[Floats2]  # (G, 2) tracks, and their disagreements


class Blend:
    """A robust ridge regression of the model's error on how the simple models differ from it.

    There is one for each model, class and knot, along the path and across it. All weights start at 0.
    """

    def __init__(self, knots: Floats, sample_step: float) -> None:
        """For (K,) future times, and histories whose samples are so many seconds apart."""
        self._knots, self._step = knots, sample_step
        self._groups: dict[tuple[str, ...], int] = {}
        shapes = (2, MODELS), (2, MODELS, MODELS + 1), (3,)
        self._learned = _Learned._make(
            [*(np.zeros((0, len(knots), *each)) for each in shapes), np.zeros((0, 2))]
        )
        self._stale: set[int] = set()

    def groups(self, subjects: Subjects, held: Bools) -> Ints:
        """(N,): those with the same number share their weights."""
        classes = [_SHARED.get(each, each) for each in subjects.classes]
        states = ["held" if each else "" for each in held.tolist()]
        groups = numbered(list(zip(subjects.models, classes, states, strict=True)), self._groups)
        self._learned = _Learned._make(grown(each, len(self._groups)) for each in self._learned)
        return groups

    def evidence(self, cases: Cases) -> Evidence:
        """Of those who move."""
        return evidence_of(cases, self._knots, self._step, self._learned.usual)

    def shifts(self, evidence: Evidence) -> Points:
        """(R, K) in units: along the path, and to its left."""
        return _shifts(self._learned.weights, evidence)

    def note(self, evidence: Evidence) -> None:
        """Learn what disagreement is usual. That needs no truth."""
        usual, groups = self._learned.usual, evidence.groups
        counts = np.bincount(groups, minlength=len(usual))
        usual[counts > 0] *= 1 - 1 / _MEMORY
        usual[:, 0] += counts
        usual[:, 1] += np.bincount(groups, evidence.disagreements, len(usual))

    def learn(self, evidence: Evidence, knot: int, truth: Points, usable: Bools) -> Bools:
        """From the (N,) truth of the evidence's frame. Returns which of the (N,) are no outliers either."""
        self._stale.update(evidence.groups[usable[evidence.rows]].tolist())
        return _learn(self._learned, evidence, knot, LEAST_USUAL * self._knots[knot], truth, usable)

    def figures(self, knot: int) -> dict[str, str]:
        """In words, for each group that has seen a truth at that knot."""
        figures = {}
        for name, group in self._groups.items():
            count, blended, alone = self._learned.sums[group, knot]
            if alone:
                share = self._learned.weights[group, knot, 0, : len(WINDOWS)].sum()
                figures["_".join(("blend", *filter(None, name)))] = (
                    f"error x {blended / alone:.2f} over {count:.0f} truths; {share:.2f} constant velocity"
                )
        return figures

    def solve(self) -> None:
        """Bring the weights up to date with what was learned."""
        if self._stale:
            _solve(self._learned, np.array(list(self._stale)), self._knots)
            self._stale.clear()


@helper
def _shift(weights: Floats, offers: Points, limit: float) -> complex:
    """From (2, J) weights and (J,) offers."""
    shift = 0j
    for model, offer in enumerate(offers):
        shift += complex(weights[0, model] * offer.real, weights[1, model] * offer.imag)
    return shift * (limit / max(norm(shift), limit))


@kernel
def _shifts(weights: Floats4, evidence: Evidence) -> Points:
    shifts = np.empty(evidence.limits.shape, np.complex128)
    for row, group in enumerate(evidence.groups):
        for knot, limit in enumerate(evidence.limits[row]):
            shifts[row, knot] = _shift(weights[group, knot], evidence.offers[row, knot], limit)
    return shifts


@kernel
def _learn(
    learned: _Learned, evidence: Evidence, knot: int, floor: float, truth: Points1, usable: Bools1
) -> Bools:
    size, plausible = len(evidence.rows), usable.copy()
    members, errors, misses = np.empty(size, np.int64), np.empty(size, np.complex128), np.empty(size)
    for group, sums in enumerate(learned.sums[:, knot]):
        count, products = 0, learned.products[group, knot]
        for own, row in enumerate(evidence.rows):
            if usable[row] and evidence.groups[own] == group:
                frame, offers = evidence.frames[own, knot], evidence.offers[own, knot]
                error = (truth[row] - evidence.best[own, knot]) * frame.conjugate() * (1 / dot(frame, frame))
                shift = _shift(learned.weights[group, knot], offers, evidence.limits[own, knot])
                members[count], errors[count], misses[count] = own, error, norm(error - shift)
                count += 1
        if not count:
            continue
        order = falling_order(misses[:count])
        median = (misses[order[count // 2]] + misses[order[(count - 1) // 2]]) / 2
        usual = (sums[1] + median) / (sums[0] + 1)
        scale(sums, 1 - 1 / _MEMORY)
        scale(products.ravel(), 1 - 1 / _MEMORY)
        for index, own in enumerate(members[:count]):
            plausible[evidence.rows[own]] = misses[index] < _OUTLIER * (usual + floor)
            if plausible[evidence.rows[own]]:
                put(sums, 0, (sums[0] + 1, sums[1] + misses[index], sums[2] + norm(errors[index])))
                # Dividing by the miss makes least squares minimise the mean distance, which is scored.
                weight = 1 / max(misses[index], _EVEN * (usual + floor / 10))
                _add_products(products, evidence.offers[own, knot], errors[index], weight)
    return plausible


@helper
def _add_products(products: Floats, offers: Points, error: complex, weight: float) -> None:
    for model, offer in enumerate(offers):
        for column in range(MODELS + 1):
            other = offers[column] if column < MODELS else error
            products[0, model, column] += weight * offer.real * other.real
            products[1, model, column] += weight * offer.imag * other.imag


@kernel
def _solve(learned: _Learned, groups: Ints1, times: Floats1) -> None:
    for group in groups:
        sums = learned.sums[group]
        trust = clipped((sums[0, 0] - _FIRST_TRUTHS) / (_TRUSTED_TRUTHS - _FIRST_TRUTHS), 0.0, 1.0)
        for axis in range(2):
            weights = np.zeros(MODELS)
            for knot, time in enumerate(times):
                system, count = learned.products[group, knot, axis].copy(), max(sums[knot, 0], 1.0)
                usual = sums[knot, 1] / count + LEAST_USUAL / 10 * time
                for model in range(MODELS):
                    ridge = _RIDGE * usual + _NOISE_RIDGE * system[model, model] / count
                    system[model, model] += ridge
                    system[model, -1] += ridge * _INHERITED * weights[model]
                eliminate(system)
                for model in range(MODELS):
                    weights[model] = system[model, -1]
                    learned.weights[group, knot, axis, model] = trust * weights[model]
