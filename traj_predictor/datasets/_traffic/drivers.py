"""Who is on a road at the start of a scene, and what each is like."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.labels import PEDESTRIAN, UNKNOWN, USUAL_SIZES
from traj_predictor.datasets._traffic.roads import CYCLE_LANE, JUNCTION, LEFT, LENGTH, ONCOMING, RIGHT, Road

AGENTS = 16

_MIX = {"car": 0.66, "truck": 0.13, "bus": 0.04, "motorcycle": 0.05, "cyclist": 0.12}
_STANDING = {"car": 0.66, "truck": 0.12, "bus": 0.05, "motorcycle": 0.03, "cyclist": 0.03, PEDESTRIAN: 0.06}
_STANDING[UNKNOWN] = 0.05
_STATIC = 5  # of the agents do not drive: they are parked, broken down or on foot


@dataclass(frozen=True)
class Drivers:
    """(..., A) agents of one scene or of several."""

    labels: NDArray[np.str_]
    present: Bools
    lengths: Floats  # m
    widths: Floats  # m
    routes: Ints
    along: Floats  # m along the route
    left: Floats  # m left of it
    speeds: Floats  # m/s
    wishes: Floats  # m/s that it would drive on a free road; 0 for one that never drives
    crossing: Floats  # m/s to the left, for someone who walks across
    leftmost: Floats  # m: the last lane that it may change to; 0 if it keeps its lane


def random_drivers(road: Road, rng: np.random.Generator) -> Drivers:
    """From one vehicle on an empty road to a jam."""
    static = np.arange(AGENTS) < _STATIC
    labels = np.where(static, _drawn(_STANDING, rng), _drawn(_MIX, rng))
    labels[(labels == "cyclist") & (road.speed > 17)] = "car"
    cyclists = (labels == "cyclist") & ~static
    sizes = np.array([USUAL_SIZES.get(label, (1.0, 1.0))[:2] for label in labels])
    lengths = sizes[:, 0] * np.where(
        labels == "truck", rng.uniform(0.7, 2.3, AGENTS), rng.uniform(0.8, 1.3, AGENTS)
    )
    lanes = rng.integers(road.lane_count, size=AGENTS) * ~cyclists
    routes = np.where((rng.random(AGENTS) < 0.15) & ~static & (road.speed < 26), ONCOMING, 0)
    turning = (
        (routes == 0) & ~static & (rng.random(AGENTS) < 0.45 * road.turns) & ~(cyclists & road.cycle_lane)
    )
    leftwards = (lanes == road.lane_count - 1) & ((lanes > 0) | (rng.random(AGENTS) < 0.5))
    routes[turning] = np.where(leftwards, LEFT, RIGHT)[turning]
    left = lanes * road.width + rng.normal(0, 0.2, AGENTS)
    left[cyclists] += CYCLE_LANE if road.cycle_lane else -rng.uniform(0.3, 1.3)

    wishes = road.speed * rng.normal(1, 0.12, AGENTS) * np.where(lengths > 7, 0.85, 1)
    wishes = np.where(cyclists, rng.uniform(2.5, 7.5, AGENTS), wishes) * ~static
    flow = rng.uniform(0, 0.7) if rng.random() < 0.3 else 1.0
    speeds = np.minimum(wishes, flow * road.speed * rng.normal(1, 0.08, AGENTS))
    headway = rng.uniform(0.8, 1.6) + rng.exponential(2.0 if flow == 1 else 0.4, AGENTS)
    along, head = np.zeros(AGENTS), JUNCTION + rng.uniform(-7, 5) * road.speed * flow
    queues = np.where(routes == ONCOMING, -1, np.where(cyclists & road.cycle_lane, -2, lanes))
    for queue in np.unique(queues):
        own = (queues == queue) & ~static
        spacings = (lengths + 2.5 + speeds * headway)[own]
        first = LENGTH - JUNCTION - 3 * road.speed if queue == -1 else head + rng.uniform(0, 2) * road.speed
        along[own] = first - spacings.cumsum() + lengths[own] / 2

    # The first stands in a lane, far enough ahead to stop for. The others stand beside the road.
    foremost = along[~static & (routes != ONCOMING)].max(initial=head)
    along[static] = foremost + rng.uniform(-2, 10, _STATIC) * (road.speed * flow + 2)
    along[0] = foremost + 15 + speeds.max() ** 2 / 6 + rng.uniform(2, 8) * speeds.max()
    kerb = -road.width / 2 - rng.uniform(0.2, 1.2, AGENTS) - sizes[:, 1] / 2 + CYCLE_LANE * road.cycle_lane
    far_kerb = (road.lane_count - 0.5) * road.width + rng.uniform(0.2, 1.2, AGENTS) + sizes[:, 1] / 2
    one_way = not (routes == ONCOMING).any()
    left[1:_STATIC] = np.where(one_way & (rng.random(AGENTS) < 0.4), far_kerb, kerb)[1:_STATIC]
    crossing = np.zeros(AGENTS)
    if road.speed < 17 and rng.random() < 0.3:
        labels[1], lengths[1], sizes[1], crossing[1] = PEDESTRIAN, 0.6, 0.6, rng.uniform(0.9, 1.7)
        along[1], left[1] = foremost + rng.uniform(4, 10) * (speeds.max() + 1), -rng.uniform(5, 14)
    present = rng.random(AGENTS) < np.where(static, rng.uniform(0, 1.2), rng.uniform(0.15, 1.3))
    present[0], present[_STATIC] = rng.random() < (0.35 if road.speed < 30 else 0.15), True
    present &= (along > 0) & (static | (along < LENGTH - 30))
    leftmost = (road.lane_count - 1) * road.width * (~static & ~cyclists & ~turning)
    widths = sizes[:, 1] * rng.uniform(0.92, 1.1, AGENTS)
    return Drivers(labels, present, lengths, widths, routes, along, left, speeds, wishes, crossing, leftmost)


def _drawn(shares: dict[str, float], rng: np.random.Generator) -> NDArray[np.str_]:
    return rng.choice(np.array(list(shares), "U12"), AGENTS, p=list(shares.values()))
