"""Seconds per frame of the heatmap stage alone: ingesting, its prior, its maps and the occupancy grid."""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.crowd import crowd_drive
from traj_predictor.core.arrays import Floats
from traj_predictor.core.health import Health
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import open_stage

_WARM_UP = 30  # frames, in which the histories fill
_GRID_SIZE = 90.0  # m, which holds the whole crowd


def heatmap_stage(
    settings: Settings, agents: int, frames: int, clock: Callable[[], float] = time.perf_counter
) -> Floats:
    """(frames,) seconds, at every frame whatever `heatmap.rate` is, with every agent on the grid."""
    own = replace(settings.heatmap, rate=0.0, grid_size=_GRID_SIZE)
    stage = open_stage("heatmap", replace(settings, heatmap=own), Health())[0]
    seconds = []
    for values in crowd_drive(agents, _WARM_UP + frames).frames(objects=True):
        start = clock()
        for value in values:
            stage.ingest(value)
        predictions = stage.predict()
        assert predictions is not None
        stage.occupancy(predictions)
        seconds.append(clock() - start)
    return np.array(seconds[_WARM_UP:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100, help="default: 100")
    frames = parser.parse_args().frames
    for agents in (1, 16, 64):
        median = np.median(heatmap_stage(Settings(), agents, frames, time.process_time))
        print(f"{agents} agents: {1e3 * median:.1f} ms of CPU time")


if __name__ == "__main__":
    main()
