"""Each track's height and the ground's tilt, estimated together.

Feet that are lower in the image than a box's size suggests belong to a child, or the camera is pitched up.
One box cannot tell which, but several can, since the pitch is common to all. Both are tried on a small grid.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.stages.box._body_fit import BodyFit

# The K candidate bodies. The visible part of each is a share of the class's usual height.
_STANDING = 1.07 ** np.arange(-12, 7)
_SEATED = np.array([0.5, 0.57, 0.65, 0.74])  # or crouching
_LEGS_HIDDEN = np.array([0.33, 0.4, 0.48, 0.57, 0.68, 0.8])
_SCALES = np.concatenate([_STANDING, _SEATED, _LEGS_HIDDEN])
_KINDS = np.repeat([0, 1, 2], [len(_STANDING), len(_SEATED), len(_LEGS_HIDDEN)])
_HIDDEN = (1 - _SCALES) * (_KINDS == 2)
_RADII = np.choose(_KINDS, [1, 1.2 / _SCALES, 1 / _SCALES])  # usual radii, once scaled to the usual height
_SHORT = (_SCALES < 0.85) & (_KINDS < 2)

# The G candidate grounds: two that are as the mounting says, of which one has many children, and tilted ones.
_TILTS = np.concatenate([[0, 0], 0.008 * np.arange(-8, 9)])  # rad by which the ground rises
_LEVEL = np.arange(len(_TILTS)) < 2
_ROUGHNESS = np.where(_LEVEL, 0.001, 0.011)  # rad by which each track's own tilt differs
_STEPS = np.where(_LEVEL, 0.03, 0.06)  # of the camera's height: kerbs and camber
# A falling ground makes a child look like an adult farther away, so it takes more evidence.
_TILTED = (1 + (_TILTS[2:] / 0.03) ** 2) ** -2 * np.where(_TILTS[2:] > 0, 1, 0.3)
_GROUND_PRIOR = np.log(np.concatenate([[0.45, 0.25], 0.3 * _TILTED / _TILTED.sum()]))

_WILD_TILT, _WILD_SHARE = 0.05, 0.02  # rad, and how many stand on such a slope or on stairs
_IMPOSSIBLE = 5.0  # deviations from even such a ground
_CAUTION = 4.0  # by which being too far counts more than being too near

# From one frame's (N, K, G) log-likelihoods and the (N,) boxes that are whole, to those of each track so far.
Recall = Callable[[Floats, Bools], Floats]


def _bump(mean: float, deviation: float) -> Floats:
    """(K,) probabilities of the standing bodies."""
    density = np.exp(-0.5 * ((_SCALES - mean) / deviation) ** 2) * _SCALES * (_KINDS == 0)
    return density / density.sum()


def _body_priors() -> Floats:
    """(2, K, G): for other classes, and for people."""
    children = np.where(np.arange(len(_TILTS)) == 1, 0.7, 0.05)
    rest = 0.02 * (_KINDS == 1) / len(_SEATED) + 0.04 * (_KINDS == 2) / len(_LEGS_HIDDEN)
    people = np.outer(_bump(1.01, 0.06), 0.94 - children) + np.outer(_bump(0.67, 0.11), children)
    others = 0.87 * _bump(1, 0.06) + 0.13 * _bump(1.05, 0.22)
    return np.stack([np.outer(others, np.ones(len(_TILTS))), people + rest[:, None]]).astype(np.float32)


_BODY_PRIORS = _body_priors()


@dataclass(frozen=True)
class Placement:
    """N bodies, in metres from the camera along the vehicle's axes."""

    middles: Floats  # (N, 3) of their visible parts
    covariances: Floats  # (N, 2, 2) of x and y
    possible: Bools  # (N,) some body on some ground explains the box


@dataclass(frozen=True)
class _Feet:
    """Where the feet of N boxes' K candidate bodies would be. Metres are those before a body is scaled."""

    gaps: Floats  # (N, K) above a level ground
    variances: Floats  # (N, K) of the gaps, from the box alone
    ranges: Floats  # (N, 1)
    roughness: Floats  # (N, G) the variance that each ground adds

    @property
    def wild_variances(self) -> Floats:
        """(N, K): of the gaps on a steep slope or on stairs."""
        return self.variances + (_WILD_TILT * self.ranges) ** 2 + self.roughness.max(1, keepdims=True)


