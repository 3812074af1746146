"""Two cameras and a lidar that see parts of one scene, each at its own rate and with its own error."""

from dataclasses import replace

import numpy as np

from support.bags import write_bag
from support.ground import ground_tracks, stamp
from traj_predictor.io.object_messages import ground_tracks_message

# Period, first stamp and delay in s; the y that it sees; its bias and the deviation that it states in m.
SENSORS = {
    "/left": (1 / 30, 0.0, 0.02, (-0.5, 9), (0.3, 0.2), 0.3),
    "/right": (1 / 15, 0.011, 0.03, (-9, 0.5), (-0.3, 0.0), 0.3),
    "/lidar": (0.1, 0.023, 0.08, (-2, 2), (0, 0), 0.0),
}


def people(seconds):
    """One crosses all three views, two stand side by side in all, and two are seen by one camera each."""
    return np.array([(5, 1.4 * seconds - 4), (2, 0), (2.7, 0), (8 + seconds, 4), (8, -4 - 0.5 * seconds)])


def arrivals(seconds, *, bare=False):
    """Each frame's time of arrival in ns and its tracks, in that order. Every sensor counts ids from 0."""
    found = []
    for topic, (period, first, delay, (low, high), bias, deviation) in SENSORS.items():
        numbers = {}
        for time in np.arange(first, seconds, period):
            rows = [row for row, (_, y) in enumerate(people(time)) if low < y < high]
            ids = ["" if bare else str(numbers.setdefault(row, len(numbers))) for row in rows]
            tracks = ground_tracks(time, people(time)[rows] + bias, ids=ids, deviation=deviation)
            found.append((stamp(time + delay), replace(tracks, source=topic)))
    return sorted(found, key=lambda each: each[0])


def write_sources(path, seconds):
    return write_bag(
        path, [(each.source, time, ground_tracks_message(each)) for time, each in arrivals(seconds)]
    )
