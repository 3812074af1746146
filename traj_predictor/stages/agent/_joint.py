"""Choosing the likeliest modes of a scene together, so that they do not collide."""

import math
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import (
    Bools1,
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Points2,
    Points3,
    kernel,
)
from traj_predictor.core._scalars import copy_to, direction, facing, falling_order, norm, total
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points, pairs
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.stages.agent._contacts import Bodies, all_bounds, bounds, first_contact, overlap
from traj_predictor.stages.agent._giving_way import Choice, Scene, give_way
from traj_predictor.stages.agent._road_users import RoadUsers
from traj_predictor.stages.agent._sidesteps import sidestep
from traj_predictor.stages.ground.history import SAMPLE_STEP
from traj_predictor.stages.ground.modes import Modes

_STANDING = 0.3  # m within the horizon
_HEADED = 1.5  # m that a track without a heading must have moved to show one
_EGO_LAG = 3  # samples over which the ego vehicle's velocity is taken
_ROUNDS = 4  # of choices: so many cars of a queue can learn, one from the next, that they must brake
_MUCH_SLOWER = 0.5  # of an agent's speed
_JUST_BELOW = 0.99


@dataclass(frozen=True)
class Company:
    """The U bodies of a scene: N agents, and after them the ego vehicle, if it is known."""

    bodies: Bodies
    places: Points  # (U,) m, now
    free: Bools  # (N,) the agents whose modes may change
    solid: Bools  # (U,) those that others cannot pass through
    ranks: Ints  # (N,) distinct, to break ties whatever the order of the agents
    ego_velocity: Points  # (U - N,) m/s

    @classmethod
    def of(cls, users: RoadUsers, tracks: GroundTracks, free: Bools) -> "Company":
        """The road users of these tracks."""
        samples, count = as_points(users.samples), len(tracks)
        own = tracks.covariances, tracks.positions
        axes, deviations, levels, measured = _states(
            samples, users.sample_counts, users.headings, users.velocities, *own
        )
        lag = min(max(sum(users.sample_counts[count:].tolist()) - 1, 1), _EGO_LAG)
        return cls(
            Bodies.of(users.labels, users.sizes, axes, deviations, levels),
            samples[:, -1],
            free,
            np.array([label in USUAL_SIZES for label in users.labels], bool) & measured,
            np.argsort(sorted(range(count), key=tracks.ids.__getitem__)),
            (samples[count:, -1] - samples[count:, -1 - lag]) / (lag * SAMPLE_STEP),
        )

    @classmethod
    def of_people(cls, positions: Floats) -> "Company":
        """Pedestrians at (N, 2) exact positions in metres."""
        count = len(positions)
        zeros, everyone = np.zeros(count), np.ones(count, bool)
        bodies = Bodies.of([PEDESTRIAN] * count, np.zeros((count, 2)), zeros + 0j, zeros, zeros)
        return cls(bodies, as_points(positions), everyone, everyone, np.arange(count), np.zeros(0, complex))

    def whole_paths(self, paths: Points, times: Floats) -> Points:
        """(U, 1 + T) from now on, of the agents' (N, T) paths. The ego vehicle keeps its velocity."""
        ego = self.places[len(paths) :, None] + self.ego_velocity[:, None] * times
        whole = np.empty((len(self.places), 1 + len(times)), complex)
        whole[:, 0], whole[: len(paths), 1:], whole[len(paths) :, 1:] = self.places, paths, ego
        return whole


def chosen_together(modes: Modes, company: Company, times: Floats) -> Modes:
    """Ranked modes at (T,) even times in seconds, whose likeliest ones keep clear of each other.

    An agent that would hit a vehicle, or a vehicle that would hit anyone, takes another of its modes, slows
    down or goes round, whichever changes least. People sidestep each other. Who stands is never moved.
    """
    if len(company.places) < 2 or not company.free.any():
        return modes
    points, count, odds = as_points(modes.points), len(company.free), modes.probabilities
    paths = company.whole_paths(points[:, 0], times)
    standing = np.abs(paths - paths[:, :1]).max(1) < _STANDING
    free = company.free & (company.solid & ~standing)[:count]
    scene = Scene(
        company.bodies, company.solid, standing, free, company.ranks, np.append(0, times), points, odds
    )
    choice = Choice(
        paths,
        np.zeros(count, np.int64),
        np.zeros(count),
        np.array(odds, float, order="C"),
        *np.zeros((3, count), bool),
    )
    for _ in range(_ROUNDS):
        if not give_way(scene, choice):
            break
    sidestep(scene, choice)
    if not choice.changed.any():
        return modes
    odds, points, covariances = _chosen_first(choice, points, modes.covariances)
    return Modes(odds, pairs(points), covariances)