def place_bodies(
    fit: BodyFit, heights: Floats, people: Bools, elevations: Floats, recall: Recall | None = None
) -> Placement:
    """Place one frame's N bodies, whose usual heights in metres are given.

    `elevations` (N,) are the camera's height above each one's ground; NaN where that is unknown.
    """
    grounded = np.isfinite(elevations)
    elevations = np.where(grounded, elevations, 1.0)[:, None]
    solutions = fit.thin[:, None] + fit.per_radius[:, None] * _RADII[:, None]  # (N, K, 3)
    ranges = np.hypot(*(fit.thin + fit.per_radius).T[:2])[:, None]
    feet = _Feet(
        gaps=(elevations - heights[:, None] * _HIDDEN) / _SCALES - solutions[..., 2],
        variances=fit.covariances[:, 2, 2:] + (0.06 * heights[:, None] * _HIDDEN / _SCALES) ** 2,
        ranges=ranges,
        roughness=(_ROUGHNESS * ranges) ** 2 + (_STEPS * np.minimum(elevations, 2)) ** 2,
    )
    evidence = _evidence(fit, feet, grounded)
    bodies, grounds = _posterior(recall(evidence, fit.whole) if recall else evidence, people, grounded)

    tilt = grounds @ _TILTS
    variances = feet.variances + (feet.roughness @ grounds)[:, None]
    variances += grounds @ (_TILTS - tilt) ** 2 * ranges**2
    innovations = feet.gaps - tilt * ranges
    # Feet that are far from where they were expected are on a slope, and pull less.
    gains = grounded[:, None] / np.maximum(variances, innovations**2 / 9)
    coupling = fit.covariances[:, :, 2]
    solutions += coupling[:, None] * (gains * innovations)[..., None]
    middles = (solutions * (1, 1, -1) + heights[:, None, None] * (0, 0, 0.5)) * _SCALES[:, None]

    middle = (_decided(bodies)[:, None] @ middles)[:, 0]
    apart, squares = (middles - middle[:, None])[..., :2], bodies * _SCALES**2
    covariances = (
        (apart * bodies[..., None]).swapaxes(1, 2) @ apart
        + fit.covariances[:, :2, :2] * squares.sum(1)[:, None, None]
        - coupling[:, :2, None] * coupling[:, None, :2] * (squares * gains).sum(1)[:, None, None]
    )
    surprises = (feet.gaps**2 / feet.wild_variances)[:, _KINDS < 2].min(1)
    return Placement(middle, covariances, ~grounded | (surprises < _IMPOSSIBLE**2))


def _evidence(fit: BodyFit, feet: _Feet, grounded: Bools) -> Floats:
    """(N, K, G) float32 log-likelihoods of each body on each ground, of which the highest is 0."""
    gaps, rises, variances, roughness = (
        each.astype(np.float32) for each in (feet.gaps, _TILTS * feet.ranges, feet.variances, feet.roughness)
    )
    likelihoods = _density(gaps[..., None] - rises[:, None], variances[..., None] + roughness[:, None])
    likelihoods += _WILD_SHARE * _density(feet.gaps, feet.wild_variances)[..., None] + 1e-12
    likelihoods[~grounded] = 1
    evidence = np.log(likelihoods)
    evidence -= 3 * np.log1p((fit.misfit[:, :1] + fit.misfit[:, 1:] * _RADII) ** 2 / 5)[..., None]
    return evidence - evidence.max((1, 2), keepdims=True)


def _posterior(evidence: Floats, people: Bools, grounded: Bools) -> tuple[Floats, Floats]:
    """The (N, K) probabilities of the bodies and the (G,) of the grounds."""
    joint = np.exp(np.maximum(evidence, -60)) * _BODY_PRIORS[people.astype(int)] + np.float32(1e-30)
    by_ground = joint.sum(1).astype(float)  # (N, G)
    # Neighbours share a kerb or a slope, so many tracks say less than independent ones would.
    votes = _GROUND_PRIOR + np.log(by_ground).sum(0) / max(grounded.sum() / 2, 1) ** 0.5
    grounds = np.exp(votes - votes.max())
    grounds /= grounds.sum()
    bodies = (joint @ (grounds / by_ground)[..., None])[..., 0]
    bodies[~grounded] = (joint[..., 0] / by_ground[:, :1])[~grounded]  # nothing speaks for many children
    return bodies, grounds


def _decided(bodies: Floats) -> Floats:
    """(N, K) weights. A mean would pull every adult nearer, and leave a likely child too far away."""
    short = bodies @ _SHORT
    weights = bodies * np.where(_SHORT, _CAUTION * short[:, None], 1 - short[:, None])
    return weights / weights.sum(1, keepdims=True)


def _density(offsets: Floats, variances: Floats) -> Floats:
    return np.exp(np.maximum(-0.5 * offsets**2 / variances, -50)) / np.sqrt(variances)
