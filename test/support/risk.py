"""A robot with a plan among generated people, for the risk stage and as a bag."""

from dataclasses import replace

import numpy as np

from support.bags import write_bag
from support.ground import ground_tracks, stamp
from traj_predictor.core.health import Health
from traj_predictor.core.plans import Plan
from traj_predictor.core.poses import Odometry, quaternion
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.io._plan_messages import path_message
from traj_predictor.io.object_messages import ground_tracks_message
from traj_predictor.io.sensor_messages import transform_message
from traj_predictor.stages.risk.stage import RiskSettings, RiskStage
from traj_predictor.stages.stage import FrameSettings

TIMES = 0.2 * np.arange(1, 25)


def plan(*points, seconds=0, frame="odom", **more):
    """Through complex points; by default 20 m along x."""
    points = np.array(points or (0, 20), complex)
    return Plan(stamp(seconds), frame, np.column_stack([points.real, points.imag, 0 * points.real]), **more)


def pose(seconds, place=0j, yaw=0.0):
    return Odometry(stamp(seconds), "odom", "base_link", (place.real, place.imag, 0.0), quaternion(0, 0, yaw))


def walking(seconds, *people, growth=0.05, label="pedestrian", size=(0.6, 0.6), heading=np.nan):
    """Predictions for people who each have a complex place and velocity. The spread grows in m/s."""
    places, velocities = np.array(people, complex).reshape(-1, 2).T
    points, count = places[:, None] + velocities[:, None] * TIMES, len(places)
    return GroundPredictions(
        stamp=stamp(seconds),
        frame="odom",
        step=0.2,
        ids=[str(row) for row in range(count)],
        labels=[label] * count,
        models=["made up"] * count,
        probabilities=np.ones((count, 1)),
        points=np.stack([points.real, points.imag], -1)[:, None],
        influence_ids=[[]] * count,
        influence_weights=np.zeros((count, 0)),
        missing_inputs=(),
        positions=np.column_stack([places.real, places.imag, np.zeros(count)]),
        headings=np.full(count, heading),
        extents=np.tile([*size, 1.7], (count, 1)),
        covariances=np.tile((growth * TIMES[:, None]) ** 2 * (1, 0, 1), (count, 1, 1, 1)),
    )


def risk_stage(**settings):
    return RiskStage(RiskSettings(**{"speed": 1.0, "horizon": 4.0, **settings}), FrameSettings(), Health())


def people_at(seconds):
    """Id 0 crosses the x axis at x = 4 after 4 s, just as the robot gets there. Id 1 stands aside."""
    tracks = ground_tracks(seconds, [(4, 4.8 - 1.2 * seconds), (2, -3)], frame="odom")
    return replace(tracks, extents=tracks.extents * (0.6, 0.6, 1.7))


def write_crossing(path, frames=30, tracked=lambda frame: True, plans=None):
    """At 10 Hz, a robot drives along x at 1 m/s. `tracked` says which frames have tracks."""
    found = [(topic, stamp(0), message) for topic, message in plans or [("/plan", path_message(plan()))]]
    for frame in range(frames):
        seconds = frame / 10
        found.append(("/odom", stamp(seconds) + 1, transform_message(pose(seconds, seconds + 0j))))
        if tracked(frame):
            found.append(("/objects", stamp(seconds) + 2, ground_tracks_message(people_at(seconds))))
    return write_bag(path, found)
