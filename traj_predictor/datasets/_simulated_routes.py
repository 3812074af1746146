"""Who takes part in each generated episode of walkers and cyclists, and where they want to go."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from traj_predictor.core.arrays import Bools, Floats, Points
from traj_predictor.core.labels import PEDESTRIAN, UNKNOWN
from traj_predictor.features.social_stage.windows import CYCLIST

AGENTS = 5

_GOALS = 7
_MEETING, _OBSTACLES, _ROOM, _STREET = range(4)
_SHARES = (0.17, 0.4, 0.27, 0.16)
_RIDING = np.array([0.25, 0.35, 0.0, 1.0])  # the share of cyclists in each kind of episode
_THINGS = np.array(["car", "truck", "motorcycle", UNKNOWN])
_THING_SHARES = (0.7, 0.12, 0.06, 0.12)
_THING_HALVES = np.array([2.2 + 0.9j, 4.3 + 1.25j, 1.05 + 0.4j, 0.5 + 0.45j])  # m


@dataclass
class Cast:
    """(E, A) values for E episodes of A agents, and (E, A, G) for their goals. Points are complex metres."""

    present: Bools
    labels: NDArray[np.str_]
    halves: Points  # half the length + i half the width
    starts: Points
    headings: Floats  # rad at the start
    first_speeds: Floats  # m/s; all but walkers and cyclists keep them, and their heading
    speeds: Floats  # m/s that they like
    goals: Points
    pauses: Floats  # s at each goal
    passing_speeds: Floats  # m/s at each goal
    braking: Floats  # m/s² before a goal
    delays: Floats  # s in which they follow a decision
    margins: Floats  # m that they keep between their middle and another's body
    foresight: Floats  # s
    haste: Floats  # the cost of stopping, beside that of a turn by one radian
    restlessness: Floats  # relative deviation of the velocity that they wish for
    leaning: Floats  # m by which the tracked point, such as a head, strays from the path


def random_cast(episodes: int, rng: np.random.Generator) -> Cast:
    """Meetings, ways past parked and moving vehicles, errands in a room, and rides through streets."""
    shape = episodes, AGENTS
    kinds = rng.choice(len(_SHARES), episodes, p=_SHARES)[:, None]
    riding = rng.random(shape) < _RIDING[kinds]
    walking_speeds = np.where(kinds == _ROOM, rng.uniform(0.5, 1.3, shape), 1.3) * np.exp(
        rng.normal(0, 0.2, shape)
    )
    speeds = np.where(riding, 4.3 * np.exp(rng.normal(0, 0.28, shape)), walking_speeds)
    calm = (rng.random((episodes, 1)) < 0.4) & (kinds <= _OBSTACLES)
    cast = Cast(
        present=np.arange(AGENTS) < rng.choice([2, 2, 3, 4, 5], (episodes, 1)),
        labels=np.where(riding, CYCLIST, PEDESTRIAN),
        halves=np.where(riding, 0.85 + 0.3j, 0.2 + 0.2j),
        starts=np.zeros(shape, complex),
        headings=np.zeros(shape),
        first_speeds=speeds.copy(),
        speeds=speeds,
        goals=np.zeros((*shape, _GOALS), complex),
        pauses=np.zeros((*shape, _GOALS)),
        passing_speeds=speeds[..., None].repeat(_GOALS, -1),
        braking=np.where(riding, 1.5, 1) * rng.uniform(0.35, 1.0, shape),
        delays=np.where(riding, 1.5, 1) * rng.uniform(0.45, 0.8, shape),
        margins=rng.uniform(0.5, 0.8, shape) + 0.25 * riding,
        foresight=rng.uniform(1.4, 4.5, shape) + 0.3 * riding,
        haste=np.where(rng.random(shape) < 0.1 + 0.15 * riding, 0.12, 1.5),
        restlessness=rng.uniform(0.02, 0.13, shape) * ~calm,
        leaning=rng.uniform(-0.05, 0.12, shape).clip(0) * (kinds == _ROOM),
    )
    crossings = _cross(cast, rng)
    _wander(cast, np.broadcast_to(kinds == _ROOM, shape), np.broadcast_to(kinds == _STREET, shape), rng)
    _block(cast, kinds == _OBSTACLES, crossings, rng)
    return cast


def _cross(cast: Cast, rng: np.random.Generator) -> Floats:
    """Send all straight past the origin at about one time, which is returned as (E, 1) seconds."""
    shape = cast.speeds.shape
    seconds = rng.uniform(5.5, 9, (shape[0], 1))
    along = rng.choice([np.pi, np.pi, np.pi, 0], shape) + rng.normal(0, 0.1, shape) * rng.integers(
        0, 2, shape
    )
    cast.headings = np.where(rng.random(shape) < 0.55, along, rng.uniform(0, 2 * np.pi, shape))
    cast.headings[:, 0] = 0
    forward = np.exp(1j * cast.headings)
    scatter = rng.normal(0, 1, (2, *shape)) * (0, 0.35, 1, 1.5, 2) * rng.choice([0.2, 1, 1, 3], shape)
    standing = (rng.random(shape) < 0.1) & (np.arange(AGENTS) > 0)
    cast.speeds[standing] = cast.first_speeds[standing] = 0
    passing = forward * (scatter[0] + 1j * scatter[1])
    cast.starts = passing - forward * cast.speeds * seconds
    cast.goals[:] = (passing + forward * (cast.speeds * rng.uniform(10, 30, shape) + 1))[..., None]
    return seconds


def _wander(cast: Cast, indoors: Bools, outdoors: Bools, rng: np.random.Generator) -> None:
    """Give walkers goals all over a room, and cyclists bends, corners and stops."""
    shape = cast.goals.shape
    rooms = rng.uniform(2, 9, (shape[0], 1, 1, 1)) * (1, 0.65)
    places = (rng.uniform(-1, 1, (*shape[:2], _GOALS + 1, 2)) * rooms) @ (1, 1j)
    corners = rng.choice([0, 0, 0, 0, -1, 1], shape) * rng.uniform(0.8, 1.7, shape)
    bearings = (corners + rng.normal(0, 0.15, shape)).cumsum(-1)
    legs = cast.speeds[..., None] * rng.uniform(2.5, 8, shape) * np.exp(1j * bearings)
    streets = (np.insert(legs, 0, 0, -1).cumsum(-1) + 8 * places[..., :1]).astype(complex)
    routes, own = np.where(indoors[..., None], places, streets), indoors | outdoors
    ways = np.diff(routes)
    bends = np.abs(np.angle(np.roll(ways, -1, -1) * ways.conj()))
    pauses = rng.exponential(3, shape) * (rng.random(shape) < np.where(indoors, 0.35, 0.17)[..., None])
    passing = cast.passing_speeds / (1 + rng.uniform(0, 0.7, shape) * bends) * (pauses == 0)
    cast.starts[own], cast.goals[own], cast.headings[own] = (
        routes[own, 0],
        routes[own, 1:],
        np.angle(ways[own, 0]),
    )
    cast.pauses[own], cast.passing_speeds[own] = pauses[own], passing[own]
    cast.first_speeds[own] *= rng.uniform(-0.5, 3, shape[:2]).clip(0, 1)[own]


def _block(cast: Cast, episodes: Bools, seconds: Floats, rng: np.random.Generator) -> None:
    """Turn most of the others into things in or beside the first agent's way: parked, or driving past."""
    shape = cast.speeds.shape
    own = episodes & (rng.random(shape) < (0, 1, 0.4, 0.4, 0.3))
    kinds = rng.choice(len(_THINGS), shape, p=_THING_SHARES)
    halves = _THING_HALVES[kinds] * np.exp(rng.normal(0, 0.1, shape))
    square = np.pi / 2 * rng.integers(0, 4, shape)
    headings = np.where(rng.random(shape) < 0.6, square, rng.uniform(0, 2 * np.pi, shape))
    speeds = rng.uniform(0.5, 9, shape) * (rng.random(shape) < 0.2)
    across = np.abs(np.sin(headings)) * halves.real + np.abs(np.cos(headings)) * halves.imag
    aside = (across + 0.6) * rng.uniform(-1, 1, shape) * rng.choice([0.1, 1, 1, 1, 2.5], shape)
    places = 1j * aside + rng.normal(0, 5, shape) * (np.arange(AGENTS) > 1)
    # Some stand in a row with the first.
    row = places[:, 1:2] + np.exp(1j * headings[:, 1:2]) * (0, 0, 1, -1, 2) * (2 * halves.real[:, 1:2] + 1.2)
    lined_up = (rng.random((shape[0], 1)) < 0.3) & (speeds[:, 1:2] == 0)
    places, speeds = np.where(lined_up, row, places), np.where(lined_up, 0, speeds)
    headings, halves, kinds = (np.where(lined_up, each[:, 1:2], each) for each in (headings, halves, kinds))
    cast.labels[own], cast.halves[own], cast.headings[own] = _THINGS[kinds[own]], halves[own], headings[own]
    cast.starts[own] = (places - np.exp(1j * headings) * speeds * seconds)[own]
    cast.first_speeds[own], cast.restlessness[own] = speeds[own], 0
