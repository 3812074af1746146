"""Choosing the likeliest modes of a scene together, so that they do not collide."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, Points, pairs
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.stages._paths import as_points, directions, distances_along, dots, points_along, slots_of
from traj_predictor.stages.agent._contacts import Bodies, Contacts, closest_approach, contacts, nearby
from traj_predictor.stages.agent._road_users import RoadUsers
from traj_predictor.stages.ground.history import SAMPLE_STEP
from traj_predictor.stages.ground.modes import Modes

_STANDING = 0.3  # m within the horizon
_HEADED = 1.5  # m that a track without a heading must have moved to show one
_EGO_LAG = 3  # samples over which the ego vehicle's velocity is taken
_ROUNDS = 4  # of choices: so many cars of a queue can learn, one from the next, that they must brake
_MOST_OTHERS = 16  # that one agent's options are tried against, or a pile of tracks would take seconds
# An option costs its mean distance from the likeliest mode in metres, times:
_OWN_MAKING = 1.5  # if it is none of the network's modes
_PER_LOG_ODDS = 0.25  # plus this much for each factor of e by which its mode is less likely
_CONTACT = 100.0  # m: the cost of a contact

_DETOURS = np.array([0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.15, 1.4, 1.7, 2.0])  # m
_DRIVEN_DETOUR = 0.5  # m: a vehicle stays in its lane
_SIDEWAYS = 0.6  # of the distance covered until the contact
_KEEP_RIGHT = 0.02  # m: decides between two sides that are equally good
_SLOWINGS = np.geomspace(0.03, 8, 24)  # shares of a path's length that are lost by the horizon
_HARDEST_BRAKING = 6.0  # m/s²
_SAME_WAY = 0.7  # the least cosine between two who follow each other
_MUCH_SLOWER = 0.5  # of an agent's speed
_BLOCKED = 0.1  # what remains of the odds of a mode that runs into something that stands
_JUST_BELOW = 0.99

_SIDESTEP_ROUNDS = 6
_SIDESTEP_MARGIN = 0.25  # m: people who pass this much farther apart may be pushed together
_LONGEST_SIDESTEP = 0.5  # m
_QUICKEST_SIDESTEP = 0.4  # s
_TOUCH = 0.02  # m of overlap between people that is let pass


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
        gone = samples[:, -1] - samples[:, 0]
        guessed = directions(gone) * (np.abs(gone) > _HEADED)
        axes = np.where(np.isnan(users.headings), guessed, np.exp(1j * np.nan_to_num(users.headings)))
        deviations, levels = np.zeros(len(samples)), np.full(len(samples), np.nan)
        deviations[:count] = np.sqrt(np.trace(tracks.covariances, axis1=1, axis2=2))
        levels[:count] = tracks.positions[:, 2]
        lag = np.clip(users.sample_counts[count:].sum() - 1, 1, _EGO_LAG)
        # A track's first frame does not say that it stands.
        measured = (users.sample_counts > 1) | np.isfinite(users.velocities).all(1)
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
        return np.column_stack([self.places, np.vstack([paths, ego])])


def chosen_together(modes: Modes, company: Company, times: Floats) -> Modes:
    """Ranked modes at (T,) even times in seconds, whose likeliest ones keep clear of each other.

    An agent that would hit a vehicle, or a vehicle that would hit anyone, takes another of its modes, slows
    down or goes round, whichever changes least. People sidestep each other. Who stands is never moved.
    """
    if len(company.places) < 2 or not company.free.any():
        return modes
    choice = _Choice(modes, company, times)
    for _ in range(_ROUNDS):
        if not choice.give_way():
            break
    choice.sidestep()
    return choice.modes()


def obstructed(paths: Points, velocities: Points, company: Company, times: Floats) -> Bools:
    """(N,): the agents that would, at these velocities, run into somebody much slower on (N, T) paths.

    People among themselves do not count, since they sidestep.
    """
    count, bodies = len(paths), company.bodies
    people = bodies.people & (np.arange(len(company.places)) < count)
    if people[company.solid].all():
        return np.zeros(count, bool)
    paths = company.whole_paths(paths, times)
    straight = company.places[:count, None] + velocities[:, None] * np.append(0, times)
    own, others = nearby(straight, bodies.reaches[:count], paths, bodies.reaches)
    slower = np.abs(paths[others, -1] - paths[others, 0]) < _MUCH_SLOWER * times[-1] * np.abs(velocities[own])
    counted = slower & (own != others) & company.solid[others] & ~(people[own] & people[others])
    if not counted.any():
        return np.zeros(count, bool)
    found = contacts(bodies, straight, np.arange(count), paths, own[counted], others[counted])
    return np.bincount(found.trials, minlength=count) > 0


class _Choice:
    """Each body's chosen path, as it is improved."""

    def __init__(self, modes: Modes, company: Company, times: Floats) -> None:
        self._given, self._company, self._bodies = modes, company, company.bodies
        self._times = np.append(0, times)
        self._count = count = len(modes.probabilities)
        self._points = as_points(modes.points)
        self._paths = company.whole_paths(self._points[:, 0], times)
        self._standing = np.abs(self._paths - self._paths[:, :1]).max(1) < _STANDING
        self._free = np.append(company.free, np.zeros(len(company.ego_velocity), bool)) & ~self._standing
        self._free &= company.solid
        self._changed = np.zeros(count, bool)
        self._modes = np.zeros(count, np.intp)  # the mode that each chosen path is, or is made from
        self._costs = np.zeros(count)
        self._odds = modes.probabilities.copy()
        self._for_ego = np.zeros(count, bool)  # those that gave way to it
        self._stuck = np.zeros(len(self._paths), bool)  # those that have no better option

    def give_way(self) -> bool:
        """Let one of each pair in contact take its best option. False if nobody is left to do so."""
        rows = np.flatnonzero(self._free & ~self._stuck)
        found = self._contacts(self._paths[rows, None], rows)
        if not len(found.trials):
            return False
        rows, own = np.unique(rows[found.trials], return_inverse=True)
        first = np.full(len(rows), len(self._times))
        np.minimum.at(first, own, found.steps)
        options, costs = self._options(rows, self._times[first + 1])
        met = self._contacts(options, rows, np.isfinite(costs))
        totals = costs + _CONTACT * np.bincount(met.trials, minlength=costs.size).reshape(costs.shape)
        best = totals.round(6).argmin(1)
        gains = np.zeros(len(self._paths))
        gains[rows] = (self._costs[rows] + _CONTACT * np.bincount(own) - totals.min(1)).round(6)
        self._stuck[rows] = gains[rows] <= 0
        # Two who both gave way might meet again, so the one that gains less waits.
        ranks = np.append(self._company.ranks, np.zeros(len(self._paths) - self._count))
        mine, theirs = gains[rows[own]], gains[found.others]
        waits = (theirs > mine) | ((theirs == mine) & (ranks[found.others] < ranks[rows[own]]))
        moves = (gains[rows] > 0) & (np.bincount(own, waits) == 0)
        size = self._odds.shape[1]
        blocked = np.zeros(costs.size, bool)
        blocked[met.trials[self._standing[met.others] & (met.others < self._count)]] = True
        moved, best = rows[moves], best[moves]
        self._paths[moved], self._costs[moved] = options[moves, best], costs[moves, best]
        self._modes[moved], self._changed[moved] = np.where(best < size, best, 0), True
        self._odds[moved] = self._given.probabilities[moved] * np.where(
            blocked.reshape(costs.shape)[moves, :size], _BLOCKED, 1
        )
        self._odds[moved, self._modes[moved]] = self._given.probabilities[moved, self._modes[moved]]
        self._for_ego[moved] |= np.bincount(own, found.others >= self._count)[moves] > 0
        return bool(moves.any())

    def sidestep(self) -> None:
        """Bend apart the paths of people who would touch. Unlike a change of mode, that is gradual."""
        rows = np.flatnonzero((self._bodies.people & self._company.solid)[: self._count])
        if len(rows) < 2:
            return
        paths, radii, shares = self._paths[rows], self._bodies.radii[rows], self._free[rows] * 1.0
        one, two = nearby(paths, radii + _SIDESTEP_MARGIN, paths, radii)
        once = (one < two) & (shares[one] + shares[two] > 0)
        one, two = one[once], two[once]
        offsets = paths[one] - paths[two]
        wanted = radii[one] + radii[two]
        wanted -= self._bodies.allowances(rows[one], rows[two], np.abs(offsets[:, 0]) - wanted)
        near = np.abs(closest_approach(offsets)).min(1, initial=np.inf) < wanted + _SIDESTEP_MARGIN
        one, two, wanted = one[near], two[near], wanted[near]
        offsets, bends = offsets[near], np.zeros_like(paths)
        for _ in range(_SIDESTEP_ROUNDS):
            bent = offsets + bends[one] - bends[two]
            closest = closest_approach(bent)
            distances = np.abs(closest)
            touch = np.flatnonzero(distances.min(1, initial=np.inf) < wanted - _TOUCH)
            if not len(touch):
                break
            steps = distances[touch].round(6).argmin(1)
            pushes = _pushes(bent[touch], closest[touch, steps], steps, wanted[touch])
            ramps = _ramps(self._times, np.maximum(self._times[steps], _QUICKEST_SIDESTEP))
            ramps = ramps * (pushes / (shares[one[touch]] + shares[two[touch]]))[:, None]
            np.add.at(bends, one[touch], ramps * shares[one[touch], None])
            np.add.at(bends, two[touch], -ramps * shares[two[touch], None])
            bends *= _LONGEST_SIDESTEP / np.abs(bends).max(1, keepdims=True, initial=_LONGEST_SIDESTEP)
        self._paths[rows] += bends
        self._changed[rows] |= bends.any(1)

    def modes(self) -> Modes:
        """The chosen path first. Modes that were likelier are now just less likely than it."""
        rows = np.flatnonzero(self._changed)
        if not len(rows):
            return self._given
        own = Modes(self._odds[rows], self._given.points[rows], self._given.covariances[rows])
        chosen = np.arange(len(rows)), self._modes[rows]
        # Who may just as well not give way to the ego vehicle keeps that path, in the place of its last mode.
        both = self._for_ego[rows] & (chosen[1] == 0)
        own.probabilities[both, 0] /= 2
        for values in vars(own).values():
            values[both, -1] = values[both, 0]
        own.points[chosen] = pairs(self._paths[rows, 1:])
        top = own.probabilities[chosen]
        odds = np.where(own.probabilities < top[:, None], own.probabilities, _JUST_BELOW * top[:, None])
        odds[chosen] = top
        own = Modes(odds / odds.sum(1, keepdims=True), own.points, own.covariances).ranked()
        whole = Modes(*(values.copy() for values in vars(self._given).values()))
        for name, values in vars(whole).items():
            values[rows] = getattr(own, name)
        return whole

    def _options(self, rows: Ints, contact_times: Floats) -> tuple[Points, Floats]:
        """(R, C, 1 + T) paths and their (R, C) costs: the modes, then the likeliest one slowed or bent."""
        places, probabilities = self._company.places[rows, None, None], self._given.probabilities[rows]
        modes = np.concatenate([places.repeat(probabilities.shape[1], 1), self._points[rows]], 2)
        likeliest, times = modes[:, 0], self._times
        covered = distances_along(likeliest)
        losses = covered[:, -1:] * _SLOWINGS
        progress = np.maximum.accumulate(covered[:, None] - losses[..., None] * (times / times[-1]) ** 2, 2)
        slowed = points_along(likeliest, progress.reshape(len(rows), -1)).reshape(progress.shape)
        sides = np.append(-_DETOURS, _DETOURS)
        left = 1j * directions(likeliest[:, -1] - likeliest[:, 0])
        bent = likeliest[:, None] + (left[:, None] * _ramps(times, contact_times))[:, None] * sides[:, None]
        widest = _SIDEWAYS * np.abs(likeliest[:, -1] - likeliest[:, 0]) * contact_times / times[-1]
        widest = np.minimum(widest, np.where(self._bodies.people[rows], np.inf, _DRIVEN_DETOUR))
        options = np.concatenate([modes, slowed, bent], 1)
        with np.errstate(divide="ignore"):
            extra = [
                _PER_LOG_ODDS * np.log(probabilities[:, :1] / probabilities),
                np.where(2 * losses / times[-1] ** 2 <= _HARDEST_BRAKING, 0, np.inf),
                np.where(np.abs(sides) <= widest[:, None], _KEEP_RIGHT * (sides > 0), np.inf),
            ]
        costs = np.abs(options - likeliest[:, None]).mean(2)
        costs[:, modes.shape[1] :] *= _OWN_MAKING
        return options, costs + np.hstack(extra)

    def _contacts(self, options: Points, rows: Ints, allowed: Bools | None = None) -> Contacts:
        """Of (R, C, 1 + T) paths of R agents with the others' chosen ones, but for people with people."""
        bodies, size = self._bodies, options.shape[1]
        people = bodies.people & (np.arange(len(self._paths)) < self._count)
        if not len(rows) or people[self._company.solid].all():
            return Contacts(*np.zeros((4, 0), np.intp))
        reaches = bodies.reaches
        own, others = nearby(options.reshape(len(rows), -1), reaches[rows], self._paths, reaches)
        counted = (rows[own] != others) & self._company.solid[others] & ~(people[rows[own]] & people[others])
        if self._odds.shape[1] == 1:  # a single mode would give way to the ego vehicle with certainty
            counted &= others < self._count
        own, others = own[counted], others[counted]
        if size > 1:  # most neighbours are out of reach of all options at every step
            spans = (
                np.abs(options - options[:, :1]).max(1)[own] + (reaches[rows[own]] + reaches[others])[:, None]
            )
            apart = np.abs(closest_approach(options[own, 0] - self._paths[others]))
            within = (apart < np.maximum(spans[:, 1:], spans[:, :-1])).any(1)
            order = np.lexsort((apart.min(1).round(6), own))
            order = order[within[order]]
            order = order[slots_of(own[order]) < _MOST_OTHERS]
            own, others = own[order], others[order]
        trials, others = (own[:, None] * size + np.arange(size)).ravel(), others.repeat(size)
        if allowed is not None:
            trials, others = trials[allowed.ravel()[trials]], others[allowed.ravel()[trials]]
        paths = options.reshape(-1, options.shape[2])
        found = contacts(bodies, paths, rows.repeat(size), self._paths, trials, others)
        return found.take(~self._run_into(paths, found))

    def _run_into(self, paths: Points, found: Contacts) -> Bools:
        """(P,): the contacts that are for the other to avoid.

        It comes from behind, or it is the ego vehicle and meets the agent with its front: a planner must
        see that coming.
        """
        ends = found.steps[:, None] + (0, 1)
        own, other = paths[found.trials[:, None], ends], self._paths[found.others[:, None], ends]
        heading = directions(np.diff(other)[:, 0]) * ~self._standing[found.others]
        ahead = dots(own[:, 0] - other[:, 0], heading) > self._bodies.cores[found.others, 0] / 2
        same_way = dots(directions(own[:, 1] - paths[found.trials, 0]), heading) > _SAME_WAY
        return ahead & (same_way | (found.others >= self._count))


def _pushes(offsets: Points, closest: Points, steps: Ints, wanted: Floats) -> Points:
    """(P,) m that bring pairs with (P, 1 + T) offsets from their (P,) closest ones to the wanted distance."""
    rows = np.arange(len(steps))
    right = -1j * directions(offsets[rows, steps + 1] - offsets[rows, steps])
    return wanted * directions(closest + _KEEP_RIGHT * right) - closest


def _ramps(times: Floats, ends: Floats) -> Floats:
    """(N, T): rises smoothly from 0 to 1 by each of (N,) times."""
    shares = np.minimum(times / ends[:, None], 1)
    return shares**2 * (3 - 2 * shares)