def obstructed(paths: Points, velocities: Points, company: Company, times: Floats) -> Bools:
    """(N,): the agents that would, at these velocities, run into somebody much slower on (N, T) paths.

    People among themselves do not count, since they sidestep.
    """
    straight = company.places[: len(paths), None] + velocities[:, None] * np.append(0, times)
    return _obstructed(company.bodies, company.solid, straight, company.whole_paths(paths, times))


@kernel
def _states(
    samples: Points2,
    counts: Ints1,
    headings: Floats1,
    velocities: Floats2,
    covariances: Floats3,
    positions: Floats2,
) -> tuple[Points, Floats, Floats, Bools]:
    """For U road users, of which N are tracked: three fields of `Bodies`, and whose motion is known."""
    axes, measured = np.empty(len(samples), np.complex128), np.empty(len(samples), np.bool_)
    deviations, levels = np.zeros(len(samples)), np.full(len(samples), np.nan)
    for row, track in enumerate(samples):
        gone = track[-1] - track[0]
        axes[row] = (
            direction(gone) * (norm(gone) > _HEADED) if math.isnan(headings[row]) else facing(headings[row])
        )
        # A track's first frame does not say that it stands.
        measured[row] = counts[row] > 1 or math.isfinite(velocities[row, 0] + velocities[row, 1])
        if row < len(positions):
            deviations[row], levels[row] = (
                math.sqrt(covariances[row, 0, 0] + covariances[row, 1, 1]),
                positions[row, 2],
            )
    return axes, deviations, levels, measured


@kernel
def _obstructed(bodies: Bodies, solid: Bools1, straight: Points2, paths: Points2) -> Bools:
    found, corners = np.zeros(len(straight), np.bool_), all_bounds(paths, bodies.reaches)
    for row in range(len(straight)):
        low, high = bounds(straight[row], bodies.reaches[row])
        slow = _MUCH_SLOWER * norm(straight[row, -1] - straight[row, 0])
        for other in range(len(paths)):
            people = bodies.people[row] and bodies.people[other] and other < len(straight)
            counts = other != row and solid[other] and not people and not found[row]
            if counts and overlap(low, high, corners[other, 0], corners[other, 1]):
                slower = norm(paths[other, -1] - paths[other, 0]) < slow
                found[row] = slower and first_contact(bodies, row, straight[row], other, paths[other]) >= 0
    return found


@kernel
def _chosen_first(choice: Choice, points: Points3, covariances: Floats4) -> tuple[Floats, Points, Floats]:
    """The ranked modes. Those that were likelier than the chosen one are now just less likely than it."""
    ranked, paths, spreads = choice.odds.copy(), points.copy(), covariances.copy()
    for row, odds in enumerate(choice.odds):
        if not choice.changed[row]:
            continue
        # Who may just as well not give way to the ego vehicle keeps that path, in the place of its last mode.
        chosen, last = choice.modes[row], len(odds) - 1
        both = choice.for_ego[row] and chosen == 0
        if both:
            odds[last] = odds[0] = odds[0] / 2
        for mode in range(len(odds)):
            if mode != chosen and odds[mode] >= odds[chosen]:
                odds[mode] = _JUST_BELOW * odds[chosen]
        for rank, mode in enumerate(falling_order(odds)):
            source = 0 if both and mode == last else mode
            ranked[row, rank] = odds[mode] / total(odds)
            copy_to(spreads[row, rank].ravel(), covariances[row, source].ravel())
            copy_to(paths[row, rank], points[row, source])
            if mode == chosen:
                copy_to(paths[row, rank], choice.paths[row, 1:])
    return ranked, paths, spreads
