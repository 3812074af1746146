"""Seeded scenes of simulated traffic."""

from dataclasses import replace

import numpy as np

from traj_predictor.core.arrays import Floats, pairs
from traj_predictor.datasets import credits
from traj_predictor.datasets._traffic.drivers import Drivers, random_drivers
from traj_predictor.datasets._traffic.driving import STEP, Driving
from traj_predictor.datasets._traffic.roads import JUNCTION, LENGTH, Road
from traj_predictor.datasets.scenes._scene import Scene

SOURCE = "simulated"

_SETTLING, _RECORDED = 15, 150  # steps
_SCENES_PER_ROAD = 8


def traffic_scenes(count: int, seed: int) -> list[Scene]:
    """Scenes of 15 s with up to 16 road users. The same arguments give the same scenes."""
    if not count:
        return []
    rng = np.random.default_rng(seed)
    distinct = [Road.random(rng) for _ in range(0, count, _SCENES_PER_ROAD)]
    maps = [road.lanes(JUNCTION - 22 * road.speed, JUNCTION + 18 * road.speed) for road in distinct]
    roads = [distinct[index // _SCENES_PER_ROAD] for index in range(count)]
    drivers = [random_drivers(road, rng) for road in roads]
    stacked = Drivers(*map(np.stack, zip(*(vars(each).values() for each in drivers), strict=True)))
    driving, states = Driving(roads, stacked, rng), []
    for _ in range(_SETTLING + _RECORDED):
        driving.advance()
        states.append(np.stack([driving.along, driving.left, driving.speeds], 1))
    return [
        replace(
            _scene(f"traffic-{seed}-{index}", roads[index], drivers[index], *state),
            lanes=maps[index // _SCENES_PER_ROAD],
        )
        for index, state in enumerate(np.stack(states[_SETTLING:], -1))
    ]


def _scene(name: str, road: Road, drivers: Drivers, along: Floats, left: Floats, speeds: Floats) -> Scene:
    """From each agent's (A, T) metres along its route and left of it, and its speed in m/s."""
    points, headings = road.place(drivers.routes[:, None], along, left)
    headings = headings + np.arctan2(np.gradient(left, STEP, axis=1), np.maximum(speeds, 0.1))
    agents, steps = np.nonzero(drivers.present[:, None] & (along < LENGTH - 2))
    extents = np.column_stack([drivers.lengths, drivers.widths, np.full(len(along), np.nan)])
    scene = Scene.from_rows(
        name,
        STEP,
        steps,
        agents,
        drivers.labels[agents],
        pairs(points[agents, steps]),
        headings=headings[agents, steps],
        extents=extents[agents],
    )
    return replace(scene, source=SOURCE, credits=(credits.SIMULATED,))
