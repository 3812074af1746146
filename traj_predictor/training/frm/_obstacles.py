"""Windows in which something stands in the way of a recorded vehicle, or just beside it.

Drivers in recordings brake early, so their own slowing gives the stop away and the obstacle teaches nothing.
"""

import numpy as np

from traj_predictor.core.arrays import Ints, Points
from traj_predictor.features.frm._bodies import KIND_SIZES, KINDS
from traj_predictor.features.frm.windows import FUTURE_TIMES, HISTORY_STEPS, STEP, VehicleWindows
from traj_predictor.stages._paths import directions, distances_along, points_along
from traj_predictor.stages.agent._stopping import slowed

_ODDS = {"car": 12, "truck": 3, "bus": 2, "motorcycle": 1, "cyclist": 1, "pedestrian": 1}
_BESIDE = 0.35  # of the obstacles
_NEEDED = (0.8, 3.5)  # m/s² of braking that would stop the vehicle at the obstacle
_COMFORT = (1.0, 2.2)  # m/s²: a driver brakes when this is needed
_FARTHEST = 6.0  # s at the present speed
_LEAST_WAY = 2.5  # m that the vehicle must travel, so that its path has a direction


def put_obstacles(windows: VehicleWindows, futures: Points, rows: Ints, rng: np.random.Generator) -> None:
    """Change those of the rows that move, in place. The obstacle becomes their only neighbour."""
    bodies, tracks = windows.bodies, windows.tracks
    assert bodies is not None
    rows = rows[np.abs(futures[rows, 0, -1] - tracks[rows, 0, -1]) > _LEAST_WAY]
    count, paths = len(rows), np.column_stack([tracks[rows, 0, -1], futures[rows, 0]]).astype(complex)
    shares = np.array([_ODDS.get(kind, 0) for kind in KINDS])
    kinds = rng.choice(len(KINDS), count, p=shares / shares.sum())
    sizes = KIND_SIZES[kinds] * rng.uniform(0.85, 1.2, (count, 1))
    length, width = (sizes + bodies.sizes[rows, 0]).T / 2
    # A coarser path is not lengthened by the tracker's jitter.
    coarse = paths[:, ::5]
    travelled = distances_along(coarse)
    speeds = travelled[:, 1] / (5 * STEP)
    gaps = np.minimum(speeds**2 / (2 * rng.uniform(*_NEEDED, count)), _FARTHEST * speeds) + rng.uniform(
        0, 2, count
    )
    places, before = points_along(coarse, (gaps + length)[:, None] - [0, 2]).T
    headings, beside = directions(places - before), rng.random(count) < _BESIDE
    left = np.where(beside, rng.choice([-1, 1], count) * (width + rng.uniform(0.5, 2.2, count)), 0)
    places = places + 1j * headings * (left + rng.normal(0, 0.3, count) * ~beside)

    tracks[rows, 1], futures[rows, 1] = places[:, None], places[:, None]
    windows.lengths[rows, 1], windows.lengths[rows, 2:] = HISTORY_STEPS, 0
    bodies.kinds[rows, 1], bodies.sizes[rows, 1], bodies.headings[rows, 1] = kinds, sizes, headings
    room = np.maximum(gaps - rng.uniform(1, 3, count), 0.65 * gaps)[:, None]
    braking = np.maximum(speeds[:, None] ** 2 / (2 * room + 1e-3), rng.uniform(*_COMFORT, (count, 1)))
    braked = slowed(paths, distances_along(paths), np.append(0, FUTURE_TIMES), room, braking)
    futures[rows[~beside], 0] = braked[~beside, 1:]
