"""Generated bags of people whom the shipped bundles have something to learn from."""

import numpy as np

from support.ground import ground_tracks, stamp
from traj_predictor.io.bags.writer import bag_writer
from traj_predictor.io.object_messages import ground_tracks_message


def write_tracks(path, frames):
    """A bag with these ground tracks, recorded in this order."""
    with bag_writer(path, "sqlite3") as bag:
        for index, tracks in enumerate(frames):
            bag.write("/objects", stamp(index / 10), ground_tracks_message(tracks))
    return path


def write_circlers(path, seed=0, seconds=16, **options):
    """Six people who walk round circles of their own, at 10 Hz."""
    rng = np.random.default_rng(seed)
    radii, phases = rng.uniform(2.5, 4, 6), rng.uniform(0, 7, 6)

    def at(time):
        points = 30 * np.arange(6) + radii * np.exp(1j * (phases + 1.3 * time / radii))
        return ground_tracks(time, np.stack([points.real, points.imag], 1), **options)

    return write_tracks(path, map(at, np.arange(10 * seconds) / 10))
