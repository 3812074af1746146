"""Seconds per frame of the agent stage, for vehicles in a town of any size."""

import argparse
import time
from collections.abc import Iterator

import numpy as np

from traj_predictor.core.arrays import Floats, pairs
from traj_predictor.core.health import Health
from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import Odometry, Transform
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.datasets.scenes.drive import START
from traj_predictor.pipeline.settings import Settings, load_settings
from traj_predictor.pipeline.setup import open_stage

_BLOCK, _CROSSING = 100.0, 12.0  # m: between crossings, and from a crossing's middle to its edge
_OFFSETS = (1.75, 5.25)  # m from the street's middle to each lane's
_SPEED, _RATE = 9.0, 10  # m/s and Hz
_WARM_UP = 25  # frames, in which the histories fill


def town(blocks: int) -> LaneGraph:
    """A square of crossings around the origin, with two lanes each way and a turn to either side."""
    share = np.linspace(0, 1, 9)
    inner, outer = _OFFSETS
    spans = ((-_CROSSING, _CROSSING), (_CROSSING, _BLOCK - _CROSSING))
    arm = [start + (end - start) * share - 1j * offset for start, end in spans for offset in _OFFSETS]
    for offset, side in ((inner, 1), (outer, -1)):
        centre = -_CROSSING + 1j * side * _CROSSING
        arm.append(centre + (-_CROSSING - 1j * offset - centre) * np.exp(0.5j * np.pi * side * share))
    along = _BLOCK * (np.arange(blocks) - blocks // 2)
    crossing = np.multiply.outer(1j ** np.arange(4), arm)
    lines = pairs(np.add.outer(along[:, None] + 1j * along, crossing).reshape(-1, len(share)))
    return LaneGraph.connected("map", list(map(str, range(len(lines)))), list(lines))


def traffic(vehicles: int, frames: int) -> Iterator[list[Transform | GroundTracks]]:
    """Cars that drive through the middle crossing and back, and the ego vehicle's poses, in `odom`."""
    rng = np.random.default_rng(0)
    ahead, starts = 1j ** rng.integers(4, size=vehicles), rng.uniform(0, 2 * _BLOCK, vehicles)
    offsets = rng.choice(_OFFSETS, vehicles)
    level = (0.0, 0.0, 0.0, 1.0)
    for frame in range(frames):
        stamp, driven = START + frame * 10**9 // _RATE, _SPEED * frame / _RATE
        laps, along = np.divmod(starts + driven, 2 * _BLOCK)
        points = pairs((along - _BLOCK - 1j * offsets) * ahead) + rng.normal(0, 0.05, (vehicles, 2))
        yield [
            Transform(stamp, "map", "odom", (0.1, 0.1, 0.0), level),
            Odometry(stamp, "odom", "base_link", (50 * np.sin(driven / 50), -_OFFSETS[0], 0.0), level),
            GroundTracks(
                stamp=stamp,
                frame="odom",
                ids=[f"{row}-{lap:.0f}" for row, lap in enumerate(laps)],
                labels=["car"] * vehicles,
                scores=np.ones(vehicles),
                positions=np.pad(points, ((0, 0), (0, 1))),
                headings=np.angle(ahead),
                extents=np.tile(USUAL_SIZES["car"], (vehicles, 1)),
                covariances=np.zeros((vehicles, 2, 2)),
                velocities=pairs(_SPEED * ahead),
            ),
        ]


def vehicle_stage(settings: Settings, vehicles: int = 50, frames: int = 200, blocks: int = 5) -> Floats:
    """(frames,): ingesting a frame's poses and tracks, and predicting. A block has 24 lanes."""
    stage, seconds = open_stage("agent", settings, Health(), town(blocks))[0], []
    for values in traffic(vehicles, _WARM_UP + frames):
        start = time.perf_counter()
        for value in values:
            stage.ingest(value)
        stage.predict()
        seconds.append(time.perf_counter() - start)
    return np.array(seconds[_WARM_UP:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="frm", help="default: frm")
    settings = load_settings(overrides={"agent.vehicle_model": parser.parse_args().model, "threads": 1})
    for blocks in (3, 30):
        median, slow = np.percentile(1e3 * vehicle_stage(settings, blocks=blocks), [50, 95])
        print(f"50 vehicles, {24 * blocks**2} lanes: median {median:.1f} ms, 95th percentile {slow:.1f} ms")


if __name__ == "__main__":
    main()
