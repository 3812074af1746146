"""Random roads: streets with a junction, country roads and motorways, each with its lanes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points, pairs
from traj_predictor.core.lanes import LaneGraph

STRAIGHT, LEFT, RIGHT, ONCOMING = range(4)
LENGTH = 1200  # m of each route, with a point every metre
JUNCTION = 500  # m along the routes, where a street's turns begin
CYCLE_LANE = -2.9  # m left of the first lane's middle

_LANE_SPAN = 50  # m of each lane in the map


@dataclass(frozen=True)
class Road:
    """Four routes, of which the first three are one until the junction. Each is its rightmost lane."""

    speed: float  # m/s: the limit
    lane_count: int  # each way
    width: float  # m of a lane
    turns: bool  # whether it has the routes `LEFT` and `RIGHT`
    cycle_lane: bool
    points: Points  # (4, LENGTH) complex m
    headings: Floats  # (4, LENGTH) rad, unwrapped

    @staticmethod
    def random(rng: np.random.Generator) -> "Road":
        """A street in half of the cases."""
        speed = rng.uniform(*((6, 16), (14, 26), (24, 40))[rng.choice(3, p=(0.5, 0.25, 0.25))])
        turns, width = speed < 17 and rng.random() < 0.7, rng.uniform(3.0, 3.8)
        count = int(rng.integers(2, 4) if speed > 24 else rng.integers(1, 3))
        # Each bend can be driven at about the limit.
        bends = rng.uniform(-1, 1, LENGTH) * rng.choice([0.3, 1.2, 3.5] if speed < 26 else [0.3, 1, 1.8])
        bends = (bends / speed**2).clip(-0.045, 0.045) * (rng.random(LENGTH) < 0.65)
        curvatures = np.tile(bends[(rng.random(LENGTH) < 1 / (8 * speed)).cumsum()], (3, 1))
        if turns:
            curvatures[:, JUNCTION - 15 : JUNCTION + 80] = 0
            for route, side, radius in ((LEFT, 1, 6 + width * count), (RIGHT, -1, 5)):
                radius += rng.exponential(5)
                curvatures[route, JUNCTION : JUNCTION + round(radius * rng.uniform(1, 1.9))] = side / radius
        easing = np.hanning(11 if speed < 17 else 51)
        headings = np.stack([np.convolve(each, easing / easing.sum(), "same") for each in curvatures]).cumsum(
            1
        )
        points = np.exp(1j * (headings - np.diff(headings, prepend=0) / 2)).cumsum(1)
        back = points[0] + 1j * np.exp(1j * headings[0]) * (width * (2 * count - 1) + rng.exponential(1))
        return Road(
            speed,
            count,
            width,
            bool(turns),
            bool(speed < 17 and rng.random() < 0.4),
            np.vstack([points, back[::-1]]),
            np.vstack([headings, headings[0, ::-1] + np.pi]),
        )

    def place(self, routes: Ints, along: Floats, left: Floats) -> tuple[Points, Floats]:
        """The complex points in m, and the road's headings, at metres along routes and to their left."""
        whole = along.astype(int).clip(0, LENGTH - 2)
        points, headings = (
            values[routes, whole] + (values[routes, whole + 1] - values[routes, whole]) * (along - whole)
            for values in (self.points, self.headings)
        )
        # A chord between two points would ripple the speed, so the bend's sag is added.
        sag = (self.headings[routes, whole + 1] - self.headings[routes, whole]) * (along - whole) / 2
        return points + 1j * np.exp(1j * headings) * (left - sag * (1 + whole - along)), headings

    def lanes(self, start: float, stop: float) -> LaneGraph:
        """The map from `start` to `stop` metres along the road."""
        edges = (
            np.arange(start // _LANE_SPAN, stop // _LANE_SPAN + 2).clip(0, LENGTH / _LANE_SPAN) * _LANE_SPAN
        )
        spans = [(low, high - 1e-6) for low, high in pairwise(edges) if low < high]
        offsets = [*(self.width * np.arange(self.lane_count))]
        lines = [
            (STRAIGHT, left, span) for left in offsets + [CYCLE_LANE] * self.cycle_lane for span in spans
        ]
        lines += [(ONCOMING, left, (LENGTH - high, LENGTH - low)) for left in offsets for low, high in spans]
        if self.turns:
            turning = ((LEFT, offsets[-1]), (RIGHT, 0))
            lines += [(route, left, span) for route, left in turning for span in spans if span[0] >= JUNCTION]
        centrelines = [
            pairs(self.place(np.array(route), np.linspace(*span, 34), np.array(left))[0])
            for route, left, span in lines
        ]
        return LaneGraph.connected("map", list(map(str, range(len(lines)))), centrelines)
