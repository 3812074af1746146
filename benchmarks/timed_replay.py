"""Runs `traj-predictor` with the CPU time of its parts counted. It works on release 0.1.0 too.

After every few frames it prints a line, and waits for one, so that two versions can take turns.
"""

import json
import os
import sys
import time
from collections import defaultdict
from contextlib import redirect_stdout
from io import StringIO
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `main` does before it imports NumPy

from traj_predictor.cli.main import main
from traj_predictor.runtime.model import Model
from traj_predictor.stages.agent_stage import AgentStage
from traj_predictor.stages.heatmap_stage import HeatmapStage

TURN = 15  # frames
OTHER = "reading and writing"


class Stopwatch:
    """Each part's own time, without that of the parts within it."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._open, self._since = [OTHER], 0.0

    def count(self, owner: type, method: str, part: str) -> None:
        work = getattr(owner, method)

        def timed(*arguments: Any) -> Any:
            self.lap()
            self._open.append(part)
            try:
                return work(*arguments)
            finally:
                self.lap()
                self._open.pop()

        setattr(owner, method, timed)

    def lap(self) -> None:
        before, self._since = self._since, time.process_time()
        self.seconds[self._open[-1]] += self._since - before


def run(arguments: list[str]) -> int:
    watch, frames, channel = Stopwatch(), [0], sys.stdout
    for stage, part in ((AgentStage, "trajectories"), (HeatmapStage, "heatmaps")):
        watch.count(stage, "ingest", "histories and learning")
        watch.count(stage, "predict", part)
    watch.count(HeatmapStage, "occupancy", "grid")
    watch.count(Model, "run", "networks")
    predict = HeatmapStage.predict

    def in_turns(stage: HeatmapStage) -> Any:
        result = predict(stage)
        frames[0] += 1
        if frames[0] % TURN == 0:
            watch.lap()
            print(json.dumps(watch.seconds), file=channel, flush=True)
            input()
        return result

    HeatmapStage.predict = in_turns
    with redirect_stdout(StringIO()) as summary:
        status = main(arguments)
    if status == 0:
        print(json.dumps({"seconds": time.process_time(), "summary": summary.getvalue()}), flush=True)
    return status


if __name__ == "__main__":
    sys.exit(run(sys.argv[1:]))
