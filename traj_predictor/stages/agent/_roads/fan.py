"""The network's modes, laid on every route: they rank the routes, and give the speeds and the lines."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core._road_features import Signals
from traj_predictor.core.arrays import Bools, Floats, Ints, Points
from traj_predictor.stages._paths import slots_of
from traj_predictor.stages.agent._roads.confidence import HEEDED, led_by_first
from traj_predictor.stages.agent._roads.driving import STEP, Drives
from traj_predictor.stages.agent._roads.routes import (
    Chain,
    Courses,
    Route,
    RouteFinder,
    continues,
    yaws_between,
)
from traj_predictor.stages.agent._roads.traffic import Held, held_by_signals, vehicles_ahead

_TOWN_SPEED, _CYCLING_SPEED = 12.0, 5.0  # m/s on a free road
_WANDER = 0.8  # m by which the network's path may leave a vehicle's usual line, however wide the lane
_MISS, _EXCESS = 0.8, 3.0  # m beside a route and m/s too fast for it: the deviations that rank routes
_SWITCH = 2.0  # times as likely as the last likeliest route, for another to take its place
_LEAST_SHARE = 0.01
_VIGOUR = 0.35  # logarithm of the factor on the acceleration of a mode that is one deviation faster
_STARTS = {0.0: 0.4, -1.2: 0.25, 1.0: 0.2, -3.0: 0.15}  # how hastily those who wait move off, and how often


@dataclass(frozen=True)
class Vehicles:
    """V vehicles and cyclists, with the network's M modes, in the map's frame."""

    rows: Ints  # (V,) among the tracks
    keys: list[str]
    cyclists: Bools  # (V,)
    sizes: Floats  # (V, 2) length and width in m
    directions: Points  # (V,) of travel, or the heading of one that stands; 0 suits any lane
    speeds: Floats  # (V,) m/s
    probabilities: Floats  # (V, M)
    points: Points  # (V, M, 1 + LEARNED) m at `TIMES`

    def take(self, rows: Ints) -> "Vehicles":
        """The vehicles at these indices."""
        arrays = {name: each[rows] for name, each in vars(self).items() if name != "keys"}
        return Vehicles(keys=[self.keys[row] for row in rows.tolist()], **arrays)


@dataclass(frozen=True)
class Likeliest:
    """What is remembered of a vehicle's likeliest path."""

    time: int  # ns
    chain: Chain
    place: complex  # m: where the vehicle was
    metres: float  # that it would go in 8 s
    speed: float  # m/s, then


@dataclass(frozen=True)
class Choices:
    """P paths, sorted by vehicle."""

    routes: Ints  # (P,)
    modes: Ints  # (P,)
    haste: Floats  # (P,) how much faster than the likeliest mode it is, in standard deviations
    stopping: Bools  # (P,) at a signal
    probabilities: Floats  # (P,)


