"""People's paths over crosswalks and along walkways. Places are complex metres in the map's frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_predictor.core._road_features import GREEN, RED, Signals
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, pairs
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.polylines import Polylines
from traj_predictor.stages._paths import slots_of
from traj_predictor.stages.agent._roads.fences import crosses
from traj_predictor.stages.agent._roads.paths import MapPaths

_PACE = 1.39  # m/s at least, as Autoware's planner assumes
_STANDING = 0.35  # m/s
_PLACES = 32  # on the crosswalks, that are tried for each person
_KERB = 0.8  # m into a crosswalk, up to which someone may still be waiting
_BESIDE = 2.0  # m from a crosswalk's side, within which people use it too
_WAITING = 4.0  # m from its entry, within which someone who stands may be waiting for it
_APPROACH = 7.0  # s to the entry
_WIDEST = 0.785  # rad between someone's way and that to the entry
_HOLD = 1_000_000_000  # ns for which a path outlasts its reason, so that it does not flicker
_MOST = 3  # crossings of one person
_WEIGHT, _GREEN_WEIGHT, _FADING = 0.35, 0.6, 8.0  # against the network's paths; m over which it fades

Reasons = dict[tuple[str, int], int]
"""By a track's key and a way over a crosswalk: the time in ns at which it last seemed about to go."""


@dataclass(frozen=True)
class People:
    """N people, and cyclists who are on no lane."""

    rows: Ints  # (N,) among the tracks
    keys: list[str]
    places: Points  # (N,)
    velocities: Points  # (N,) m/s


@dataclass(frozen=True)
class Crossing:
    """P paths: straight to a crosswalk, and then along it."""

    rows: Ints  # (P,) tracks, never falling
    weights: Floats  # (P,)
    lines: Polylines
    ways: Ints  # (P,) of those lines
    places: Points  # (P,) now
    entries: Points  # (P,) where each gets onto its crosswalk
    along: Floats  # (P,) m: where that is on the line
    aside: Floats  # (P,) m to the left of it
    speeds: Floats  # (P,) m/s

    def at(self, times: Floats) -> MapPaths:
        """At (T,) times in seconds."""
        gone, leads = self.speeds[:, None] * times, (self.entries - self.places)[:, None]
        approach = self.places[:, None] + leads * np.minimum(gone / (np.abs(leads) + 1e-9), 1)
        along = self.along[:, None] + gone - np.abs(leads)
        across = _on_lines(self.lines, self.ways[:, None], along, self.aside[:, None])
        heights = self.lines.at(self.ways[:, None], np.column_stack([self.along, along]))[..., 2]
        points = np.where(gone < np.abs(leads), approach, across)
        return MapPaths(self.rows, 0 * self.rows, self.weights, points, heights[:, 1:] - heights[:, :1])


