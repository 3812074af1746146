"""Which tracks of different sources are the same agent, and where that agent is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.labels import PEDESTRIAN, UNKNOWN
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.stages._association import best_pairs, class_costs
from traj_predictor.stages._fusion.source import View

# Standard deviations, beyond those that the sources state: of two sources' positions of one agent in m, of
# their velocities in m/s, and of a new track's velocity.
_SPREADS = {PEDESTRIAN: (0.3, 0.8, 1.3), "cyclist": (0.5, 2.0, 4.0), UNKNOWN: (0.3, 2.0, 4.0)}
_VEHICLE = (0.8, 4.0, 12.0)
_JOIN, _STAY = 9.0, 25.0  # squared deviations up to which two tracks become one agent, and remain one
_UNSTATED = 0.1  # m: what every position is off by
_DRIFT, _NEW_DRIFT = 0.5, 10.0  # m/s by which a position gets worse between frames; more for a new track


@dataclass(frozen=True)
class Members:
    """The M tracks of all sources, at one time and in one frame."""

    tracks: GroundTracks
    sources: Ints  # (M,)
    velocities: Floats  # (M, 2) m/s
    doubts: Floats  # (M,) from 0 to 1, of those
    ages: Floats  # (M,) s
    periods: Floats  # (M,) s

    @classmethod
    def of(cls, views: list[View]) -> "Members":
        """From at least one view."""
        counts = [len(view.tracks) for view in views]
        facts = np.repeat([(view.source, view.age, view.period) for view in views], counts, 0).T
        tracks = views[0].tracks.joined(*(view.tracks for view in views[1:]))
        velocities = np.concatenate([view.velocities for view in views])
        doubts = np.concatenate([view.doubts for view in views])
        return cls(tracks, facts[0].astype(int), velocities, doubts, *facts[1:])

    @cached_property
    def covariances(self) -> Floats:
        """(M, 2, 2) m². They go by the period and not by the age, so that a mean's weights are steady."""
        drifts = (_DRIFT + _NEW_DRIFT * self.doubts) * self.periods
        return self.tracks.covariances + (_UNSTATED**2 + drifts**2)[:, None, None] * np.eye(2)

    @cached_property
    def ranks(self) -> Floats:
        """(M,): lowest for the most exact track. One of a known class comes before any other."""
        return self.covariances.trace(0, 1, 2) + 1e9 * (np.array(self.tracks.labels, object) == UNKNOWN)


def grouped(members: Members, before: list[str | None]) -> tuple[Ints, Ints]:
    """Each track's (M,) agent, and each agent's (A,) best track. `before` are the tracks' agents so far.

    Two tracks of one source are never the same agent.
    """
    agents, best = np.zeros(len(members.tracks), np.intp), np.zeros(0, np.intp)
    earlier = np.array([hash(name) if name else row for row, name in enumerate(before)], np.int64)
    for source in np.unique(members.sources):
        rows = np.flatnonzero(members.sources == source)
        limits = np.where(earlier[best, None] == earlier[rows], _STAY, _JOIN)
        known, same = best_pairs(_distances(members, best, rows) - limits)
        agents[rows[same]] = known
        better = members.ranks[rows[same]] < members.ranks[best[known]]
        best[known[better]] = rows[same[better]]
        new = np.delete(rows, same)
        agents[new] = len(best) + np.arange(len(new))
        best = np.append(best, new)
    return agents, best


def weighted_means(values: Floats, covariances: Floats, agents: Ints, count: int) -> Floats:
    """(count, 2): of each agent's (M, 2) values, by their (M, 2, 2) covariances. Zero if it has none."""
    weights = np.linalg.inv(covariances)
    totals, sums = np.zeros((count, 2, 2)), np.zeros((count, 2, 1))
    np.add.at(totals, agents, weights)
    np.add.at(sums, agents, weights @ values[..., None])
    totals[~totals.any((1, 2))] = np.eye(2)
    return np.linalg.solve(totals, sums)[..., 0]


def as_agents(members: Members, agents: Ints, best: Ints) -> GroundTracks:
    """Each agent is at the weighted mean of its tracks, and has all else from its best one."""
    tracks = members.tracks.take(best)
    offsets = members.tracks.positions[:, :2] - tracks.positions[agents, :2]
    means = weighted_means(offsets, members.covariances, agents, len(best))
    return replace(tracks, positions=tracks.positions + means @ np.eye(2, 3))


def _distances(members: Members, first: Ints, second: Ints) -> Floats:
    """(A, B) squared deviations between two sets of tracks, by position, velocity and class."""
    tracks = members.tracks
    places, paces, speeds = np.reshape([_SPREADS.get(label, _VEHICLE) for label in tracks.labels], (-1, 3)).T
    paces = paces + speeds * members.doubts
    carried = members.ages * paces / 2
    xx, xy, yy = (tracks.packed_covariances + carried[:, None] ** 2 * (1, 0, 1)).T
    xx, xy, yy = (each[first, None] + each[second] for each in (xx, xy, yy))
    apart = np.maximum(places[first, None], places[second]) ** 2
    xx, yy = xx + apart, yy + apart
    x, y = (each[first, None] - each[second] for each in tracks.positions.T[:2])
    squares = (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)
    faster = members.velocities[first, None] - members.velocities[second]
    # Noisy positions give noisy velocities.
    squares += (faster**2).sum(2) / (np.maximum(paces[first, None], paces[second]) ** 2 + xx + yy)
    return squares + class_costs(
        [tracks.labels[row] for row in first], [tracks.labels[row] for row in second]
    )