class Fan:
    """The R routes of V vehicles, and how each of their M modes would lie on each."""

    def __init__(
        self, vehicles: Vehicles, found: list[list[Route]], finder: RouteFinder, signals: Signals
    ) -> None:
        self._vehicles, self.routes = vehicles, [route for each in found for route in each]
        self.owners = owners = np.repeat(np.arange(len(found)), [len(each) for each in found])
        self._each_course = [finder.course(route.chain) for route in self.routes]
        self.courses, indices = Courses(self._each_course), np.arange(len(owners))
        points, speeds, sizes = vehicles.points[owners], vehicles.speeds[owners], vehicles.sizes[owners]
        guesses = np.array([route.along for route in self.routes])
        self.starts, self._left, ahead = self.courses.project(indices, guesses, points[:, 0, 0])
        self._slopes = np.tan(yaws_between(ahead, vehicles.directions[owners]).clip(-0.5, 0.5))
        self._changing = np.array([route.changes_lane for route in self.routes])
        half_widths = self.courses.widths[self.courses.rows(indices, self.starts)] / 2
        # Cyclists keep to the side of their lane, and cars near its middle.
        room = np.where(vehicles.cyclists[owners], half_widths, np.maximum(half_widths - 1.2, 0.2))
        middles = finder.lanes.lines.at(np.array([route.chain[0] for route in self.routes]), guesses)
        self._room = np.minimum(room, np.abs(points[:, 0, 0] - middles @ (1, 1j)) + 0.2)
        self._settling = np.maximum(speeds * np.where(self._changing, 4.5, 3), 12)  # m

        arcs = np.pad(np.abs(np.diff(points)).cumsum(-1), ((0, 0), (0, 0), (1, 0)))  # (R, M, 1 + LEARNED) m
        own = indices[:, None, None]
        along, self._lefts, _ = self.courses.project(own, self.starts[own] + arcs, points)
        usual = self._settled(own, self._left[own], self._slopes[own], arcs)
        in_lane = self.courses.widths[self.courses.rows(own, along)] / 2
        bounds = np.clip(in_lane, np.abs(usual) + 0.3, np.abs(usual) + _WANDER)
        self._fits = (np.abs(self._lefts) <= bounds).all(-1)  # (R, M)
        self._speeds = np.maximum(np.diff(np.where(self._fits[..., None], along, arcs)) / STEP, 0)
        excess = np.maximum(
            self._speeds[..., -1] - self.courses.easy_speeds[self.courses.rows(own, along)[..., -1]], 0
        )
        costs = ((self._lefts - usual)[..., -1] / _MISS) ** 2 + (excess / _EXCESS) ** 2
        self._odds = np.array([route.weight for route in self.routes])[:, None] * (1 + costs / 4) ** -2
        states = zip(self._each_course, self.starts.tolist(), speeds.tolist(), sizes.tolist(), strict=True)
        self._held = [
            held_by_signals(course, start, speed, length, signals) if signals.lamps else Held()
            for course, start, speed, (length, _) in states
        ]
        self.signalled = owners[[each != Held() for each in self._held]]  # vehicles, with repeats
        limits = finder.lanes.features.speed_limits
        self._limits = np.array([limits.get(route.chain[0], _TOWN_SPEED) for route in self.routes])
        gone = arcs[..., -1]
        self._haste = np.clip((gone - gone[:, :1]) / (gone.std(1, keepdims=True) + 0.3), -2, 2)  # (R, M)
        self._resting = gone.max(1) < 1

    def chosen(self, earlier: list[Likeliest | None]) -> Choices:
        """With each vehicle's likeliest route as it was before, unless another is now much likelier."""
        owners, firsts = self.owners, np.flatnonzero(slots_of(self.owners) == 0)
        joint = (
            self._vehicles.probabilities[owners] * self._odds / np.add.reduceat(self._odds, firsts)[owners]
        )
        totals, paths = joint.sum(1), []
        for start, stop, last in zip(
            firsts.tolist(), [*firsts[1:].tolist(), len(owners)], earlier, strict=True
        ):
            best = start + int(totals[start:stop].argmax())
            same = [
                row for row in range(start, stop) if last and continues(last.chain, self.routes[row].chain)
            ]
            if same and totals[kept := max(same, key=totals.__getitem__)] * _SWITCH > totals[best]:
                best = kept
            # A mode that suits several routes is published on the likeliest alone.
            homes = start + (joint[start:stop] * (1 + 3 * (np.arange(start, stop) == best))[:, None]).argmax(
                0
            )
            for route in (best, *(row for row in range(start, stop) if row != best)):
                paths += self._on_route(route, joint[route], homes == route)
        routes, modes, haste, stopping, weights, floors = map(np.array, zip(*paths, strict=True))
        cells = owners[routes], slots_of(owners[routes])
        table = np.zeros((2, len(firsts), cells[1].max() + 1))
        table[0][cells], table[1][cells] = weights, floors
        return Choices(routes, modes, haste, stopping, led_by_first(*table)[cells])

    def _on_route(self, route: int, joint: Floats, at_home: Bools) -> list[tuple[float, ...]]:
        """The route's paths as `Choices` has them, the likeliest first, with their least probabilities."""
        modes = np.flatnonzero(at_home & (joint > _LEAST_SHARE * joint.max())).tolist()
        kinds = [(mode, self._haste[route, mode], joint[mode]) for mode in modes or [int(joint.argmax())]]
        held = self._held[route]
        if modes and held.released and self._resting[route]:  # the network cannot see the signal
            kinds = [(modes[-1], *each) for each in _STARTS.items()]
        usual, other = held.probability >= 0.5, min(held.probability, 1 - held.probability)
        scale = joint.sum() * (1 - other) / sum(weight for _, _, weight in kinds)
        paths: list[tuple[float, ...]] = [
            (route, mode, haste, usual, scale * weight, HEEDED * (index == 0))
            for index, (mode, haste, weight) in enumerate(kinds)
        ]
        return [*paths, (route, *kinds[0][:2], not usual, other * joint.sum(), 0.0)] if other else paths

    def drives(self, choices: Choices, first: Ints) -> Drives:
        """For these paths, of which each vehicle's likeliest is at (V,) `first`."""
        routes, modes = choices.routes, choices.modes
        vehicles, owners = self._vehicles, self.owners[routes]
        nearest = np.flatnonzero(slots_of(self.owners) == 0)
        leaders, gaps = vehicles_ahead(
            self.routes, self._each_course, self.owners, nearest, self._left[nearest], vehicles.sizes
        )
        learned, speeds = self._speeds[routes, modes], vehicles.speeds[owners]
        vigour = np.exp(_VIGOUR * choices.haste)
        free = np.where(vehicles.cyclists[owners], _CYCLING_SPEED, self._limits[routes]) * np.sqrt(vigour)
        in_lane = np.abs(self._left[routes]) < 1.2  # or else it is parked
        green = np.array([each.released for each in self._held])[routes] & in_lane
        queued = (gaps[routes] < 8) & in_lane & (vehicles.speeds[leaders[routes]] > 0.5)
        speeding_up = learned[:, -1] > np.maximum(learned[:, -3] + 0.15, 1)
        cruising = np.where(vigour < 1, learned[:, -1], np.maximum(speeds, learned[:, -1])) * (
            learned[:, -1] > 1
        )
        # A mode that stops suits a sharp turn best, but that route's first path must show where it leads.
        shows_way = (np.diff(routes, prepend=-1) != 0) & (speeds > 1)
        shows_way[first] = False
        return Drives(
            courses=routes,
            starts=self.starts[routes],
            speeds=speeds,
            learned=learned,
            cruising=np.where(green | queued | speeding_up | shows_way, np.maximum(free, cruising), cruising),
            vigour=vigour,
            released=green & (speeds < 2) & (gaps[routes] > 4),
            stops=np.where(choices.stopping, np.array([each.metres for each in self._held])[routes], np.inf),
            leaders=first[leaders[routes]],
            gaps=gaps[routes],
        )

    def aside(self, routes: Ints, modes: Ints, gone: Floats) -> Floats:
        """(P, T) metres to the left: the mode's own while it suits the route, and then towards the middle."""
        own, fits, lefts = routes[:, None], self._fits[routes, modes, None], self._lefts[routes, modes]
        # A mode that is slowed down drifts sideways more slowly too.
        arcs = STEP * np.pad(self._speeds[routes, modes].cumsum(1), ((0, 0), (1, 0)))
        shares = np.clip((gone[..., None] - arcs[:, None, :-1]) / (np.diff(arcs)[:, None] + 1e-9), 0, 1)
        learned = lefts[:, :1] + (shares @ np.diff(lefts)[..., None])[..., 0]
        slopes = (lefts[:, -1:] - lefts[:, -2:-1]) / (arcs[:, -1:] - arcs[:, -2:-1] + 0.5)
        after = self._settled(own, lefts[:, -1:], slopes, np.maximum(gone - arcs[:, -1:], 0))
        usual = self._settled(own, self._left[own], self._slopes[own], gone)
        return np.where(fits, learned + after - lefts[:, -1:], usual)

    def _settled(self, routes: Ints, left: Floats, slopes: Floats, gone: Floats) -> Floats:
        """Metres to the left, of what starts at these offsets and slopes and then settles into its lane."""
        room, length = self._room[routes], self._settling[routes]
        target, share = np.clip(left, -room, room) * ~self._changing[routes], np.minimum(gone / length, 1)
        drift = np.clip(slopes * length, -4, 4)
        return target + (1 - share) ** 2 * ((1 + 2 * share) * (left - target) + share * drift)
