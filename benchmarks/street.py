"""A crossing in a generated town, with people on its pavements and cars on its lanes, as a bag and a map."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.frm_timing import town, traffic
from traj_predictor.core.arrays import pairs
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.poses import Odometry, Transform
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.datasets.scenes._to_map import write_lanes
from traj_predictor.io.bags.writer import bag_writer
from traj_predictor.io.fields import Outgoing
from traj_predictor.io.object_messages import ground_tracks_message
from traj_predictor.io.sensor_messages import transform_message

RATE = 10  # Hz
_PEOPLE = 0.6  # of the agents
_PAVEMENT = (8.0, 11.5)  # m from a street's middle
_WALK = 60.0  # m, after which someone new takes a person's place
_BLOCKS = 5


def street(agents: int, frames: int) -> Iterator[list[Transform | GroundTracks]]:
    """Each frame's poses, and then its tracks. Of 50 agents, 30 are people."""
    count, rng = round(_PEOPLE * agents), np.random.default_rng(1)
    ahead, sides = (
        1j ** rng.integers(4, size=count),
        rng.choice([-1, 1], count) * rng.uniform(*_PAVEMENT, count),
    )
    starts, speeds, phases = (
        rng.uniform(0, _WALK, count),
        rng.uniform(0.8, 1.6, count),
        rng.uniform(0, 6, count),
    )
    for frame, (*poses, cars) in enumerate(traffic(agents - count, frames)):
        assert isinstance(cars, GroundTracks)
        laps, along = np.divmod(starts + speeds * frame / RATE, _WALK)
        places = (along - _WALK / 2 + 1j * (sides + 0.4 * np.sin(along / 3 + phases))) * ahead
        people = GroundTracks(
            stamp=cars.stamp,
            frame=cars.frame,
            ids=[f"p{row}-{lap:.0f}" for row, lap in enumerate(laps)],
            labels=[PEDESTRIAN] * count,
            scores=np.ones(count),
            positions=np.pad(pairs(places) + rng.normal(0, 0.03, (count, 2)), ((0, 0), (0, 1))),
            headings=np.full(count, np.nan),
            extents=np.tile(USUAL_SIZES[PEDESTRIAN], (count, 1)),
            covariances=np.zeros((count, 2, 2)),
            velocities=np.full((count, 2), np.nan),
        )
        yield [*poses, people.joined(cars)]


def street_messages(agents: int, frames: int) -> Iterator[tuple[int, str, Outgoing]]:
    """Each with its stamp in ns and its topic."""
    for values in street(agents, frames):
        for value in values:
            if isinstance(value, GroundTracks):
                yield value.stamp, "/objects", ground_tracks_message(value)
            else:
                yield value.stamp, "/odom" if isinstance(value, Odometry) else "/tf", transform_message(value)


def write_street(agents: int, frames: int, path: Path) -> Path:
    """As an MCAP bag."""
    with bag_writer(path, "mcap") as writer:
        for stamp, topic, message in street_messages(agents, frames):
            writer.write(topic, stamp, message)
    return path


def write_town(path: Path) -> Path:
    """As a Lanelet2 file of 600 lanes."""
    write_lanes(town(_BLOCKS), path)
    return path
