"""CPU time of `replay` for the street scene, with several versions of the package that take turns."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.release import environment_of
from benchmarks.street import write_street
from benchmarks.timed_replay import TURN

_WARM_UP = 30  # frames, in which the histories fill


@dataclass(frozen=True)
class Replayed:
    """One version's run."""

    parts: dict[str, float]  # ms per frame after the warm-up
    seconds: float  # of the whole command, with its start
    summary: str  # what it says that it has predicted

    @property
    def per_frame(self) -> float:
        """In ms."""
        return sum(self.parts.values())


def replayed(trees: dict[str, Path], town: Path, agents: int, frames: int) -> dict[str, Replayed]:
    """By the name of each source tree. A shared core changes its speed too often to run one after another."""
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        bag = write_street(agents, _WARM_UP + frames, Path(scratch) / "street")
        runs = []
        for name, tree in trees.items():
            runs.append(_turns(tree, bag, town, Path(scratch) / name))
            stack.callback(runs[-1].close)
        turns = [[next(run) for run in runs] for _ in range((_WARM_UP + frames) // TURN + 1)]
    timed = len(turns) - 1 - _WARM_UP // TURN
    return {
        name: Replayed(
            {
                part: 1e3 * (seconds - first.get(part, 0)) / max(timed * TURN, 1)
                for part, seconds in last.items()
            },
            **end,
        )
        for name, first, last, end in zip(trees, turns[-2 - timed], turns[-2], turns[-1], strict=True)
    }


def _turns(tree: Path, bag: Path, town: Path, out: Path) -> Generator[dict[str, Any], None, None]:
    """Each line that `timed_replay` prints. It works only while the next one is being asked for."""
    command = [sys.executable, str(Path(__file__).with_name("timed_replay.py")), "replay", str(bag)]
    command += ["--stages", "agent,heatmap", "--no-drawings", "--out", str(out), "--set", f"map.file={town}"]
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with (
        out.with_suffix(".log").open("w+") as log,
        subprocess.Popen(command, env=environment_of(tree), stderr=log, text=True, **pipes) as process,  # type: ignore[call-overload]
    ):
        for line in process.stdout:
            yield json.loads(line)
            print(file=process.stdin, flush=True)
        log.seek(0)
        raise RuntimeError(f"the replay from {tree} ended early:\n{log.read()}")