class Crosswalks:
    """A map's C crosswalks. Way `c` leads over one as it is drawn, and way `C + c` leads back."""

    def __init__(self, lanes: LaneGraph) -> None:
        self._lanes, crosswalks = lanes, lanes.features.crosswalks
        drawn = [each.centreline for each in crosswalks]
        self._drawn, self._ways = Polylines(drawn), Polylines(drawn + [line[::-1] for line in drawn])
        self._half_widths = np.array(2 * [each.width / 2 for each in crosswalks])
        self._signals = 2 * [each.signal for each in crosswalks]

    def crossings(
        self, people: People, fences: Points, signals: Signals, time: int, before: Reasons
    ) -> tuple[Crossing | None, Ints, Reasons]:
        """The paths at `time` ns, the tracks that wait at red, and the reasons to remember.

        `fences` are the (F, 2) ends of their pieces.
        """
        who, ways, along, aside, ahead = self._near(people.places)
        places, velocities, half_widths = people.places[who], people.velocities[who], self._half_widths[ways]
        speeds, onward = np.abs(velocities), (velocities * ahead.conjugate()).real
        standing, paces = speeds < _STANDING, np.maximum(speeds, _PACE)
        within = (along < self._ways.lengths[ways] - _KERB) & (np.abs(aside) < half_widths + _BESIDE)
        begun = within & (along > np.where(standing, _KERB, 0))

        kept = np.where(
            begun, aside, np.sign(aside) * np.minimum(np.abs(aside), np.maximum(half_widths - 0.3, 0))
        )
        joins = np.where(along < _KERB, np.maximum(along, 0), np.where(begun, along, 0))
        entries = np.where(begun, places, _on_lines(self._ways, ways, joins, kept))
        leads = entries - places
        metres = np.abs(leads)
        # From the kerb itself, the way to the entry says nothing.
        towards = np.abs(np.angle(velocities * (leads + 1.0 * ahead).conjugate())) < _WIDEST
        coming = np.where(standing, metres < _WAITING, towards & (metres < _APPROACH * paces))
        likely = np.where(begun, standing | (onward > 0.5 * speeds), coming & (along < _KERB))

        keys = [(people.keys[row], way) for row, way in zip(who.tolist(), ways.tolist(), strict=True)]
        reasons = {key: then for key, then in before.items() if time - then < _HOLD}
        reasons |= {key: time for key, given in zip(keys, likely.tolist(), strict=True) if given}
        colours = np.array([signals.for_people(self._signals[way]) for way in ways.tolist()])
        waiting = people.rows[who[standing & likely & ~begun & (colours == RED)]]
        chosen = np.flatnonzero(
            [key in reasons for key in keys] & (begun | ((along < _KERB) & (colours != RED)))
        )
        chosen = chosen[self._reachable(places[chosen], entries[chosen], fences)]
        chosen = chosen[np.lexsort((metres[chosen].round(6), who[chosen]))]
        chosen = chosen[slots_of(who[chosen]) < _MOST]
        if not len(chosen):
            return None, waiting, reasons
        weights = np.where(colours == GREEN, _GREEN_WEIGHT, _WEIGHT) * np.exp(-metres / _FADING)
        columns: tuple[Any, ...] = (ways, places, entries, joins, kept, paces)
        crossing = Crossing(
            people.rows[who[chosen]], weights[chosen], self._ways, *(each[chosen] for each in columns)
        )
        return crossing, waiting, reasons

    def _near(self, places: Points) -> tuple[Ints, Ints, Floats, Floats, Points]:
        """Pairs of a person and a way nearby: both, the metres along and left of it, and its direction."""
        lines, along, directions, shifts = self._drawn.nearest_places(pairs(places), _PLACES)
        who = np.arange(len(places)).repeat(lines.shape[1])
        lines, ahead, offsets = lines.ravel(), (directions @ (1, 1j)).ravel(), (shifts @ (1, 1j)).ravel()
        order = np.argsort(np.abs(offsets), kind="stable")
        count = len(self._drawn.lengths)
        best = order[np.unique((who * count + lines)[order], return_index=True)[1]]
        local, lines = offsets[best] * ahead[best].conjugate(), lines[best]
        along = along.ravel()[best] + local.real
        return (
            np.tile(who[best], 2),
            np.append(lines, lines + count),
            np.append(along, self._drawn.lengths[lines] - along),
            np.append(local.imag, -local.imag),
            np.append(ahead[best], -ahead[best]),
        )

    def _reachable(self, places: Points, entries: Points, fences: Points) -> Bools:
        """(P,): neither a fence nor a road lies on the way."""
        if not len(places):
            return np.zeros(0, bool)
        between = places[:, None] + (entries - places)[:, None] * np.array([0.25, 0.5, 0.75])
        on_road = (self._lanes.distances(pairs(between)) < 1.2).any(1) & (np.abs(entries - places) > _WAITING)
        return ~on_road & ~crosses(places[:, None], entries[:, None], fences).any(1)


def _on_lines(lines: Polylines, ways: Ints, along: Floats, aside: Floats) -> Points:
    """(...) points beside (...) places. Past its ends a line goes straight on."""
    beyond = along - np.clip(along, 0, lines.lengths[ways])
    ahead = lines.directions(ways, along) @ (1, 1j)
    return lines.at(ways, along)[..., :2] @ (1, 1j) + (beyond + 1j * aside) * ahead
